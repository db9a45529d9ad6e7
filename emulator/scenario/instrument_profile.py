"""Reading an instrument's profile, and the keys of a bench file that name it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from emulator.bus.visa import Line, resource_problem
from emulator.errors import hint
from emulator.files.paths import preset_or_file
from emulator.files.toml.file import TomlFile, read_toml
from emulator.files.toml.syntax import Key
from emulator.scenario.instrument import (
    CHARGE,
    CURRENT,
    DISCHARGE,
    FIXED_VALUES,
    LIMITS,
    PLACE,
    Command,
    Commands,
    Instrument,
    Queries,
)
from vehicle_models.records import Parameters

_WAYS = {"charge": CHARGE, "discharge": DISCHARGE}
_LINE_ENDS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n"}


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


class _CommandTable(Parameters):
    send: str
    """The command. "" only asks."""
    ask: str | None = None
    """The query that reads it back, if not its first word and a `?`. "" is none."""
    expect: str | None = None
    """How the reply must begin."""
    optional: bool = False
    """If it is refused, the run warns and goes on."""


_Command = Annotated[
    _CommandTable, BeforeValidator(lambda value: {"send": value} if isinstance(value, str) else value)
]
_Commands = Annotated[list[_Command], BeforeValidator(_as_list), Field(max_length=100)]
_Texts = Annotated[list[str], BeforeValidator(_as_list), Field(max_length=100)]


class _ReadTable(Parameters):
    voltage_v: _Texts = Field(default=["MEAS:VOLT?"], min_length=1)
    """A query, or a list of commands that ends in one. The reply may have a unit."""
    current_a: _Texts = Field(default=["MEAS:CURR?"], min_length=1)
    """The same for the current."""
    output: str = "OUTP?"
    """Asks whether the output is on. "" for none."""
    errors: str = "SYST:ERR?"
    """Reads the error queue. "" for none."""
    status: str = ""
    """Reads the register that `status_faults` describes."""
    done: str = ""
    """Asked after each command, such as `*OPC?`, for an instrument that garbles bursts."""


class _ProfileFile(Parameters):
    origin: str = ""
    """Where the commands come from."""
    identity: _Texts = Field(default=[])
    """The reply to `*IDN?` should hold one of these."""
    positive: Literal["charge", "discharge"]
    """The direction that it measures as positive."""
    max_current_a: float | None = Field(default=None, ge=0.001, le=100_000)
    """Its rating."""
    least_current_a: float = Field(default=0.0, ge=0, le=0.001)
    """What stands for zero, if it refuses that."""
    blind_when_off: bool = False
    """It cannot measure the cell while off, so it rests at its least current."""
    line_end: Literal["LF", "CR", "CRLF"] = "LF"
    """The end of a line."""
    baud_rate: int = Field(default=9600, ge=300, le=10_000_000)
    """On a serial port."""
    timeout_s: float = Field(default=1.0, ge=0.05, le=1.5)
    """How long a reply may take."""
    gap_s: float = Field(default=0.0, ge=0, le=0.5)
    """The pause after a command."""
    first: _Commands = Field(default=[])
    """Commands to send before all else, by `bench check` too. Each is a text, or a table of these keys."""
    remote: _Commands = Field(default=[])
    """Commands that take control."""
    clear: _Commands = Field(default=[])
    """Commands that clear a watchdog that tripped while the link was lost."""
    setup: _Commands = Field(default=[])
    """Commands to send with the output off."""
    charge: _Commands = Field(default=[])
    """Commands that set a charge, each sent when its value changes. The current comes last."""
    discharge: _Commands = Field(default=[])
    """The same for a discharge."""
    on: _Commands = Field(default=[_CommandTable(send="OUTP ON")], min_length=1)
    """Commands that switch the output on."""
    off: _Commands = Field(default=[_CommandTable(send="OUTP OFF")], min_length=1)
    """Commands that switch it off."""
    release: _Commands = Field(default=[])
    """Commands to send once Off is confirmed."""
    read: _ReadTable = _ReadTable()
    status_faults: dict[str, str] = Field(default={})
    """The status register's bits that stop a run, as in `256 = "a sense fault"`."""


def read_instrument(name: str, folder: Path, resource: str = "", baud_rate: int | None = None) -> Instrument:
    """Read a bundled profile, or a file whose path starts from `folder`."""
    path = preset_or_file(name, folder, "instruments", "instrument").resolve()
    file = read_toml(path)
    given = file.validate(_ProfileFile)
    lists = {
        key: _commands(file, key, getattr(given, key))
        for key in ("first", "remote", "clear", "setup", "on", "off", "release", *_WAYS)
    }
    _check_switching(file, lists)
    drive = {way: commands for key, way in _WAYS.items() if (commands := lists.pop(key))}
    if not drive:
        raise file.error(
            [], 'a profile needs charge, discharge or both, as in charge = ["CURR {current_a}"].'
        )
    end = _LINE_ENDS[given.line_end]
    line = Line(
        resource, end, end, "latin-1", baud_rate or given.baud_rate, given.timeout_s, given.gap_s, "*IDN?"
    )
    return Instrument(
        name=path.stem,
        file=path,
        line=line,
        identity=tuple(word.strip() for word in given.identity),
        sign=_WAYS[given.positive],
        max_current_a=given.max_current_a,
        least_current_a=given.least_current_a,
        blind_when_off=given.blind_when_off,
        drive=drive,
        read=_queries(file, given.read),
        status_faults=_status_faults(file, given),
        **lists,
    )


