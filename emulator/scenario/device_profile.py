"""A device profile: our command and feedback, mapped onto the DBC file of someone else's tester."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, Field

from emulator.errors import hint
from emulator.files.dbc_file import DbcFile
from emulator.files.toml.file import TomlFile, read_toml
from emulator.files.toml.syntax import Key
from emulator.scenario.device import (
    COMMAND_KEYS,
    FEEDBACK_KEYS,
    DeviceProfile,
    Mapped,
    SequenceFrame,
    Setting,
)
from vehicle_models.records import Parameters

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

_FRAME_BYTES = 8
_MOST_WAIT_S = 10


class _Entry(Parameters):
    signal: str
    scale: float = 1.0
    per: float = Field(default=1.0, gt=0)
    offset: float = 0.0


def _flat(table: Any) -> Any:
    """TOML reads an unquoted Message.Signal as a table in a table."""
    if not isinstance(table, dict):
        return table
    flat = {key: value for key, value in table.items() if not isinstance(value, dict)}
    nested = ((key, inner) for key, inner in table.items() if isinstance(inner, dict))
    return flat | {f"{key}.{name}": value for key, inner in nested for name, value in inner.items()}


_Named = Annotated[
    _Entry, BeforeValidator(lambda entry: {"signal": entry} if isinstance(entry, str) else entry)
]
_Values = Annotated[dict[str, float], BeforeValidator(_flat)]


class _ProfileFile(Parameters):
    dbc: str = Field(min_length=1)
    frame_gap_s: float = Field(default=0.0, ge=0, le=0.1)
    feedback_period_s: float = Field(default=0.01, ge=0.001, le=1)
    has_timeout: bool = False
    """It switches itself off when commands stop, and so needs no guardian."""
    connect: list[_Values] = Field(default_factory=list)
    start: list[_Values] = Field(default_factory=list)
    stop: list[_Values] = Field(default_factory=list)
    command: dict[str, _Named]
    fixed: _Values = Field(default_factory=dict)
    feedback: dict[str, _Named]


def read_device_profile(path: Path) -> DeviceProfile:
    file = read_toml(path)
    given = file.validate(_ProfileFile)
    dbc_path = path.parent / given.dbc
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
    )
    _check_command(file, profile)
    _check_feedback(file, profile)
    return profile


class _Reader:
    def __init__(self, file: TomlFile, database: DbcFile) -> None:
        self._file, self._database = file, database

    def mapped(self, table: str, entries: dict[str, _Entry], keys: Sequence[str]) -> dict[str, Mapped]:
        found = {}
        for key, entry in entries.items():
            with self._blaming(table, key):
                if key not in keys:
                    raise ValueError(f'unknown key "{key}" in [{table}]. {hint(key, keys)}')
                if entry.scale == 0:
                    raise ValueError("scale cannot be 0. Give what one unit of the signal stands for.")
                found[key] = Mapped(*self._find(entry.signal), entry.scale / entry.per, entry.offset)
        return found

    def settings(self, keys: list[Key], values: dict[str, float]) -> list[Setting]:
        found = []
        for name, value in values.items():
            with self._blaming(*keys, name):
                message, signal = self._find(name)
                lowest, highest = Mapped(message, signal).span
                if not lowest <= value <= highest:
                    raise ValueError(f"{name} cannot hold {value:g}. Use {lowest:g} to {highest:g}.")
                found.append(Setting(Mapped(message, signal), value))
        return found

    def sequence(self, key: str, entries: list[dict[str, float]]) -> list[SequenceFrame]:
        frames = []
        for place, entry in enumerate(entries):
            wait_s = entry.get("wait_s", 0.0)
            settings = self.settings([key, place], {name: entry[name] for name in entry if name != "wait_s"})
            with self._blaming(key, place):
                if len({setting.target.message.name for setting in settings}) != 1:
                    raise ValueError(f"each item of {key} is one frame, so set signals of one message in it.")
                if not 0 <= wait_s <= _MOST_WAIT_S:
                    raise ValueError(f"wait_s must be from 0 to {_MOST_WAIT_S}.")
            frames.append(SequenceFrame(settings, wait_s))
        return frames

    def _find(self, name: str) -> tuple["Message", "Signal"]:
        message, signal = self._database.find(name)
        first_bit = signal.start if signal.byte_order == "little_endian" else signal.start ^ 7
        if message.length > _FRAME_BYTES or first_bit + signal.length > 8 * message.length:
            raise ValueError(f"{signal.name} must lie within a message of up to 8 bytes. Check the DBC file.")
        if not signal.scale:
            raise ValueError(f"{signal.name} has the factor 0. Mend the DBC file.")
        for selector in (other for other in message.signals if other.name == signal.multiplexer_signal):
            if selector.multiplexer_signal:
                raise ValueError(f"{signal.name} is multiplexed twice over. Choose another signal.")
        return message, signal

    @contextmanager
    def _blaming(self, *keys: Key) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self._file.error(keys, str(error)) from None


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
