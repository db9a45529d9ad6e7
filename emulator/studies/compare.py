"""Run folders side by side: the input files and keys in which they differ, and their figures."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.files.output import write_csv
from emulator.files.toml.file import read_toml
from emulator.report.run import Run
from emulator.results import run_folder
from emulator.results.kept_inputs import read_inputs
from emulator.studies.figures import LIFE, figures_of, in_order
from emulator.studies.ranking import life_of, verdicts

_NOT_SETTINGS = ("name", "description", "origin")


@dataclass(frozen=True)
class Comparison:
    """Each list has an item for each run."""

    names: list[str]
    runs: list[Run]
    settings: dict[str, list[str]]
    figures: dict[str, list[float | None]]

    @property
    def statuses(self) -> list[str]:
        return [run.text("status") for run in self.runs]

    def life_verdicts(self) -> list[str]:
        lives = [
            life_of(name, years, run.entry("life_variants").values)
            for name, run in zip(self.names, self.runs, strict=True)
            if (years := run.number(LIFE)) and run.text("status") in ("passed", "failed")
        ]
        return list(verdicts(lives))


def compare(folders: Sequence[Path]) -> Comparison:
    if len(folders) < 2:
        raise InputError("Name at least two run folders, as in: cellrig compare runs/first runs/second")
    runs = [_read(folder) for folder in folders]
    settings = [_settings(folder) for folder in folders]
    by_key = {key: [one.get(key, "") for one in settings] for each in settings for key in each}
    figures = [_figures(run) for run in runs]
    return Comparison(
        _names(folders),
        runs,
        _other_inputs(folders) | {key: values for key, values in by_key.items() if len(set(values)) > 1},
        {key: [one.get(key) for one in figures] for key in in_order({key for one in figures for key in one})},
    )


def write_comparison_csv(path: Path, comparison: Comparison) -> None:
    """A row for each run, as in results.csv."""
    first = {"run": comparison.names, **comparison.settings, "status": comparison.statuses}
    write_csv(path, first | {key: values for key, values in comparison.figures.items() if key not in first})


def change_pct(first: float | None, other: float | None) -> float | None:
    return 100 * (other - first) / abs(first) if first and other is not None else None


def _read(folder: Path) -> Run:
    if not any((folder / name).is_file() for name in (run_folder.SUMMARY, run_folder.STATE)):
        raise InputError(
            f"{folder}: this is not a run folder: it has no {run_folder.SUMMARY}. "
            "Name the --out of a run, or a folder under a study's runs/."
        )
    run = Run(folder)
    if (run.number("format") or 0) > run_folder.FORMAT:
        raise InputError(f"{folder}: a newer cellrig wrote this run. Upgrade this one.")
    return run


def _figures(run: Run) -> dict[str, float]:
    try:
        if run.text("status"):
            return figures_of(run.values)
    except (KeyError, TypeError, AttributeError, ArithmeticError, ValueError):
        pass
    raise InputError(
        f'{run.folder / run_folder.SUMMARY}: this file is damaged. Rebuild it with "cellrig report {run.folder}".'
    )


def _settings(folder: Path) -> dict[str, str]:
    path = folder / run_folder.SCENARIO
    return dict(_flattened(read_toml(path).data, "")) if path.is_file() else {}


def _other_inputs(folders: Sequence[Path]) -> dict[str, list[str]]:
    """Give the start of the hash of each file whose content differs between runs that have it."""
    found: dict[str, list[str]] = {}
    for place, folder in enumerate(folders):
        for kept in read_inputs(folder):
            hashes = found.setdefault(f"{kept.name} ({kept.key})", [""] * len(folders))
            hashes[place] += f"{' ' if hashes[place] else 'sha256 '}{(kept.sha256 or 'none')[:8]}"
    return {name: hashes for name, hashes in found.items() if len(set(hashes) - {""}) > 1}


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            value = {str(place): item for place, item in enumerate(value, start=1)}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif name not in _NOT_SETTINGS or (prefix and name == "name"):
            yield prefix + name, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _names(folders: Sequence[Path]) -> list[str]:
    """As few of each path's last parts as tell them apart."""
    paths = [Path(os.path.normpath(folder.absolute())).parts for folder in folders]
    for count in range(1, max(map(len, paths)) + 1):
        if len({path[-count:] for path in paths}) == len(set(paths)):
            break
    return [Path(*path[-count:]).as_posix() for path in paths]