def read_instruments(file: TomlFile, bmu: Any) -> tuple[Instrument, ...]:
    """Give the instrument that [bmu] names; or its supply, then its load."""
    found = []
    for prefix in ("", "load_") if bmu.load_resource or bmu.load_profile else ("",):
        resource, name = getattr(bmu, f"{prefix}resource").strip(), getattr(bmu, f"{prefix}profile")
        if not (resource and name):
            raise file.error(["bmu"], f"[bmu] needs both {prefix}resource and {prefix}profile.")
        if problem := resource_problem(resource):
            raise file.error(["bmu", f"{prefix}resource"], problem)
        with file.blaming("bmu", f"{prefix}profile"):
            found.append(read_instrument(name, file.path.parent, resource, bmu.baud_rate))
    if problem := pairing_problem(found, "load_profile and load_resource"):
        raise file.error(["bmu", "profile"], problem)
    if len({one.line.lock_name for one in found}) < len(found):
        raise file.error(["bmu", "load_resource"], "the supply is at this resource too. Give the load's own.")
    return tuple(found)


def pairing_problem(instruments: Sequence[Instrument], load_keys: str) -> str | None:
    if [sorted(one.drive) for one in instruments] in ([[CHARGE, DISCHARGE]], [[CHARGE], [DISCHARGE]]):
        return None
    can: dict[tuple[int, ...], str] = {(CHARGE,): "only charges", (DISCHARGE,): "only discharges"}
    told = ", and ".join(f"{one.name} {can.get(tuple(one.drive), 'does both')}" for one in instruments)
    return f"{told}. Name one instrument that does both; or a supply here, and a load with {load_keys}."


def _commands(file: TomlFile, key: str, tables: list[_CommandTable]) -> Commands:
    known = {"setup": FIXED_VALUES} | dict.fromkeys(_WAYS, (CURRENT, *LIMITS.values()))
    commands = tuple(
        _command(file, [key, place], one, known.get(key, ())) for place, one in enumerate(tables)
    )
    names = [command.value_name for command in commands]
    if commands and key in _WAYS and (names.count(CURRENT) != 1 or names[-1] != CURRENT):
        raise file.error(
            [key], f"{key} must end with its one command that has {{{CURRENT}}}: limits come first."
        )
    return commands


def _command(file: TomlFile, keys: list[Key], table: _CommandTable, known: Sequence[str]) -> Command:
    send, ask = _message(file, keys, table.send), table.ask and _message(file, keys, table.ask)
    names = PLACE.findall(send)
    if len(names) > 1 or set("{}") & set(PLACE.sub("", send)):
        raise file.error(keys, f'"{send}" may hold one value in braces. Write a command for each.')
    if names and names[0] not in known:
        advice = hint(names[0], known) if known else "Only setup, charge and discharge take values."
        raise file.error(keys, f"{{{names[0]}}} is not a value of {keys[0]}. {advice}")
    if "?" in send or not (send or ask):
        raise file.error(
            keys, 'give a command that has no reply. To ask, write { send = "", ask = "X?", expect = "1" }.'
        )
    header, _, argument = send.partition(" ")
    switch = argument.strip().upper() if argument.strip().upper() in ("ON", "OFF") else ""
    is_plain = (switch or re.fullmatch(r"-?\{.*\}", argument.strip())) and keys[0] not in ("on", "off")
    if ask is None:
        ask = f"{header}?" if is_plain or table.expect else ""
    if ask and not (names or table.expect or switch):
        raise file.error(keys, f'add expect = "...": the reply that {ask} must give.')
    return Command(send, ask, (table.expect or switch).strip(), table.optional)


def _message(file: TomlFile, keys: Sequence[Key], text: str) -> str:
    if found := re.search(r"[^ -~]", text := text.strip()):
        raise file.error(
            keys, f"{text!a} holds {found[0]!a}. A message is one line of plain ASCII: type it again."
        )
    return text


def _check_switching(file: TomlFile, lists: dict[str, Commands]) -> None:
    """Only `on` may switch the output on, because all else is sent before the cell is checked, or to stop it."""
    switches_on = lists["on"][-1].send.upper()
    for key, commands in lists.items():
        for place, command in enumerate(commands):
            if key != "on" and command.send.upper() == switches_on:
                raise file.error([key, place], f'"{command.send}" switches the output on. Leave it to "on".')


def _queries(file: TomlFile, given: _ReadTable) -> Queries:
    found: dict[str, Any] = {}
    for key, value in given:
        *before, query = (_message(file, ["read", key], text) for text in _as_list(value))
        if ("?" not in query and value != "") or any("?" in text or not text for text in before):
            raise file.error(["read", key], f'{key} must end with its one query, which has a "?".')
        found[key] = (*before, query) if isinstance(value, list) else query
    return Queries(**found)


def _status_faults(file: TomlFile, given: _ProfileFile) -> dict[int, str]:
    for bit in given.status_faults:
        if not (re.fullmatch("[0-9]{1,10}", bit) and int(bit) and given.read.status):
            raise file.error(
                ["status_faults", bit],
                'each key is the value of a bit, as in 256 = "sense fault", and [read] needs a status.',
            )
    return {int(bit): name for bit, name in given.status_faults.items()}
