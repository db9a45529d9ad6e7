"""A chamber's profile: the registers or the text commands by which it is read, set, started and stopped."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from emulator.files.paths import preset_or_file
from emulator.files.toml.file import read_toml
from emulator.scenario.points import LineEnd, Order, Point, Text
from vehicle_models.records import Parameters


class SetPoint(Point):
    optional: bool = False
    """Some chambers of this make may not know the query."""


class Unit(Point):
    """What the chamber answers for each unit of temperature."""

    celsius: float
    """The reading that means °C."""
    fahrenheit: float
    """The reading that means °F."""
    serial_register: int | None = Field(default=None, ge=0, le=65_534)
    """In place of `register`, on a serial line."""


class ChamberProfile(Parameters):
    description: str = ""
    """For `cellrig list`."""
    origin: str = ""
    """Where the commands come from."""
    air: Point
    """Where the air's temperature is read."""
    set_point: SetPoint
    """Where the set point is read back."""
    set: list[Order] = Field(min_length=1, max_length=10)
    """What sets the temperature, in order."""
    start: list[Order] = Field(default=[], max_length=10)
    """What starts the chamber."""
    stop: list[Order] = Field(default=[], max_length=10)
    """What stops it. Without this, a faulty chamber cannot be stopped."""
    unit: Unit | None = None
    """Where the chamber tells its unit."""
    identity: Text = ""
    """A query for its name."""
    accepted: Text = ""
    """How the reply to a command begins. Without it, commands have no reply."""
    send_end: LineEnd = "\n"
    """The end of a line that is sent. Text is sent as Latin-1, so `¶` is the byte 0xB6."""
    reply_end: LineEnd = "\n"
    """The end of a reply."""
    rtu_over_tcp: bool = False
    """For RTU frames on a TCP port."""


TemperatureUnit = Literal["C", "F"]


def profile_path(name: str, folder: Path) -> Path:
    """Find a bundled profile, or a user's file."""
    return preset_or_file(name, folder, "chambers", "chamber")


def read_chamber_profile(path: Path) -> ChamberProfile:
    file = read_toml(path)
    profile = file.validate(ChamberProfile)
    is_modbus = profile.air.is_modbus
    mixed = f"air is read by {'a register' if is_modbus else 'a query'}, and a profile speaks one way. Use that here."
    for key, point in (("set_point", profile.set_point), ("unit", profile.unit)):
        if point and point.is_modbus != is_modbus:
            raise file.error([key], mixed)
    for key in ("identity", "accepted", "send_end", "reply_end") if is_modbus else ("rtu_over_tcp",):
        if key in file.data:
            raise file.error([key], f'"{key}" is for {"text" if is_modbus else "Modbus"} only. Remove it.')
    for key, orders in (("set", profile.set), ("start", profile.start), ("stop", profile.stop)):
        for place, order in enumerate(orders):
            if order.is_modbus != is_modbus:
                raise file.error([key, place], mixed)
            if key != "set" and order.takes_value:
                fix = "Add the value to write" if is_modbus else "Remove the {}"
                raise file.error([key, place], f"{key} is given no temperature. {fix}.")
    if not any(order.takes_value for order in profile.set):
        fix = "Give a register without a value" if is_modbus else "Put {} where it belongs"
        raise file.error(["set"], f"nothing in set takes the temperature. {fix}.")
    return profile
