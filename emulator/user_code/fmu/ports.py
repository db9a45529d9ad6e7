"""Connecting an FMU's inputs and outputs to fields: by their names, or as the scenario says."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from emulator.errors import InputError, hint
from emulator.user_code.fmu.archive import Fmu
from emulator.user_code.fmu.units import conversion, declared_unit, split_field, unit_named

UNUSED, RECORDED = "unused", "recorded"
_NOT_NUMBERS = ("String", "Binary", "Clock")
_ENTRY = re.compile(r"(?P<field>\w+)(?: at (?P<ahead_m>\d+(?:\.\d+)?) ?m)?(?: in (?P<unit>.+))?")
# Any other word may change the meaning: target_speed_kmh is not speed_kmh.
_MARKS = {"in", "inp", "input", "inputs", "inport", "i", "u", "rtu", "now", "sig"}
_MARKS |= {"out", "output", "outputs", "outport", "o", "y", "rty"}


class VariableError(InputError):
    """`name` is the key at fault, so that the caller can tell its line."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name


class Link(NamedTuple):
    """One number on its way in or out: the field times `factor`, plus `offset`. With no field it is a constant."""

    field: str = ""
    factor: float = 1.0
    offset: float = 0.0
    ahead_m: float | None = None


class Port(NamedTuple):
    variable: Any
    links: list[Link]
    """One for each element."""


@dataclass(frozen=True)
class Fields:
    """What the host offers."""

    told: Sequence[str]
    ahead: Sequence[str]
    """Those that can also be had at a distance."""
    answers: Mapping[str, Sequence[str]]
    """Each with its other names. The first must be given; the others are recorded under their own names."""
    most_recorded: int


@dataclass
class Ports:
    inputs: list[Port] = field(default_factory=list)
    outputs: list[Port] = field(default_factory=list)
    entries: dict[str, Any] = field(default_factory=dict)
    """What each input and output is, as a scenario would say it."""


def size_of(variable: Any) -> int:
    return math.prod(variable.shape or ())


def connect(fmu: Fmu, given: Mapping[str, Any], fields: Fields) -> Ports:
    inputs, outputs, ports = fmu.variables("input"), fmu.variables("output"), Ports()
    for name in given:
        if name not in inputs | outputs:
            raise VariableError(
                name, f'{fmu.path.name} has no input or output "{name}". {hint(name, inputs | outputs)}'
            )
    told = {name: name for name in fields.told}
    answers = {other: name for name, others in fields.answers.items() for other in (name, *others)}
    ports.entries = _by_name(fmu, inputs, given, told) | _by_name(fmu, outputs, given, answers) | dict(given)
    if loose := [name for name in inputs if name not in ports.entries]:
        raise _unmatched(fmu, loose, fields.told)
    kept = (RECORDED, *list(fields.answers)[1:])
    room = fields.most_recorded - sum(
        str(ports.entries.get(name)).partition(" ")[0] in kept for name in outputs
    )
    if room < 0:
        raise VariableError("", f"at most {fields.most_recorded} outputs can be recorded.")
    loose = [name for name in outputs if name not in ports.entries]
    recorded = [name for name in loose if _is_one_number(outputs[name])][:room]
    ports.entries |= {name: RECORDED if name in recorded else UNUSED for name in loose}
    for name, variable in (inputs | outputs).items():
        if (entry := ports.entries[name]) != UNUSED:
            side, read = (ports.inputs, _input_links) if name in inputs else (ports.outputs, _output_links)
            side.append(Port(variable, read(fmu, variable, entry, fields)))
    _check_answers(fmu, ports, fields)
    return ports


def _is_one_number(variable: Any) -> bool:
    return size_of(variable) == 1 and variable.type not in _NOT_NUMBERS


def _by_name(
    fmu: Fmu, variables: Mapping[str, Any], given: Mapping[str, Any], known: Mapping[str, str]
) -> dict[str, str]:
    """`known` has the field for each name. One without its unit counts only if the FMU declares the unit."""
    whole = {name.replace("_", ""): it for name, it in known.items()}
    stems = {split_field(name)[0].replace("_", ""): it for name, it in known.items()}
    found: dict[str, str] = {}
    for name, variable in variables.items():
        unit = declared_unit(variable)
        names = stems | whole if unit else whole
        key = next((key for key in _readings(name, fmu.identifier) if key in names), None)
        if name in given or key is None:
            continue
        if twin := next((other for other, it in found.items() if it == names[key]), None):
            raise VariableError(
                name,
                f'{fmu.path.name}: both "{twin}" and "{name}" look like {names[key]}. '
                "Say what each is in [strategy.variables].",
            )
        if key in whole and unit:
            _check_name_fits_unit(fmu, name, unit, names[key])
        found[name] = names[key]
    # An answer that the scenario gives to one output is not also taken from another.
    outputs = [name for name in given.keys() & variables.keys() if variables[name].causality == "output"]
    taken = {str(given[name]).partition(" ")[0] for name in outputs}
    return {name: it for name, it in found.items() if it not in taken}


