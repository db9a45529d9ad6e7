"""The signals that the ECU listens for, and where in the frames it finds them."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from emulator.bus.dbc import bundled_dbc

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

MAX_SELECTORS = 4


class Input(NamedTuple):
    label: str
    j1939: str
    """MESSAGE.SIGNAL in `dbc/truck.dbc`."""
    lowest: float = -math.inf
    highest: float = math.inf
    """A value outside these two is an error, however well it is encoded."""
    strongest_wins: bool = False
    """Senders are separate devices, such as retarders, and not copies of one value."""
    j1939_scale: float = 1.0


INPUTS = {
    "speed_kmh": Input("road speed", "CCVS1.VehicleSpeed", -250, 250),
    "accelerator_pct": Input("accelerator", "EEC2.Accelerator", -10, 110),
    "brake_pct": Input("brake pedal position", "EBC1.BrakePedal", -10, 110),
    "brake_switch": Input("brake switch", "CCVS1.BrakeSwitch"),
    "ebs_brake_switch": Input("EBS brake switch", "EBC1.EbsBrakeSwitch"),
    "clutch_switch": Input("clutch switch", "CCVS1.ClutchSwitch"),
    "abs_active": Input("ABS flag", "EBC1.AbsActive", strongest_wins=True),
    # A byte left at zero reads as -125 in a torque or a gear.
    "retarder_pct": Input("retarder torque", "ERC1.RetarderTorque", -125, 124, True, j1939_scale=-1.0),
    "engine_torque_pct": Input("engine torque", "EEC1.EngineTorque", -124, 125),
    "engine_speed_rpm": Input("engine speed", "EEC1.EngineSpeed", 0, 20_000),
    "input_speed_rpm": Input("gearbox input speed", "ETC1.InputSpeed", 0, 20_000),
    "gear": Input("gear", "ETC2.CurrentGear", -8, 24),
    "selected_gear": Input("selected gear", "ETC2.SelectedGear", -8, 24),
    "shifting": Input("shift flag", "ETC1.Shifting"),
    "engaged": Input("driveline flag", "ETC1.DrivelineEngaged"),
    "battery_v": Input("battery voltage", "VEP1.BatteryVoltage", 0, 100),
}


STAND_INS = {
    "tachograph_kmh": Input("tachograph (TCO1)", "TCO1.TachographSpeed", 0, 250),
    "front_axle_kmh": Input("front axle (EBC2)", "EBC2.FrontAxleSpeed", 0, 250),
}
"""Road speeds, best first, for a truck that gives none in CCVS1. A signal map has no use for them."""


class Selection(NamedTuple):
    """A multiplexer, and the raw values at which a signal is in the frame."""

    selector: "Signal"
    raws: Sequence[int]


class MappedSignal(NamedTuple):
    """An input is the signal's physical value × `scale` + `offset`."""

    message: "Message"
    signal: "Signal"
    scale: float = 1.0
    offset: float = 0.0
    selections: tuple[Selection, ...] = ()
    any_source: bool = True
    """For a J1939 message: whether other senders than the one in its identifier count."""


SignalMap = Mapping[str, MappedSignal]
"""By the names in `INPUTS`."""


def j1939_map() -> SignalMap:
    return {
        name: MappedSignal(*j1939_signal(wanted.j1939), wanted.j1939_scale)
        for name, wanted in (INPUTS | STAND_INS).items()
    }


def j1939_signal(name: str) -> tuple["Message", "Signal"]:
    """MESSAGE.SIGNAL of `dbc/truck.dbc`."""
    message_name, signal_name = name.split(".")
    message = bundled_dbc("truck").get_message_by_name(message_name)
    return message, message.get_signal_by_name(signal_name)
