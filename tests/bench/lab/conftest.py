"""A bench whose clock the test sets: the run takes it for real, but waits for nothing and is never held up."""

import importlib
import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest

import emulator
from emulator.bmu.node import BmuNode
from emulator.bus.bmu_messages import BmuConditions, MessageCodec
from emulator.errors import BenchError
from emulator.scenario.bench import Abilities
from emulator.world import tester
from emulator.world.rig import build_rig
from tests.benches import write_bench

TINY_CELL = str(Path(__file__).parents[2] / "bench_files" / "tiny-cell.toml")
_CLOCKED = (
    *("world.stepping.metronome", "world.stepping.real_time", "world.off", "world.switching"),
    *("bench.lab.feed", "bench.lab.wiring"),
)


class Lab:
    """The clock, the cell and its cable. `script` is called in each tick."""

    def __init__(self):
        self.now_s, self.pollers, self.script, self.plant = 1000.0, [], lambda: None, None
        self.cable_is_out, self.has_timeout, self.measures_temperature = False, True, True
        self.currents_a, self.world = [], None

    def perf_counter(self):
        return self.now_s

    def sleep(self, duration_s):
        self.now_s += duration_s

    @property
    def truth(self):
        return self.plant.state.condition

    @property
    def run_s(self):
        return self.world.now_s if self.world else 0.0


def _parts(lab):
    class Poller:
        def __init__(self, name, ask, period_s):
            self.ask, self.period_s, self.due_s, self.error = ask, period_s, 0.0, None

        def start(self):
            lab.pollers.append(self)

        def hurry(self):
            self.due_s = lab.now_s + self.period_s
            try:
                self.ask()
            except BenchError as error:
                self.error = error

        def close(self):
            pass

    class Tester(tester.Tester):
        """The virtual BMU on a cell of its own, of which the run knows nothing."""

        kind, abilities = "can", Abilities(real_cell=True)

        def __init__(self, setup):
            super().__init__(setup)
            self.has_timeout, rig = lab.has_timeout, build_rig(setup.scenario)
            rig.plant.ratings.command_timeout_s = 0.1 if lab.has_timeout else math.inf
            rig.plant.ratings.sensors.temperature_period_s = 0.1
            lab.plant, self._node, self._frames = rig.plant, BmuNode(rig.bmu, rig.plant), []
            self._conditions_id = MessageCodec(BmuConditions).can_id

        def attach(self, world):
            lab.world = world

        def command(self, frames):
            self._frames = frames

        def read(self):
            lab.script()
            replies, self._frames = self._node.exchange([] if lab.cable_is_out else self._frames), []
            lab.currents_a.append(float(lab.truth.current_a))
            for poller in lab.pollers:
                if lab.now_s >= poller.due_s:
                    poller.hurry()
            heard = [one for one in replies if lab.measures_temperature or one.can_id != self._conditions_id]
            return [] if lab.cable_is_out else heard

    return Poller, Tester


@pytest.fixture
def devices():
    """Gives a function that switches a device on until the test ends."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def lab(monkeypatch, tmp_path):
    lab = Lab()
    poller, clocked_tester = _parts(lab)
    for name in _CLOCKED:
        monkeypatch.setattr(importlib.import_module(f"emulator.{name}"), "time", lab)
    monkeypatch.setattr("emulator.bench.lab.feed.Poller", poller)

    def run(steps, tables, report=False, **keys):
        bmu = {"interface": "virtual", "channel": "unused", "wait_s": 2, **tables.get("bmu", {})}
        bench = emulator.load_bench(write_bench(tmp_path / "bench.toml", **tables | {"bmu": bmu}))
        scenario = emulator.load_scenario({"steps": steps, **keys})
        return emulator.run(
            scenario, tmp_path / "run", bench=replace(bench, tester=clocked_tester), report=report
        )

    lab.run = run
    return lab
