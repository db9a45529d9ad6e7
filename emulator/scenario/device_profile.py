"""A device profile: our command and feedback, mapped onto the DBC file of someone else's tester."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from emulator.bus.checksums import E2e
from emulator.bus.dbc import can_id_of
from emulator.errors import hint
from emulator.files.dbc_file import DbcFile
from emulator.files.paths import user_path
from emulator.files.toml.file import TomlFile, read_toml
from emulator.files.toml.syntax import Key
from emulator.scenario.conditions import dotted_keys
from emulator.scenario.device import (
    COMMAND_KEYS,
    FEEDBACK_KEYS,
    FLAG_KEYS,
    DeviceProfile,
    Flag,
    Mapped,
    SequenceFrame,
    Setting,
    check_readable,
    named_value,
    value_table,
)
from emulator.scenario.device_e2e import E2eTable, read_e2e
from vehicle_models.records import Parameters

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

_MOST_WAIT_S = 10


def _number_or_name(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError("write a number, or in quotes a name from the signal's value table.")
    return float(value)


_Value = Annotated[float | str, PlainValidator(_number_or_name)]
_OneOrMore = Annotated[list[_Value], BeforeValidator(lambda one: one if isinstance(one, list) else [one])]


class _Entry(Parameters):
    signal: str
    """As `MESSAGE.SIGNAL`."""
    scale: float = 1.0
    """Our value is the signal × `scale` / `per` + `offset`."""
    per: float = Field(default=1.0, gt=0)
    """See `scale`."""
    offset: float = 0.0
    """See `scale`."""
    on: _OneOrMore | None = Field(default=None, min_length=1)
    """The state that means yes. In the feedback it may be a list."""
    off: _Value | None = None
    """In the command, the state that means no."""


_Named = Annotated[
    _Entry, BeforeValidator(lambda entry: {"signal": entry} if isinstance(entry, str) else entry)
]
_Values = Annotated[dict[str, _Value], BeforeValidator(dotted_keys)]


class _ProfileFile(Parameters):
    dbc: str = Field(min_length=1)
    """The tester's DBC file."""
    frame_gap_s: float = Field(default=0.0, ge=0, le=0.1)
    """The least time between two frames. With any, one frame goes each 10 ms."""
    feedback_period_s: float = Field(default=0.01, ge=0.001, le=1)
    """How often the tester reports."""
    has_timeout: bool = False
    """It switches itself off when commands stop, and so needs no guardian."""
    connect: list[_Values] = Field(default_factory=list)
    """Frames that are sent each second until the tester has answered. They must not switch the output on."""
    start: list[_Values] = Field(default_factory=list)
    """Frames that are sent after the checks. Zero set values are sent before the last."""
    stop: list[_Values] = Field(default_factory=list)
    """Frames that are sent after zero set values, before each sleep and however the run ends."""
    command: dict[str, _Named]
    """For each of our commands, a signal's name or a table of these keys."""
    fixed: _Values = Field(default_factory=dict)
    """Signals that are sent with the command, and their values."""
    feedback: dict[str, _Named]
    """The same for each of our readings."""
    e2e: dict[str, E2eTable] = Field(default_factory=dict)
    """The counter and the checksum of a message."""


def read_device_profile(path: Path) -> DeviceProfile:
    file = read_toml(path)
    given = file.validate(_ProfileFile)
    dbc_path = user_path(given.dbc, path.parent)
    if not dbc_path.is_file():
        raise file.error(["dbc"], f'there is no file "{dbc_path}". Paths start from the profile\'s folder.')
    reader = _Reader(file, DbcFile(dbc_path))
    profile = DeviceProfile(
        command=reader.mapped("command", given.command, COMMAND_KEYS),
        feedback=reader.mapped("feedback", given.feedback, FEEDBACK_KEYS),
        fixed=reader.settings(["fixed"], given.fixed),
        connect=reader.sequence("connect", given.connect),
        start=reader.sequence("start", given.start),
        stop=reader.sequence("stop", given.stop),
        frame_gap_s=given.frame_gap_s,
        feedback_period_s=given.feedback_period_s,
        has_timeout=given.has_timeout,
        e2e=reader.e2e(given.e2e),
        file=path,
        dbc_file=dbc_path,
    )
    _check_e2e(file, profile)
    _check_command(file, profile)
    _check_feedback(file, profile)
    return profile


