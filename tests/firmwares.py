"""Firmwares for tests, and either BMU on a desk, with no ECU and no world round it."""

import ctypes
import shutil

import numpy as np

from emulator import load_scenario
from emulator.bmu.controller import Bmu, start_bmu
from emulator.bmu.node import BmuNode
from emulator.bmu.plant import Plant, pass_current, slew_phases, start_plant
from emulator.bmu.sensors import VOLTAGE, measure
from emulator.bundled import bundled_folder
from emulator.bus.bmu_messages import BmuCommand, BmuStatus, MessageCodec
from emulator.bus.frames import EXTENDED, Frame
from emulator.firmware.build import build_library
from emulator.firmware.interface import FRAME, INPUTS, OUTPUTS, ratings_struct
from vehicle_models.records import as_rows, new
from vehicle_models.runtime import compiled

REFERENCE = bundled_folder("firmware") / "reference"


def edited_reference(folder, old="", new="", **options):
    """A bench file for the reference firmware, with `old` in bmu.c replaced."""
    shutil.copytree(REFERENCE, folder, dirs_exist_ok=True)
    source = (folder / "bmu.c").read_text()
    assert not old or source.count(old) == 1
    (folder / "bmu.c").write_text("#include <stdio.h>\n#include <stdlib.h>\n" + source.replace(old, new))
    build_library([folder], folder / "bmu.so", **options)
    return shutil.copy(bundled_folder("firmware") / "project" / "bench.toml", folder / "bench.toml")


def bench_for(library):
    bench = library.with_name(f"{library.name}.toml")
    bench.write_text(f'[bmu]\nkind = "firmware"\nlibrary = "{library.name}"\n')
    return bench


class Desk:
    def __init__(self, cell, tester=None, seed=1):
        scenario = load_scenario({"steps": ["rest for 1 s"], "cell": cell, "tester": tester or {}})
        given, self.plant = scenario.settings, new(Plant)
        self.ratings = given.tester
        start = given.cell.soc_pct, given.cell.temperature_c
        start_plant(self.plant, given.tester, scenario.cell, *start, seed, given.tester.ideal_sensors)
        self.currents_a, self.voltages_v = [], []
        self._command, self._status = MessageCodec(BmuCommand), MessageCodec(BmuStatus)
        self.status = self._status.record

    def command(self, current_a, min_v, max_v, mode=1):
        command = self._command.record
        command.counter, command.mode, command.current_a = (command.counter + 1) % 15, mode, current_a
        command.min_voltage_v, command.max_voltage_v = min_v, max_v
        return self._command.encode()

    def tick(self, *frames):
        """10 ms. Every current and voltage on the way is noted."""
        for frame in self._exchange(frames):
            if frame.can_id == self._status.can_id:
                assert self._status.decode(frame)


class VirtualDesk(Desk):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        bmu = new(Bmu)
        start_bmu(bmu)
        self._node = BmuNode(bmu, self.plant)

    def _exchange(self, frames):
        replies = self._node.exchange(frames)
        self.currents_a.append(self.plant.phases_a.tolist())
        self.voltages_v.append(self.plant.terminal_v)
        return replies


class FirmwareDesk(Desk):
    """A board of its own in this process, which sees each millisecond, as a run's record does not."""

    def __init__(self, library, *arguments, **options):
        super().__init__(*arguments, **options)
        self._library, self._plants = ctypes.CDLL(str(library)), as_rows(self.plant)
        self._inputs, self._outputs, self._frames = (np.zeros(1, kind) for kind in (INPUTS, OUTPUTS, FRAME))
        self._inputs["wake_up"], self._inputs["supply_mv"] = 1, 28_000
        self._inputs["cell_uv"] = self.plant.terminal_v * 1e6
        self._library.bmu_start(ratings_struct(self.ratings).ctypes)

    def _exchange(self, frames):
        for frame in frames:
            self._library.bmu_frame_in(c_frame(frame).ctypes)
        sent, phases_a = [], np.zeros(4)
        inputs, outputs, out = self._inputs.ctypes, self._outputs.ctypes, self._frames.ctypes
        for _ in range(10):
            self._library.bmu_tick(inputs, outputs)
            self.voltages_v.append(_one_millisecond(self._plants, self._inputs, self._outputs, phases_a))
            self.currents_a.append(phases_a.tolist())
            while self._library.bmu_frame_out(out):
                sent.append(python_frame(self._frames))
        return sent


def c_frame(frame):
    data = list(frame._replace(length=8).payload())
    return np.array([(frame.can_id & ~EXTENDED, frame.can_id >= EXTENDED, frame.length, data)], FRAME)


def python_frame(frames):
    can_id, extended, length, data = frames[0].tolist()
    return Frame.from_bytes(can_id | EXTENDED * extended, bytes(data[:length]))


@compiled
def _one_millisecond(plants, inputs, outputs, phases_a):
    plant = plants[0]
    for index in range(4):
        plant.set_points_a[index] = outputs[0].phase_ua[index] * 1e-6
    voltage_v = pass_current(plant, slew_phases(plant, 0.001), 0.001)
    for index in range(4):
        phases_a[index] = plant.phases_a[index]
        inputs[0].phase_ua[index] = round(measure(plant.sensors, index, phases_a[index]) * 1e6)
    inputs[0].cell_uv = round(measure(plant.sensors, VOLTAGE, voltage_v) * 1e6)
    return voltage_v
