"""[[case]] tables: faults and expectations written once, and run for each combination of [values]."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from operator import itemgetter
from typing import Any, NamedTuple

from pydantic import Field

from emulator.errors import InputError, hint
from emulator.files.toml.file import TomlFile
from emulator.files.toml.syntax import Keys
from emulator.scenario.expectations import Expectation
from emulator.scenario.faults import Fault
from emulator.scenario.window import Window
from vehicle_models.records import Parameters

MOST_CASES = 2000
_KINDS: dict[str, type[Window]] = {"fault": Fault, "expect": Expectation}
_PLACEHOLDER = re.compile(r"\{([\w.-]+)\}")
_NAME_LETTERS = 200
_SLACK_S = 1e-6


class Case(Parameters):
    """What is left of a [[case]] once its faults and expectations have joined the scenario's."""

    name: str = Field(min_length=1)
    at_s: float = Field(default=0.0, ge=0, le=1e10)
    for_s: float = Field(ge=0.01, le=1e10)


class _Template(Parameters):
    name: Any = None
    """What a failure calls the case. By default, the names of its values."""
    at_s: Any = None
    """The cases begin no earlier than this. Without it they follow the last case."""
    for_s: Any
    """How long each case lasts."""
    each: list[str] = Field(default=[])
    """Names of lists in `[values]`; the last changes fastest. Without it there is one case."""
    fault: list[dict[str, Any]] = Field(default=[])
    """As in a scenario, but `at_s` counts from the case's start, and a window ends with the case."""
    expect: list[dict[str, Any]] = Field(default=[])
    """The same for expectations."""


class _Value(Parameters, extra="allow"):
    name: str | float
    fault: list[dict[str, Any]] = Field(default=[])
    expect: list[dict[str, Any]] = Field(default=[])


class _Tables(Parameters):
    values: dict[str, list[Any]] = Field(default={})
    """Named lists, whose items are numbers, texts or tables with a `name`."""
    case: list[_Template] = Field(default=[])
    """Runs once for each combination of the lists that it names."""


class _Part(NamedTuple):
    """A [[case]] or one of its values, with its place in the file."""

    keys: Keys
    table: Mapping[str, Any]


def expand_cases(file: TomlFile) -> None:
    """Add each case's faults and expectations to the file's own, at their times in the run."""
    if not (given := {key: file.data[key] for key in _Tables.model_fields if key in file.data}):
        return
    tables, expansion = file.validate(_Tables, given), _Expansion(file)
    for place, template in enumerate(tables.case):
        combinations = _combinations(file, ("case", place, "each"), template.each, tables.values)
        expansion.add_table(_Part(("case", place), given["case"][place]), combinations)
    data = {key: value for key, value in file.data.items() if key != "values"}
    for kind, added in expansion.entries.items():
        if added and isinstance(own := data.get(kind, []), list):
            # Faults apply in the order of the file, but the first failure to be told of is the earliest.
            data[kind] = own + (sorted(added, key=itemgetter("at_s")) if kind == "expect" else added)
    if expansion.cases:
        data = {"steps": [f"rest for {expansion.end_s:.12g} s"], **data, "case": expansion.cases}
    file.data = data


def _combinations(
    file: TomlFile, keys: Keys, names: list[str], lists: Mapping[str, list[Any]]
) -> Iterator[dict[str, _Part]]:
    for name in names:
        if name not in lists:
            advice = hint(name, lists) if lists else f"Add it, as in {name} = [1, 2]."
            raise file.error(keys, f'[values] has no list "{name}". {advice}')
        if not lists[name]:
            raise file.error(("values", name), f"{name} is empty, so its cases would not run. Add a value.")
        if names.count(name) > 1:
            raise file.error(keys, f'"{name}" stands twice. To cross a list with itself, copy it.')
    if (count := math.prod(len(lists[name]) for name in names)) > MOST_CASES:
        raise file.error(
            keys, f"this makes {count:,} cases, and {MOST_CASES:,} is the limit. Split the file."
        )
    parts = (
        [_value(file, ("values", name, at), one) for at, one in enumerate(lists[name])] for name in names
    )
    return (dict(zip(names, chosen, strict=True)) for chosen in product(*parts))


