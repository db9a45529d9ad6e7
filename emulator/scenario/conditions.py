"""Conditions, such as "current_a = command_a +- 0.5 and mode = drive". They are parsed, never run as code."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from emulator.bus.dbc import bundled_dbc
from emulator.errors import hint
from emulator.files.limits import MAX_CONDITION_CHARS
from emulator.procedures.quantities import NUMBER
from emulator.results.signals import RECORDED_PREFIX, TEXTS, named_row
from emulator.scenario.device import named_value

Values = Mapping[str, Any]
"""A number, or an array of them, under each name."""
ValueTable = Sequence[Sequence[Any]]
"""The names that a DBC file gives to a signal's values, each with its value."""

SIGNED = rf"[-+]?{NUMBER}"
_NAME = r"[A-Za-z_][\w.]*"
_COMPARISON = re.compile(rf"({_NAME}) ?(<=|>=|!=|==?|<|>) ?([^<>=]+)", re.ASCII)
_RANGE = re.compile(rf"({SIGNED}) ?(<=?) ?({_NAME}) ?(<=?) ?({SIGNED})", re.ASCII)
_TOLERANCE = re.compile(rf"(.+?) ?\+- ?({NUMBER}) ?(%?)", re.ASCII)
_OTHER = re.compile(rf"({_NAME})(?: ?([*/]) ?({SIGNED}))?(?: ?([-+]) ?({NUMBER}))?", re.ASCII)
# A value's name may hold any word, in quotes.
_UNQUOTED = r"""(?=[^'"]*(?:['"][^'"]*['"][^'"]*)*$)"""
_SPELLINGS = {"±": "+-", "+/-": "+-", "−": "-", "≤": "<=", "≥": ">=", "≠": "!="}
_FORMS = '"voltage_v > 3.3", "2 <= voltage_v <= 3.6" or "current_a = command_a +- 0.5"'
_STATUS_SIGNALS = {"bmu_state": "State", "bmu_fault": "Fault"}


@dataclass(frozen=True)
class Comparison:
    """`signal` against `factor * other + constant`."""

    signal: str
    operator: str
    constant: float = 0.0
    other: str | None = None
    factor: float = 1.0
    tolerance: float = 0.0
    tolerance_share: float = 0.0
    value_name: str | None = None
    """Stands for the constant until the signal's DBC file is known: see `Condition.with_names`."""
    names: ValueTable = ()

    def text_of(self, value: float) -> str:
        named = next((name for name, number in self.names if number == value), None)
        return f"{named} ({value:z.6g})" if named else value_text(self.signal, value)

    def with_names(self, names: ValueTable) -> "Comparison":
        if self.value_name is None:
            return replace(self, names=names)
        try:
            return replace(self, names=names, constant=named_value(self.signal, names, self.value_name))
        except ValueError:
            if not names and (advice := hint(self.value_name, signal_names())).startswith("Did"):
                raise ValueError(f'there is no signal "{self.value_name}". {advice}') from None
            raise

    def target(self, values: Values) -> Any:
        return self.constant + (self.factor * np.float64(values[self.other]) if self.other else 0.0)

    def holds(self, values: Values, targets: tuple[Any, Any] | None = None) -> Any:
        """`targets` are the lowest and the highest that the right side may be taken as."""
        given = np.asarray(values[self.signal])
        lowest, highest = targets or (self.target(values),) * 2
        # Signals are stored in single precision, in which 3.6 is a little under 3.6.
        rounding = 1.2e-7 if given.dtype == np.float32 else 1e-12
        size = np.maximum(np.abs(lowest), np.abs(highest))
        slack = self.tolerance + (self.tolerance_share + rounding) * size
        value = given.astype(np.float64)
        match self.operator:
            case "<":
                return value < highest - slack
            case "<=":
                return value <= highest + slack
            case ">":
                return value > lowest + slack
            case ">=":
                return value >= lowest - slack
            case "=":
                return (value >= lowest - slack) & (value <= highest + slack)
        return (value < highest - slack) | (value > lowest + slack)


@dataclass(frozen=True)
class Condition:
    text: str
    comparisons: tuple[Comparison, ...]

    @property
    def signals(self) -> list[str]:
        names = (name for one in self.comparisons for name in (one.signal, one.other) if name)
        return list(dict.fromkeys(names))

    def holds(self, values: Values) -> Any:
        return np.logical_and.reduce([one.holds(values) for one in self.comparisons])

    def with_names(self, tables: Mapping[str, ValueTable]) -> "Condition":
        """Look the names of values up in these signals' tables. Raises ValueError for one that is not there."""
        named = (
            one.with_names(tables[one.signal]) if one.signal in tables else one for one in self.comparisons
        )
        return replace(self, comparisons=tuple(named))

    def __str__(self) -> str:
        return self.text


def is_on_bus(name: str) -> bool:
    """Whether a signal is a MESSAGE.SIGNAL of a DBC file, and not one of the recorded rows."""
    return "." in name and not name.startswith(RECORDED_PREFIX)


