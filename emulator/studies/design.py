"""Which runs a study has: every point of a grid, for each of a number of samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field

from emulator.assembly import VIRTUAL_BENCH
from emulator.errors import InputError
from emulator.files.limits import MAX_SWEEP_RUNS
from emulator.files.toml.file import Override, TomlFile, parse_override, read_toml
from emulator.files.toml.syntax import plain
from emulator.scenario.check import check_run
from emulator.scenario.scenario import Scenario, read_scenario, scenario_path
from emulator.scenario.sections import ScenarioFile
from emulator.studies.variation import (
    Value,
    Variation,
    from_file,
    from_flag,
    functions_in,
    shown_text,
    stream,
    value_text,
)
from emulator.user_code.function_object import FunctionName
from vehicle_models.records import Parameters

_MOST_PROBES = 16
_MOST_TRIES = 200


class SweepSection(Parameters):
    samples: int | None = Field(default=None, ge=1, le=MAX_SWEEP_RUNS)
    """How many to draw."""
    vary: dict[str, Any] = Field(default_factory=dict)
    """For each scenario key, a list of values or a distribution."""


@dataclass(frozen=True)
class Point:
    number: int
    """From 1."""
    sample: int
    """From 1. Points that share it have the same draws."""
    values: Mapping[str, Value]

    def label(self, keys: Sequence[str]) -> str:
        return ", ".join(f"{key} = {shown_text(self.values[key].shown)}" for key in keys)


@dataclass(frozen=True)
class Design:
    file: TomlFile
    settings: tuple[Override, ...]
    variations: tuple[Variation, ...]
    samples: int | None
    seed: int
    is_on_disk: bool = True

    def __len__(self) -> int:
        return self.grid_size * (self.samples or 1)

    @cached_property
    def grid(self) -> list[Variation]:
        return [one for one in self.variations if not one.distribution]

    @cached_property
    def spreads(self) -> list[Variation]:
        return [one for one in self.variations if one.distribution]

    @cached_property
    def grid_size(self) -> int:
        return math.prod(len(one.values) for one in self.grid)

    @cached_property
    def functions(self) -> list[FunctionName]:
        """The function objects that are among its strategies."""
        varied = [value.value for one in self.variations for value in one.values]
        return list(functions_in([self.file.data, *(one.value for one in self.settings), *varied]))

    def setting_texts(self) -> list[str]:
        """Give the fixed keys as they are written after --set. A stored study is known by these."""
        return [
            place.removeprefix("--set ")
            if place.startswith("--set ")
            else f"{key}={value_text(plain(value))}"
            for key, value, place in self.settings
        ]

    def points(self) -> Iterator[Point]:
        return map(self.point, range(1, len(self) + 1))

    def point(self, number: int) -> Point:
        """The last key of the grid changes fastest, and the sample slowest: more samples only add runs."""
        sample, values = number - 1, {}
        for one in reversed(self.grid):
            sample, place = divmod(sample, len(one.values))
            values[one.key] = one.values[place]
        drawn = {key: draws[sample] for key, draws in self._draws.items()}
        return Point(number, sample + 1, dict(reversed(values.items())) | drawn)

    def load(self, point: Point) -> Scenario:
        places = {one.key: one.place for one in self.variations}
        varied = [
            Override(key, one.value, _place(key, one, places.get(key, "")))
            for key, one in point.values.items()
        ]
        return read_scenario(self.file.path if self.is_on_disk else self.file.data, [*self.settings, *varied])

    def probe(self) -> list[Scenario]:
        """Valid points with each listed name among them. Refuses a study in which no point seems to be valid."""
        valid, errors = list[Scenario](), list[InputError]()
        covering = dict.fromkeys(self._covering_numbers())
        others = (stream(0, "probes").permutation(len(self))[:_MOST_TRIES] + 1).tolist()
        for number in covering | dict.fromkeys(others):
            if valid and number not in covering:
                break
            try:
                valid.append(check_run(self.load(self.point(number)), VIRTUAL_BENCH).accepted().scenario)
            except InputError as error:
                errors.append(error)
        if not valid:
            # A mistyped key is what all the points have in common.
            raise next((error for error in errors if "unknown key" in str(error)), errors[0])
        return valid

    def _covering_numbers(self) -> Iterator[int]:
        named = [one for one in self.variations if any(isinstance(value.shown, str) for value in one.values)]
        for turn in range(min(max((len(one.values) for one in named), default=1), _MOST_PROBES)):
            place = turn % (self.samples or 1)
            for one in self.grid:
                place = place * len(one.values) + turn % len(one.values)
            yield place + 1

    @cached_property
    def _draws(self) -> dict[str, list[Value]]:
        count = self.samples or 0
        draws = {one.key: one.draw(self.seed, count) for one in self.spreads}
        if count and all(one.key != "seed" for one in self.variations):
            seeds = stream(self.seed, "seed").integers(2**31, size=count).tolist()
            draws["seed"] = [Value(seed, seed) for seed in seeds]
        return draws


def _place(key: str, value: Value, given_at: str) -> str:
    return f"--vary {key}={shown_text(value.shown)}" if given_at.startswith("--vary") else given_at


def read_design(
    source: str | Path, vary: Sequence[str] = (), settings: Sequence[str] = (), samples: int | None = None
) -> Design:
    return make_design(source, list(map(from_flag, vary)), list(map(parse_override, settings)), samples)


def make_design(
    source: str | Path | Mapping[str, Any],
    vary: Sequence[Variation],
    settings: Sequence[Override],
    samples: int | None,
) -> Design:
    """The scenario's `[sweep]` table, with the rest laid over it. A key that is set no longer varies."""
    file = (
        TomlFile.from_data(source, "scenario")
        if isinstance(source, Mapping)
        else read_toml(scenario_path(source))
    )
    table = file.validate(SweepSection, under=["sweep"])
    set_keys = {setting.key for setting in settings}
    variations = {one.key: one for one in _in_file(file, table.vary) if one.key not in set_keys}
    flagged = set[str]()
    for one in vary:
        if one.key in flagged | set_keys:
            raise InputError(f"{one.place}: {one.key} is given twice. Give it one --vary or one --set.")
        flagged.add(one.key)
        variations[one.key] = one
    count = table.samples if samples is None else samples
    seed, is_on_disk = _seed(file, settings), not isinstance(source, Mapping)
    design = Design(file, tuple(settings), tuple(variations.values()), count, seed, is_on_disk)
    _check(design)
    return design