def _readings(name: str, model: str) -> Iterator[str]:
    """Give a name without case and punctuation, and with ever fewer of the buses that it lies in."""
    parts = re.split(r"[./]", re.sub(rf"(?i)^{re.escape(model)}_", "", name))
    for start in range(len(parts)):
        spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", " ".join(parts[start:]))
        words = re.findall(r"[a-z\d]+", spaced.lower())
        yield "".join(words)
        while words and words[0] in _MARKS:
            del words[0]
        yield "".join(words[:-1] if words and words[-1] in _MARKS else words)


def _check_name_fits_unit(fmu: Fmu, name: str, unit: str, meant: str) -> None:
    ours = split_field(meant)[1]
    declared, own = unit_named(unit, fmu.description.unitDefinitions), unit_named(ours)
    if declared and own and declared.powers == own.powers and not declared.is_same(own):
        raise VariableError(
            name,
            f'{fmu.path.name}: "{name}" is in {ours} by its name, but its declared unit is {unit}. Correct the '
            f'model, or say which holds in [strategy.variables]: "{name}" = "{meant} in {unit}", or "in {ours}".',
        )


def _unmatched(fmu: Fmu, names: Sequence[str], told: Collection[str]) -> VariableError:
    listed, last = ", ".join(f'"{name}"' for name in names), names[0].rpartition(".")[2]
    return VariableError(
        names[0],
        f"{fmu.path.name}: no field of the situation is named like the input{'s' * (len(names) > 1)} {listed}. "
        f'In [strategy.variables], give each a field or a number, as in "{names[0]}" = "speed_kmh". '
        f"{hint(last, told)}",
    )


def _input_links(fmu: Fmu, variable: Any, entry: Any, fields: Fields) -> list[Link]:
    name, entries = variable.name, entry if isinstance(entry, list) else [entry]
    if variable.type in _NOT_NUMBERS:
        raise VariableError(name, f'"{name}" is a {variable.type}, which no field is. Give it as "{UNUSED}".')
    if len(entries) != (size := size_of(variable)):
        wanted = f"a list of {size} fields or numbers" if size > 1 else "one field or number"
        raise VariableError(name, f'the input "{name}" needs {wanted} in [strategy.variables].')
    return [
        Link(offset=float(one))
        if isinstance(one, int | float)
        else _link(fmu, variable, one, fields.told, fields.ahead)
        for one in entries
    ]


def _output_links(fmu: Fmu, variable: Any, entry: Any, fields: Fields) -> list[Link]:
    name = variable.name
    if not _is_one_number(variable):
        raise VariableError(name, f'the output "{name}" is not one number. Give it as "{UNUSED}".')
    if entry == RECORDED and name in list(fields.answers)[1:]:
        raise VariableError(name, f'a recorded "{name}" is obeyed. Give it as "{name}" or as "{UNUSED}".')
    if entry == RECORDED:
        return [Link(RECORDED)]
    if variable.type == "Boolean" and str(entry).partition(" ")[0] == next(iter(fields.answers)):
        raise VariableError(name, f'the output "{name}" is a Boolean, so it cannot be {entry}.')
    return [_link(fmu, variable, entry, [*fields.answers, RECORDED, UNUSED], ())]


def _link(fmu: Fmu, variable: Any, entry: Any, known: Collection[str], ahead: Collection[str]) -> Link:
    name, found = variable.name, _ENTRY.fullmatch(" ".join(str(entry).split()))
    if found is None:
        raise VariableError(
            name, f'write what "{name}" is as in "speed_kmh", "speed_kmh in m/s" or "grade_pct at 500 m".'
        )
    meant, ahead_m = found["field"], float(found["ahead_m"]) if found["ahead_m"] else None
    if ahead_m is not None and meant not in ahead:
        raise VariableError(name, f'"{name}": {meant} is not known for the road ahead.')
    if meant not in known:
        raise VariableError(
            name, f'the {variable.causality} "{name}" cannot be "{meant}". {hint(meant, known)}'
        )
    ours = split_field(meant)[1]
    theirs = found["unit"] or declared_unit(variable) or ours
    own, other = unit_named(ours), unit_named(theirs, fmu.description.unitDefinitions)
    if own is None or other is None or own.powers != other.powers:
        raise VariableError(
            name,
            f'{fmu.path.name}: "{name}" is in {theirs}, which cannot be converted to the {ours} of {meant}. '
            f'Correct the model, or give its true unit in [strategy.variables]: "{name}" = "{meant} in {ours}".',
        )
    factor, offset = conversion(own, other) if variable.causality == "input" else conversion(other, own)
    return Link(meant, factor, offset, ahead_m)


def _check_answers(fmu: Fmu, ports: Ports, fields: Fields) -> None:
    for place, answer in enumerate(fields.answers):
        names = [port.variable.name for port in ports.outputs if port.links[0].field == answer]
        if len(names) > 1:
            raise VariableError(names[1], f'"{names[0]}" and "{names[1]}" cannot both be {answer}.')
        if not names and place == 0:
            outputs = list(fmu.variables("output"))
            advice = (
                f'It has {", ".join(outputs)}. Name one in [strategy.variables], as in "{outputs[0]}" = "{answer}".'
                if outputs
                else "Give the model one."
            )
            raise VariableError("", f"{fmu.path.name} has no output named {answer}. {advice}")
