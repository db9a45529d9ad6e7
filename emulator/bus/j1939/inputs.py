"""The signals that the ECU listens for, and where in the frames it finds them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from emulator.bus.dbc import bundled_dbc

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal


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


class MappedSignal(NamedTuple):
    """An input is the signal's physical value × `scale` + `offset`."""

    message: "Message"
    signal: "Signal"
    scale: float = 1.0
    offset: float = 0.0

    @property
    def is_j1939(self) -> bool:
        return self.message.protocol == "j1939" and self.message.is_extended_frame


SignalMap = Mapping[str, MappedSignal]
"""By the names in `INPUTS`."""


def j1939_map() -> SignalMap:
    signal_map = {}
    for name, wanted in INPUTS.items():
        message_name, signal_name = wanted.j1939.split(".")
        message = bundled_dbc("truck").get_message_by_name(message_name)
        signal_map[name] = MappedSignal(message, message.get_signal_by_name(signal_name), wanted.j1939_scale)
    return signal_map
