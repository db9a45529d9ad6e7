"""The reference firmware, in this process: its codec against the DBC file, and its loop at each millisecond."""

import ctypes
import random
import re

import numpy as np
import pytest

from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.frames import Frame
from emulator.firmware.build import build_library
from emulator.firmware.interface import FRAME
from tests.benches import protected
from tests.firmwares import REFERENCE, FirmwareDesk, VirtualDesk, c_frame, python_frame

pytestmark = pytest.mark.slow

DBC = bundled_dbc("bmu")
# Each message's signals in the order of its struct, with the struct's units in one of the signal's.
STRUCTS = {
    "command": {"Counter": 1, "Mode": 1, "Current": 1e6, "MinVoltage": 1e6, "MaxVoltage": 1e6},
    "heater": {"Counter": 1, "Duty": 10},
    "status": {"Counter": 1, "State": 1, "Fault": 1, "Current": 1e6, "Voltage": 1e6},
    "conditions": {
        "Counter": 1,
        **{f"{place}Temperature": 1e3 for place in ("Cell", "Ambient", "Housing")},
        "Supply": 1e3,
    },
    "phases": {"Counter": 1, **{f"Phase{number}": 1e6 for number in (1, 2, 3, 4)}},
}
CELLS = {
    "0.1 milliohm": {"capacity_ah": 100},
    "2 milliohm": {},
    "cold": {"temperature_c": -20},
    "tiny": {"capacity_ah": 0.05},
    "cold and tiny": {"capacity_ah": 0.05, "temperature_c": -20},
    "1.4 ohm": {"capacity_ah": 0.05, "resistance_factor": 10},
}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Built as strict C99, with every function visible."""
    path = tmp_path_factory.mktemp("reference") / "bmu.so"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CFLAGS", "-std=c99 -pedantic -Wconversion -Werror -fvisibility=default")
        assert build_library([REFERENCE], path) == ""
    return path


@pytest.fixture(params=["virtual", "firmware"])
def desk(request, library):
    if request.param == "virtual":
        return VirtualDesk
    return lambda *arguments, **options: FirmwareDesk(library, *arguments, **options)


@pytest.mark.parametrize("name", STRUCTS)
def test_the_codec_is_that_of_the_dbc_file(library, name):
    message, units = DBC.get_message_by_name(f"Bmu{name.title()}"), STRUCTS[name]
    assert {signal.name for signal in message.signals} == {"Crc", *units}
    code, chance = ctypes.CDLL(str(library)), random.Random(name)
    for _ in range(200):
        values = {key: _any_value(message.get_signal_by_name(key), chance) for key in units}
        frame = Frame.from_bytes(can_id_of(message), protected(message.name, **values)[1])
        expected = np.rint([values[key] * units[key] for key in units]).astype(np.int32)
        if message.senders == ["ECU"]:
            decoded, decode = np.zeros_like(expected), code[f"decode_{name}"]
            decode.restype = ctypes.c_bool
            assert decode(c_frame(frame).ctypes, decoded.ctypes)
            assert decoded.tolist() == expected.tolist()
            flipped = frame._replace(data=frame.data ^ (1 << chance.randrange(63)))
            assert not decode(c_frame(flipped).ctypes, decoded.ctypes)
        else:
            encoded = np.zeros(1, FRAME)
            code[f"encode_{name}"](expected.ctypes, encoded.ctypes)
            assert python_frame(encoded) == frame


def _any_value(signal, chance):
    lowest, highest = round(signal.minimum / signal.scale), round(signal.maximum / signal.scale)
    return chance.choice([lowest, highest, chance.randint(lowest, highest)]) * signal.scale


@pytest.mark.parametrize(
    ("message", "signal"), [("Command", "Mode"), ("Status", "State"), ("Status", "Fault")]
)
def test_the_enumerations_are_those_of_the_dbc_file(message, signal):
    choices = DBC.get_message_by_name(f"Bmu{message}").get_signal_by_name(signal).choices
    names = re.findall(rf"\b{signal.upper()}_(\w+)", (REFERENCE / "protocol.h").read_text())
    assert dict(enumerate(name.title().replace("_", "") for name in names)) == {
        number: str(name) for number, name in choices.items()
    }


def test_it_uses_no_heap_and_no_floating_point():
    code = re.sub(r"/\*.*?\*/", "", "".join(path.read_text() for path in REFERENCE.iterdir()), flags=re.S)
    assert not re.findall(r"\b(?:float|double|\w*alloc|free)\b|\d\.\d", code)
    assert set(re.findall(r"#include <(.*)>", code)) == {"stdint.h", "stdbool.h"}


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("side", [1, -1])
def test_constant_voltage_finds_the_current_that_the_exact_solve_does(library, cell, side):
    virtual, firmware = VirtualDesk(CELLS[cell]), FirmwareDesk(library, CELLS[cell])
    headroom_v = 0.008 if cell == "0.1 milliohm" else 0.2
    limit_v = virtual.plant.terminal_v - side * headroom_v
    for _ in range(50):
        for desk in (virtual, firmware):
            desk.tick(desk.command(side * 160, limit_v if side > 0 else 0, limit_v if side < 0 else 9))
    assert virtual.status.state == firmware.status.state == 2
    assert np.mean(firmware.voltages_v[-100:]) == pytest.approx(virtual.voltages_v[-1], abs=0.001)
    share = 0.001 / headroom_v + 0.005
    assert firmware.status.current_a == pytest.approx(virtual.status.current_a, rel=share, abs=0.01)
    assert max(side * (limit_v - np.array(firmware.voltages_v))) < 0.015
    assert np.ptp(firmware.voltages_v[-100:]) < 0.002


@pytest.mark.parametrize("cell", CELLS)
def test_random_frames_never_take_either_bmu_beyond_its_limits(desk, cell):
    bmu, chance = desk(CELLS[cell]), random.Random(cell)
    ids = [can_id_of(message) for message in DBC.messages]
    for _ in range(120):
        asked = (
            chance.choice([-1, 1]) * 10 ** chance.uniform(-1, 3.3),
            chance.choice([0, chance.uniform(0, 4)]),
            chance.choice([32, chance.uniform(3, 6)]),
            chance.choice([0, 1, 1, 2]),
        )
        for _ in range(chance.choice([1, 2, 8])):
            junk = Frame.from_bytes(
                chance.choice([*ids, 0x123]), chance.randbytes(chance.choice([8, 8, 3, 0]))
            )
            bmu.tick(junk, bmu.command(*asked), *[_sealed_noise(chance)] * (chance.random() < 0.2))
    assert np.abs(bmu.currents_a).max() <= 40 + 1e-9
    # At 200C the cold, tiny cell moves by 0.2 V in a millisecond, which a loop at 1 kHz cannot follow.
    margin_v = 0.2 if cell == "cold and tiny" and isinstance(bmu, FirmwareDesk) else 0.05
    assert 1.5 - margin_v < min(bmu.voltages_v) < max(bmu.voltages_v) < 4.5 + margin_v
    at_a_limit = np.abs(bmu.currents_a).max() > 39.99 or min(bmu.voltages_v) < 1.51
    assert at_a_limit and bmu.status.fault == 0


def _sealed_noise(chance):
    message = DBC.get_message_by_name(chance.choice(["BmuCommand", "BmuHeater"]))
    values = message.decode(chance.randbytes(8), decode_choices=False)
    return Frame.from_bytes(can_id_of(message), protected(message.name, **values)[1])


def test_commands_for_the_other_phases_are_ignored(desk):
    bmu, other = desk({}), DBC.get_message_by_name("BmuCommand2")
    for counter in range(5):
        signals = {"Counter": counter, "Mode": 2, "Current": 10, "MinVoltage": 2, "MaxVoltage": 3.6}
        bmu.tick(Frame.from_bytes(can_id_of(other), protected(other.name, **signals)[1]))
    assert not np.any(bmu.currents_a)
