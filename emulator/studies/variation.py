"""What a study does with one key: a list of values to go through, or a distribution to draw from."""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulator.errors import InputError, hint
from emulator.files.limits import MAX_MAGNITUDE
from emulator.files.paths import user_path
from emulator.files.toml.file import value_or_text
from emulator.files.toml.syntax import plain
from emulator.user_code.function_object import FunctionName, with_functions_named
from vehicle_models.records import Floats

_FORMS = {
    "uniform": "uniform(LOW, HIGH)",
    "normal": "normal(MEAN, SD) or normal(MEAN, SD, LOW, HIGH)",
    "lognormal": "lognormal(MEDIAN, FACTOR)",
    "choice": "choice(A, B, ...)",
}
_CALL = re.compile(r"([A-Za-z]+)\s*\((.*)\)", re.DOTALL)
_TOKEN = re.compile(r"""(?<!\w)"(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)
# So few that a row shows exactly the value that its run had.
_DRAWN_DIGITS = 6


class Value(NamedTuple):
    value: Any
    shown: float | str


@dataclass(frozen=True)
class Variation:
    key: str
    place: str
    """Where it was given, for a message."""
    values: tuple[Value, ...] = ()
    distribution: str = ""
    numbers: tuple[float, ...] = ()

    def __str__(self) -> str:
        items = ", ".join(map(shown_text, self.numbers or [value.shown for value in self.values]))
        return f"{self.distribution}({items})" if self.distribution else items

    def draw(self, seed: int, count: int) -> list[Value]:
        """Each key has a stream of its own, so more samples or other keys change none of these draws."""
        shares = stream(seed, self.key).random(count)
        if self.values:
            return [self.values[int(share * len(self.values))] for share in shares]
        numbers = [float(f"{number:.{_DRAWN_DIGITS}g}") for number in self._quantiles(shares)]
        return [Value(number, number) for number in numbers]

    def _quantiles(self, shares: Floats) -> Any:
        from scipy import stats

        first, second, *ends = self.numbers
        if self.distribution == "uniform":
            return stats.uniform.ppf(shares, first, second - first)
        if self.distribution == "lognormal":
            return stats.lognorm.ppf(shares, math.log(second), scale=first)
        low, high = ((end - first) / second for end in ends or (-math.inf, math.inf))
        return stats.truncnorm.ppf(shares, low, high, first, second)


def stream(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])])


def shown_text(shown: float | str) -> str:
    return shown if isinstance(shown, str) else f"{shown:.15g}" if isinstance(shown, float) else str(shown)


def from_flag(flag: str) -> Variation:
    key, equals, text = (part.strip() for part in flag.partition("="))
    if not (equals and all(key.split("."))):
        raise InputError(f"--vary {flag}: write KEY=A,B,C, as in --vary cell.soc_pct=40,55,70.")
    return _parse(key, text, f"--vary {flag}", None)


def from_file(key: str, given: Any, place: str, folder: Path) -> Variation:
    """A path among the values is relative to `folder`."""
    if isinstance(given, list):
        # A stored study is known by the text of its values.
        return _listed(key, [Value(item, value_text(item)) for item in given], place, folder)
    if isinstance(given, str) and _CALL.fullmatch(given.strip()):
        return _parse(key, given.strip(), place, folder)
    raise InputError(
        f'{place}: give {key} a list, as in [1, 2, 3], or a distribution, as in "uniform(1, 3)".'
    )


def from_python(key: str, given: Any) -> Variation:
    """Text is read as after `--vary KEY=`. Functions of one name are told apart by their place in the list."""
    place = f'vary["{key}"]'
    if isinstance(given, str):
        return _parse(key, given.strip(), place, None)
    if isinstance(given, Mapping | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(f'{place}: give a list, as in [1, 2, 3], or a distribution, as in "uniform(1, 3)".')
    given = list(given)
    items = [plain(with_functions_named(item, key)) for item in given]
    if None in items:
        raise InputError(f"{place}: None is no value. Leave it out of the list.")
    texts = [
        item.label + _keywords(own) if isinstance(item, FunctionName) else value_text(item)
        for item, own in zip(items, given, strict=True)
    ]
    values = [
        Value(item, f"{text} {number}" if any(functions_in(item)) and texts.count(text) > 1 else text)
        for number, (item, text) in enumerate(zip(items, texts, strict=True), start=1)
    ]
    return _listed(key, values, place, None)


def _keywords(function: Any) -> str:
    if not isinstance(function, partial):
        return ""
    return f"({', '.join(f'{name}={value_text(plain(it))}' for name, it in function.keywords.items())})"


def value_text(value: Any) -> str:
    """Write a value for people to read, with a function object as its own name."""
    text = json.dumps(value, separators=(", ", " = "), default=str, ensure_ascii=False)
    for name in functions_in(value):
        text = text.replace(json.dumps(name, ensure_ascii=False), name.label)
    return text


def functions_in(value: Any) -> Iterator[FunctionName]:
    if isinstance(value, FunctionName):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from functions_in(item)


def _parse(key: str, text: str, place: str, folder: Path | None) -> Variation:
    items = list(_split(text, place))
    call = _CALL.fullmatch(text) if len(items) == 1 else None
    if call is None:
        return _listed(key, items, place, folder)
    name, items = call[1], list(_split(call[2], place))
    if name not in _FORMS:
        raise InputError(f'{place}: unknown distribution "{name}". {hint(name, _FORMS)}')
    if name == "choice":
        return Variation(key, place, _values(items, place, folder), name)
    numbers = tuple(map(_number, items))
    if problem := _problem(name, numbers):
        raise InputError(f"{place}: {problem}. Write {_FORMS[name]}.")
    return Variation(key, place, distribution=name, numbers=numbers)


def _listed(key: str, items: Sequence[Any], place: str, folder: Path | None) -> Variation:
    values = _values(items, place, folder)
    seen = set[float | str]()
    for value in values:
        if value.shown in seen:
            raise InputError(
                f"{place}: {shown_text(value.shown)} is listed twice. "
                "Remove one; a decimal number takes a point, not a comma."
            )
        seen.add(value.shown)
    return Variation(key, place, values)


def _values(items: Sequence[Any], place: str, folder: Path | None) -> tuple[Value, ...]:
    if not items or "" in items:
        raise InputError(f"{place}: a value is missing. Write them with one comma between each two.")
    return tuple(_value(item, folder) for item in items)


def _value(item: str | Value, folder: Path | None) -> Value:
    """Take one that was typed, or one that a file's list held."""
    value, shown = Value(value_or_text(item), item) if isinstance(item, str) else item
    if isinstance(value, FunctionName):
        return Value(value, shown)
    if isinstance(value, str) or (type(value) in (int, float) and abs(value) <= MAX_MAGNITUDE):
        shown = value
    # The name of a file, or of a function in one.
    if folder is not None and isinstance(value, str) and re.search(r"\.[A-Za-z]\w*(:\w*)?$", value):
        value = str(user_path(value, folder))
    return Value(value, shown)


def _split(text: str, place: str) -> Iterator[str]:
    """At each comma that is outside brackets and quotes."""
    depth = start = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token[0] == "," and depth == 0:
            yield text[start : token.start()].strip()
            start = token.end()
    if depth:
        raise InputError(f"{place}: the brackets do not match. Close each, or put the value in quotes.")
    yield text[start:].strip()


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _problem(name: str, numbers: tuple[float, ...]) -> str | None:
    if not all(abs(number) <= MAX_MAGNITUDE for number in numbers):
        return f"{name} takes plain numbers"
    if len(numbers) not in ((2, 4) if name == "normal" else (2,)):
        return f"{name} cannot take {len(numbers)} number{'s' * (len(numbers) != 1)}"
    if (name == "uniform" or len(numbers) == 4) and numbers[-2] >= numbers[-1]:
        return "LOW must be below HIGH"
    if name == "normal" and numbers[1] <= 0:
        return "SD must be above 0"
    if name == "lognormal" and (numbers[0] <= 0 or numbers[1] <= 1):
        return "MEDIAN must be above 0, and FACTOR above 1"
    return None