def _value(file: TomlFile, keys: Keys, value: Any) -> _Part:
    if isinstance(value, dict):
        file.validate(_Value, value, keys)
    elif isinstance(value, list):
        raise file.error(keys, "a value is a number, a text or a table with a name, and not a list.")
    return _Part(keys, value if isinstance(value, dict) else {"name": value})


class _Expansion:
    def __init__(self, file: TomlFile) -> None:
        self.cases: list[dict[str, Any]] = []
        self.entries: dict[str, list[dict[str, Any]]] = {kind: [] for kind in _KINDS}
        self.end_s, self._file = 0.0, file
        self._words: dict[str, Any] = {}
        """What the placeholders stand for in the case at hand."""
        self._checked: dict[str, Window] = {}

    def add_table(self, template: _Part, combinations: Iterable[Mapping[str, _Part]]) -> None:
        """Each case follows the one before, but a table with an `at_s` keeps its own time."""
        free_s = 0.0 if "at_s" in template.table else self.end_s
        for values in combinations:
            free_s = self._add(template, values, free_s)
            self.end_s = max(self.end_s, free_s)

    def _add(self, template: _Part, values: Mapping[str, _Part], free_s: float) -> float:
        if len(self.cases) == MOST_CASES:
            raise self._file.error(template.keys, f"{MOST_CASES:,} cases are the limit. Split the file.")
        self._words = {}
        for name, (keys, table) in values.items():
            own = self._filled(keys, {key: item for key, item in table.items() if key not in _KINDS})
            self._words |= {name: own["name"], **{f"{name}.{key}": item for key, item in own.items()}}
        label = ", ".join(str(self._words[name]) for name in values) or f"case {len(self.cases) + 1}"
        head = {key: item for key, item in template.table.items() if key in Case.model_fields}
        head = {"name": label} | self._filled(template.keys, head)
        case = self._file.validate(Case, head | {"name": str(head["name"])}, template.keys)
        case = case.model_copy(update={"at_s": max(case.at_s, free_s)})
        for keys, table in (*values.values(), template):
            for kind, added in self.entries.items():
                added += [
                    self._entry((*keys, kind, at), one, case) for at, one in enumerate(table.get(kind, ()))
                ]
        self.cases.append(case.model_dump())
        return round(case.at_s + case.for_s, 6)

    def _entry(self, keys: Keys, table: Mapping[str, Any], case: Case) -> dict[str, Any]:
        entry, kind = self._filled(keys, table), str(keys[-2])
        try:
            window = self._window(kind, keys, entry, case.for_s)
        except InputError as error:
            raise InputError(f'{error} The case is "{case.name}".') from None
        if kind == "expect":
            entry["name"] = ": ".join(filter(None, (case.name, entry.get("name"))))[:_NAME_LETTERS]
        for_s = window.for_s or round(case.for_s - window.at_s, 6)
        return entry | {"at_s": round(case.at_s + window.at_s, 6), "for_s": for_s}

    def _window(self, kind: str, keys: Keys, entry: dict[str, Any], case_s: float) -> Window:
        if (text := f"{kind} {entry}") not in self._checked:
            self._checked[text] = self._file.validate(_KINDS[kind], entry, keys)
        window = self._checked[text]
        if window.trigger or "summary" in entry:
            raise self._file.error(keys, "a case goes by the clock. Move when, while and summary out of it.")
        if window.at_s + (window.for_s or getattr(window, "within_s", None) or 0.01) > case_s + _SLACK_S:
            raise self._file.error(keys, f"this lasts beyond its case's {case_s:g} s. Lengthen the case.")
        return window

    def _filled(self, keys: Keys, table: Mapping[str, Any]) -> dict[str, Any]:
        return {key: self._text((*keys, key), item) for key, item in table.items()}

    def _text(self, keys: Keys, text: Any) -> Any:
        """A placeholder that stands alone keeps its type, so that it can give a time."""
        if not (self._words and isinstance(text, str)):
            return text

        def meant(found: re.Match[str]) -> Any:
            if found[1] not in self._words:
                raise self._file.error(keys, f'there is no value "{found[1]}". {hint(found[1], self._words)}')
            return self._words[found[1]]

        alone = _PLACEHOLDER.fullmatch(text)
        return meant(alone) if alone else _PLACEHOLDER.sub(lambda found: str(meant(found)), text)