def dotted_keys(table: Any) -> Any:
    """TOML reads an unquoted Message.Signal as a table in a table."""
    if not isinstance(table, dict):
        return table
    flat = {key: value for key, value in table.items() if not isinstance(value, dict)}
    nested = ((key, inner) for key, inner in table.items() if isinstance(inner, dict))
    return flat | {f"{key}.{name}": value for key, inner in nested for name, value in inner.items()}


def signal_names() -> tuple[str, ...]:
    return named_row().names or ()


def check_signal(name: str) -> None:
    """Which values a strategy records is checked once that is loaded, and a DBC's signals with the bench."""
    if name not in signal_names() and "." not in name:
        advice = hint(name, signal_names())
        on_bus = (
            "" if advice.startswith("Did") and name.islower() else " A DBC file's is written MESSAGE.SIGNAL."
        )
        raise ValueError(f'there is no signal "{name}". {advice}{on_bus}')


@cache
def value_names(signal: str) -> dict[str, int]:
    """The names of a signal's values, for one that is a state."""
    if signal in TEXTS:
        return {name: place for place, name in enumerate(TEXTS[signal])}
    if signal not in _STATUS_SIGNALS:
        return {}
    status = bundled_dbc("bmu").get_message_by_name("BmuStatus")
    choices = status.get_signal_by_name(_STATUS_SIGNALS[signal]).choices
    return {str(name): number for number, name in choices.items()} if choices else {}


def value_text(signal: str, value: float) -> str:
    if np.isnan(value):
        return "no value"
    return next((name for name, number in value_names(signal).items() if number == value), f"{value:z.6g}")


def tidied(text: str) -> str:
    """With plain signs and single spaces."""
    if len(text) > MAX_CONDITION_CHARS:
        raise ValueError(f"this has {len(text)} letters, and the limit is {MAX_CONDITION_CHARS}.")
    for written, plain in _SPELLINGS.items():
        text = text.replace(written, plain)
    return " ".join(text.split())


@lru_cache(maxsize=1024)
def parse_condition(text: str, of_signals: bool = True) -> Condition:
    """Its names are checked if they are `of_signals`, and not the keys of a summary."""
    text = tidied(text)
    if re.search(rf"(?: or |\|\||&&){_UNQUOTED}", text):
        raise ValueError('comparisons are joined by "and" alone. For "or", write two tables.')
    parts = [one for part in re.split(f" and {_UNQUOTED}", text) for one in _comparisons(part, of_signals)]
    condition = Condition(text, tuple(parts))
    for name in condition.signals if of_signals else ():
        check_signal(name)
    return condition


def _comparisons(text: str, of_signals: bool) -> list[Comparison]:
    if found := _RANGE.fullmatch(text):
        lowest, from_below, signal, from_above, highest = found.groups()
        if float(lowest) > float(highest):
            raise ValueError(f'"{text}" can never hold. Put the lower number first.')
        above = Comparison(signal, from_below.replace("<", ">"), float(lowest))
        return [above, Comparison(signal, from_above, float(highest))]
    if not (found := _COMPARISON.fullmatch(text)):
        raise ValueError(f'"{text}" is not a comparison. Write it like {_FORMS}.')
    signal, operator, right = found[1], found[2].replace("==", "="), found[3]
    fields: dict[str, Any] = {}
    if spread := _TOLERANCE.fullmatch(right):
        if operator not in ("=", "!="):
            raise ValueError(f'a tolerance goes with = or !=. Remove it from "{text}".')
        right, size = spread[1], float(spread[2])
        fields = {"tolerance_share": size / 100} if spread[3] else {"tolerance": size}
    if of_signals and is_on_bus(signal) and _is_a_values_name(right):
        return [Comparison(signal, operator, np.nan, **fields, value_name=right.strip("'\""))]
    return [Comparison(signal, operator, **fields, **_right_side(signal, right))]


def _is_a_values_name(text: str) -> bool:
    other = _OTHER.fullmatch(text)
    is_signal = other is not None and (other[1] in signal_names() or "." in other[1])
    return not is_signal and not re.fullmatch(SIGNED, text, re.ASCII)


def _right_side(signal: str, text: str) -> dict[str, Any]:
    if re.fullmatch(SIGNED, text, re.ASCII):
        return {"constant": float(text)}
    if names := value_names(signal):
        name = text.strip("'\"")
        if name not in names:
            raise ValueError(f'{signal} is never "{name}". {hint(name, names)}')
        return {"constant": float(names[name])}
    if not (found := _OTHER.fullmatch(text)):
        raise ValueError(
            f'"{text}" is neither a number nor a signal. Write numbers with a decimal point and no unit, '
            f"as in {_FORMS}."
        )
    other, times, factor, sign, constant = found.groups()
    size = float(factor or 1)
    if size == 0:
        raise ValueError(f'the factor in "{text}" is zero. Write another.')
    shift = float(sign + constant) if constant else 0.0
    return {"other": other, "factor": 1 / size if times == "/" else size, "constant": shift}