class _Reader:
    def __init__(self, file: TomlFile, database: DbcFile) -> None:
        self._file, self._database = file, database

    def mapped(self, table: str, entries: dict[str, _Entry], keys: Sequence[str]) -> dict[str, Mapped]:
        found = {}
        for key, entry in entries.items():
            with self._file.blaming(table, key):
                if key not in keys:
                    raise ValueError(f'unknown key "{key}" in [{table}]. {hint(key, keys)}')
                if entry.scale == 0:
                    raise ValueError("scale cannot be 0. Give what one unit of the signal stands for.")
                if entry.on is None and entry.off is None:
                    found[key] = Mapped(*self._find(entry.signal), entry.scale / entry.per, entry.offset)
                else:
                    found[key] = self._flag(key, entry, is_sent=table == "command")
        return found

    def _flag(self, key: str, entry: _Entry, is_sent: bool) -> Flag:
        if key not in FLAG_KEYS or entry.model_fields_set & {"scale", "per", "offset"}:
            raise ValueError(f"on and off go with {', '.join(FLAG_KEYS)}, and take the place of a scale.")
        if entry.on is None or (entry.off is None) == is_sent or (is_sent and len(entry.on) > 1):
            wanted = "one value for on and one for off" if is_sent else "on alone: every other value is off"
            raise ValueError(f"give {wanted}.")
        plain = Mapped(*self._find(entry.signal))
        on, off = [_value(plain, one) for one in entry.on], _value(plain, entry.off) if entry.off else 0.0
        if is_sent and plain.bits_of(on[0]) == plain.bits_of(off):
            raise ValueError("on and off are the same value, so it could never be switched off. Correct one.")
        return Flag(plain.message, plain.signal, on, off)

    def e2e(self, tables: dict[str, E2eTable]) -> dict[int, E2e]:
        found = {}
        for name, table in tables.items():
            with self._file.blaming("e2e", name):
                message = self._database.message(name)
            found[can_id_of(message)] = read_e2e(self._file, name, table, self._database)
        return found

    def settings(self, keys: list[Key], values: dict[str, float | str]) -> list[Setting]:
        found = []
        for name, value in values.items():
            with self._file.blaming(*keys, name):
                target = Mapped(*self._find(name))
                found.append(Setting(target, _value(target, value)))
        return found

    def sequence(self, key: str, entries: list[dict[str, float | str]]) -> list[SequenceFrame]:
        frames = []
        for place, entry in enumerate(entries):
            wait_s = entry.get("wait_s", 0.0)
            settings = self.settings([key, place], {name: entry[name] for name in entry if name != "wait_s"})
            with self._file.blaming(key, place):
                if len({setting.target.message.name for setting in settings}) != 1:
                    raise ValueError(f"each item of {key} is one frame, so set signals of one message in it.")
                if isinstance(wait_s, str) or not 0 <= wait_s <= _MOST_WAIT_S:
                    raise ValueError(f"wait_s must be from 0 to {_MOST_WAIT_S}.")
            frames.append(SequenceFrame(settings, wait_s))
        return frames

    def _find(self, name: str) -> tuple["Message", "Signal"]:
        message, signal = self._database.find(name)
        check_readable(message, signal)
        return message, signal


def _value(target: Mapped, given: float | str) -> float:
    value = named_value(target.name, value_table(target.signal), given) if isinstance(given, str) else given
    lowest, highest = target.span
    if not lowest <= value <= highest:
        raise ValueError(f"{target.name} cannot hold {value:g}. Use {lowest:g} to {highest:g}.")
    return value


def _check_e2e(file: TomlFile, profile: DeviceProfile) -> None:
    for target in (*profile.sent, *profile.feedback.values()):
        e2e = profile.e2e.get(target.page[0])
        if e2e and any(bits and bits.mask & target.bits.mask for bits in (e2e.counter, e2e.checksum)):
            raise file.error(
                ["e2e", target.message.name],
                f"{target.name} shares its bits with this counter or checksum. Use it in one place only.",
            )


def _check_command(file: TomlFile, profile: DeviceProfile) -> None:
    command = profile.command
    currents = {key for key in command if key.endswith("current_a")}
    if currents not in ({"current_a"}, {"charge_current_a", "discharge_current_a"}):
        raise file.error(
            ["command"], "[command] needs either current_a, or both charge_current_a and discharge_current_a."
        )
    if ("min_voltage_v" in command) != ("max_voltage_v" in command):
        raise file.error(
            ["command"], "give both min_voltage_v and max_voltage_v, or voltage_v for one limit."
        )
    _check_signed(file, "command", command)


def _check_feedback(file: TomlFile, profile: DeviceProfile) -> None:
    for key in ("current_a", "voltage_v"):
        if key not in profile.feedback:
            raise file.error(["feedback"], f'[feedback] needs {key}. Add {key} = "MESSAGE.SIGNAL".')
    _check_signed(file, "feedback", profile.feedback)


def _check_signed(file: TomlFile, table: str, mapped: dict[str, Mapped]) -> None:
    signs = [key for key in ("charging", "discharging") if key in mapped]
    if len(signs) > 1:
        raise file.error([table, "charging"], "give charging or discharging, not both.")
    if "current_a" in mapped and not signs:
        lowest_a, highest_a = mapped["current_a"].span
        if not lowest_a < 0 < highest_a:
            raise file.error(
                [table, "current_a"],
                f"{mapped['current_a'].signal.name} has no sign. "
                f'Name the signal that gives it in [{table}], as charging = "..." or discharging = "...".',
            )