def _in_file(file: TomlFile, table: Mapping[str, Any], under: tuple[str, ...] = ()) -> Iterator[Variation]:
    for name, given in table.items():
        keys = (*under, name)
        if isinstance(given, dict):
            yield from _in_file(file, given, keys)
        else:
            place = file.where("sweep", "vary", *keys)
            yield from_file(".".join(keys), given, place, file.path.parent.resolve())


def _seed(file: TomlFile, settings: Sequence[Override]) -> int:
    changed = replace(file)
    for setting in settings:
        if setting.key == "seed":
            changed.override(setting)
    field = ScenarioFile.model_fields["seed"]
    seed = changed.data.get("seed", field.default)
    if type(seed) is not int or seed < 0:
        raise changed.error(["seed"], "seed must be a whole number, from 0.")
    return seed


def _check(design: Design) -> None:
    if design.samples is not None and design.samples < 1:
        raise InputError(f"--samples {design.samples}: give at least 1.")
    if not design.variations and not design.samples:
        raise InputError(
            f"{design.file.path.name}: nothing is varied. "
            "Add --vary KEY=A,B,C, as in --vary cell.soc_pct=40,55,70."
        )
    if design.spreads and not design.samples:
        raise InputError(f"{design.spreads[0].place}: say how many to draw, with --samples N.")
    if (count := design.grid_size * (design.samples or 1)) > MAX_SWEEP_RUNS:
        raise InputError(
            f"This study would have {count:,} runs, and the limit is {MAX_SWEEP_RUNS:,}. "
            "List fewer values, or draw them with choice(A, B, ...) and --samples."
        )
