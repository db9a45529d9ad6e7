"""Synthetic trucks. Payloads are packed here from J1939's layouts, without the DBC file or our codec."""

from functools import cache

import numpy as np

from emulator.bus.frames import EXTENDED, Frame, TimedFrame
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.sender import TruckSender
from emulator.files.toml.file import read_toml
from vehicle_models.presets import preset_files
from vehicle_models.records import dtype_of
from vehicle_models.truck.drive import drive_route
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.truck.route import Route

TRUCK = read_toml(preset_files("trucks")["distribution-18t"]).validate(TruckParameters)

# Identifier, then each signal's start bit, bits, scale and offset.
LAYOUTS = {
    "EEC1": (0x0CF00400, {"torque": (16, 8, 1, -125), "rpm": (24, 16, 0.125, 0)}),
    "EEC2": (0x0CF00300, {"accelerator": (8, 8, 0.4, 0)}),
    "CCVS1": (0x18FEF100, {"speed": (8, 16, 1 / 256, 0), "brake": (28, 2, 1, 0), "clutch": (30, 2, 1, 0)}),
    "ETC1": (0x0CF00203, {"engaged": (0, 2, 1, 0), "shifting": (4, 2, 1, 0), "rpm": (40, 16, 0.125, 0)}),
    "ETC2": (0x18F00503, {"selected": (0, 8, 1, -125), "gear": (24, 8, 1, -125)}),
    "EBC1": (0x18F0010B, {"abs": (4, 2, 1, 0), "switch": (6, 2, 1, 0), "pedal": (8, 8, 0.4, 0)}),
    "TCO1": (0x0CFE6CEE, {"speed": (48, 16, 1 / 256, 0)}),
    "EBC2": (0x18FEBF0B, {"speed": (0, 16, 1 / 256, 0)}),
    "ERC1": (0x18F00010, {"torque": (8, 8, 1, -125), "selection": (48, 8, 0.4, 0)}),
}
COUNTERS = {
    "LFE1": (0x18FEF200, {"l_h": (0, 16, 0.05, 0)}),
    "LFC1": (0x18FEE900, {"litres": (32, 32, 0.5, 0)}),
    "HRLFC": (0x18FD0900, {"litres": (32, 32, 0.001, 0)}),
    "VD": (0x18FEE000, {"km": (32, 32, 0.125, 0)}),
    "VDHR": (0x18FEC1EE, {"km": (0, 32, 0.005, 0)}),
    "TD": (0x18FEE6EE, {"second": (0, 8, 0.25, 0), "minute": (8, 8, 1, 0), "hour": (16, 8, 1, 0)}),
}
CRUISING = {
    "EEC1": {"torque": 40, "rpm": 1200},
    "EEC2": {"accelerator": 30},
    "CCVS1": {"speed": 60, "brake": 0},
    "ETC1": {"engaged": 1, "shifting": 0, "rpm": 1201},
    "ETC2": {"selected": 11, "gear": 11},
    "EBC1": {"abs": 0, "switch": 0, "pedal": 0},
    "ERC1": {"torque": 0},
}


def j1939(name, source=None, priority=None, **values):
    """A frame whose other signals are "not available"."""
    can_id, layouts = (LAYOUTS | COUNTERS)[name]
    can_id = can_id if source is None else can_id & ~0xFF | source
    can_id = can_id if priority is None else can_id & 0x3FFFFFF | priority << 26
    data = 2**64 - 1
    for signal, value in values.items():
        start, bits, scale, offset = layouts[signal]
        data = data & ~(2**bits - 1 << start) | round((value - offset) / scale) << start
    return Frame.from_bytes(can_id | EXTENDED, data.to_bytes(8, "little"))


def cruising(without=(), **changes):
    return [
        j1939(name, **values | changes.get(name, {}))
        for name, values in CRUISING.items()
        if name not in without
    ]


def timed(frames_at, seconds, period_s=0.1):
    """`TimedFrame` rows of what `frames_at(time_s)` gives in each period."""
    times_us = range(0, round(seconds * 1e6) + 1, round(period_s * 1e6))
    rows = [(time_us, *frame) for time_us in times_us for frame in frames_at(time_us / 1e6)]
    return np.array(rows, dtype_of(TimedFrame))


def replay(frames, signal_map=None):
    """A row of signals a tick, and the notes as one text."""
    receiver = TruckReceiver(TRUCK, signal_map)
    return joined(receiver.replay([frames])), " ".join(receiver.notes())


def joined(chunks):
    chunks = list(chunks)
    return np.concatenate(chunks, dtype=chunks[0].dtype)


def assert_same_rows(got, expected):
    for name in expected.dtype.names:
        np.testing.assert_array_equal(got[name], expected[name], err_msg=name)


@cache
def town_drive():
    """The modelled truck's samples and frames over three stops."""
    route = Route.by_distance("town", [0, 500, 1400, 1800], [50, 70, 40, 0], 0, [2, 5, 5, 3])
    samples = joined(drive_route(TRUCK, route))
    return samples, TruckSender(20.0).frames(samples)


def candump(frames, channel="can0", start_s=0.0):
    """The lines of `candump -L`."""
    return [
        f"({start_s + time_us / 1e6:.6f}) {channel} {can_id & ~EXTENDED:0{8 if can_id & EXTENDED else 3}X}"
        f"#{Frame(can_id, data, length).payload().hex().upper()}\n"
        for time_us, can_id, data, length in frames.tolist()
    ]
