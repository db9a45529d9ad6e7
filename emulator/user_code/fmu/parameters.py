"""Checking values for an FMU's parameters against what it declares."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from emulator.errors import hint
from emulator.user_code.fmu.archive import Fmu
from emulator.user_code.fmu.ports import VariableError, size_of
from emulator.user_code.fmu.worker import whole_range

_ELEMENT = re.compile(r"[\[(][\d, ]+[\])]$")
_MOST_SINGLE = 3.4e38


def _parameters_named(fmu: Fmu, name: str) -> list[Any]:
    """Find a parameter by its name, or by the end of it. An array of FMI 2 is a variable for each element."""
    declared = fmu.variables("parameter")
    if name in declared:
        return [declared[name]]
    arrays: dict[str, list[Any]] = {}
    for full, variable in declared.items():
        arrays.setdefault(_ELEMENT.sub("", full), []).append(variable)
    found = [name] if name in arrays else [full for full in arrays if full.endswith(f".{name}")]
    if len(found) > 1:
        raise VariableError(name, f'"{name}" may be {" or ".join(found)}. Give its whole name.')
    if not found:
        advice = hint(name, arrays) if arrays else "It has none: make them tunable before you export it."
        raise VariableError(name, f'unknown key: {fmu.path.name} has no parameter "{name}". {advice}')
    return sorted(arrays[found[0]], key=lambda one: list(map(int, re.findall(r"\d+", one.name))))


def has_parameter(fmu: Fmu, name: str) -> bool:
    try:
        return bool(_parameters_named(fmu, name))
    except VariableError:
        return False


def start_values(fmu: Fmu, given: Mapping[str, Any]) -> dict[str, Any]:
    """Give the value for each variable that is set, by its whole name. Of two for one, the later holds."""
    found = {}
    declared = fmu.variables("parameter")
    for name, value in given.items():
        variables = [declared[name]] if name in declared else _parameters_named(fmu, name)
        values = list(_flat(value))
        if len(values) != (size := sum(map(size_of, variables))):
            raise VariableError(
                name, f"{name} takes {f'a list of {size} values' if size > 1 else 'one value'}."
            )
        for variable in variables:
            own = [_checked(name, variable, values.pop(0)) for _ in range(size_of(variable))]
            found[variable.name] = own if variable.shape else own[0]
    return found


def _flat(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for item in value:
            yield from _flat(item)
    else:
        yield value


def _checked(name: str, variable: Any, value: Any) -> Any:
    kind = variable.type
    if kind in ("Boolean", "String"):
        if not isinstance(value, bool if kind == "Boolean" else str):
            raise VariableError(name, f"{name} must be {'true or false' if kind == 'Boolean' else 'text'}.")
        return value
    if kind == "Enumeration":
        items = {item.name: int(item.value) for item in getattr(variable.declaredType, "items", ())}
        if isinstance(value, bool) or (value not in items and value not in items.values()):
            raise VariableError(name, f'{name} cannot be "{value}". {hint(str(value), items)}')
        return int(items.get(value, value))
    whole = whole_range(kind)
    if kind == "Binary" or type(value) not in (int, float) or (whole and value != int(value)):
        raise VariableError(name, f"{name} is of the type {kind}, so it cannot be {value!r}.")
    least, most = whole or ((-_MOST_SINGLE, _MOST_SINGLE) if kind == "Float32" else (-math.inf, math.inf))
    least = max(least, _bound(variable, "min", least))
    most = min(most, _bound(variable, "max", most))
    if not least <= value <= most:
        raise VariableError(name, f"{name} must be from {least:g} to {most:g}, not {value:g}.")
    return int(value) if whole else float(value)


def _bound(variable: Any, side: str, otherwise: float) -> float:
    try:
        return float(getattr(variable, side) or getattr(variable.declaredType, side))
    except (AttributeError, TypeError, ValueError):
        return otherwise
