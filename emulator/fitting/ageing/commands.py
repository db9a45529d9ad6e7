"""`cellrig cell fit-ageing` and `cellrig cell age`: from files to files, and the lines to print."""

import re
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emulator.errors import InputError, RunWarning
from emulator.files.law_file import LawFile, law_path, law_text, read_law
from emulator.files.output import check_output, keep_old, replacing, write_csv
from emulator.files.tables.table import Table, TableOptions
from emulator.fitting.ageing.checkups import Checkups, joined, predict
from emulator.fitting.ageing.fit import LEAST_CAPACITY, FittedLaw, errors_when_left_out, fit_law
from emulator.fitting.ageing.table import read_checkups
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_DAY

_WIDTH = 110
_MOST_SERIES = 30
_LEAST_LOSS = 0.01
_POOR_POINTS, _POOR_SHARE = 0.5, 0.25
_COMMA_NUMBER = re.compile(r"[+-]?(\d+|\d{1,3}(\.\d{3})+),\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


class _Source(NamedTuple):
    checkups: Checkups
    columns: dict[str, Any]
    """What `cell age` writes before its own columns."""
    lines: list[str]
    chemistry: str = ""


def fit_files(paths: Sequence[Path], out: Path, options: TableOptions | None = None) -> list[str]:
    if out.suffix.lower() != ".toml":
        raise InputError(f"{out}: an ageing law is a TOML file. Give --out a name that ends in .toml.")
    check_output(out, paths)
    sources = {path: _read(path, options) for path in dict.fromkeys(paths)}
    for path, source in sources.items():
        if np.isnan(source.checkups.capacity).all():
            raise InputError(
                f"{path}: there is no column capacity with values to fit. Add it, or name it with "
                "--read capacity=HEADER."
            )
    checkups = joined([source.checkups for source in sources.values()])
    if not (checkups.capacity[_later(checkups)] >= LEAST_CAPACITY).any():
        raise InputError(
            f"{paths[0]}: no check-up after the first has {100 * LEAST_CAPACITY:.0f} % of the capacity or more, "
            "so there is nothing to fit. Add later rows, each with the capacity that is left."
        )
    fitted = fit_law(checkups)
    chemistries = {source.chemistry for source in sources.values()} - {""}
    if len(chemistries) > 1:
        raise InputError(f"These runs are of {' and '.join(sorted(chemistries))} cells. Fit each on its own.")
    said = {"origin": _origin(list(sources), checkups, fitted), "chemistry": "".join(chemistries)}
    law = fitted.law.model_copy(update=said)
    lines = [line for source in sources.values() for line in source.lines]
    lines += _fit_lines(checkups, fitted)
    return [*lines, *_write(out, law_text(law).encode())]


def age_file(name: str, path: Path, out: Path, options: TableOptions | None = None) -> list[str]:
    law = read_law(name, Path())
    check_output(out, [path, law_path(name, Path())])
    checkups, columns, lines, _ = _read(path, options)
    from_new = predict(law, law.early, replace(checkups, first=np.full_like(checkups.first, -1)))
    ours = {
        "model_capacity": np.maximum(from_new.capacity, 0).round(5),
        "model_early_loss": from_new.early_loss.round(5),
        "model_resistance": from_new.resistance.round(5),
    }
    with tempfile.TemporaryDirectory() as folder:
        write_csv(Path(folder, "aged.csv"), {key: columns[key] for key in columns if key not in ours} | ours)
        written = _write(out, Path(folder, "aged.csv").read_bytes())
    if (most := from_new.early_loss.max()) > _LEAST_LOSS / 10:
        lines.append(
            f"Up to {100 * most:.1f} points of the loss are model_early_loss, which a run does not simulate."
        )
    return [*lines, *_error_lines(law, checkups), *_outside_lines(law, checkups), *written]


def _read(path: Path, options: TableOptions | None) -> _Source:
    if not path.is_dir():
        checkups, table = read_checkups(path, options)
        notes = [f"{path.name}: {note}" for note in table.notes]
        return _Source(checkups, _own_columns(table), [*notes, *map(str, table.warnings)])
    from emulator.fitting.ageing.runs import read_run

    checkups, tests, chemistry, warnings = read_run(path)
    columns = {
        "run": [checkups.names[series] for series in checkups.series],
        "days": [round(test["time_s"] / S_PER_DAY, 3) for test in tests],
        "full_cycles": checkups.exposure.flows.full_cycles.sum(axis=1).round(2),
        "capacity_ah": [test["capacity_ah"] for test in tests],
        "capacity": checkups.capacity.round(5),
    }
    return _Source(checkups, columns, list(map(str, warnings)), chemistry)


def _own_columns(table: Table) -> dict[str, Any]:
    """The cells stay as they were written, but for a decimal comma, which a CSV file cannot well have."""
    found: dict[str, Any] = {}
    has_commas = any(
        _COMMA_NUMBER.fullmatch(text := str(cell).strip()) and not _THOUSANDS.fullmatch(text)
        for name, cells in zip(table.header, table.cells, strict=True)
        if name in table.titles.values()
        for cell in cells
    )
    for name, cells in zip(table.header, table.cells, strict=True):
        if name or any(str(cell).strip() for cell in cells):
            while name in found:
                name += " "
            found[name] = [_pointed(cell) if has_commas and isinstance(cell, str) else cell for cell in cells]
    return found


def _pointed(text: str) -> str:
    return text.strip().replace(".", "").replace(",", ".") if _COMMA_NUMBER.fullmatch(text.strip()) else text


def _write(out: Path, content: bytes) -> list[str]:
    kept = keep_old(out) if out.is_file() and out.stat().st_size and out.read_bytes() != content else None
    with replacing(out) as draft:
        draft.write_bytes(content)
    return [f"Wrote {out}", *([f"The old {out.name} is kept as {kept}."] if kept else [])]


def _later(checkups: Checkups) -> np.ndarray:
    """Give the rows that can show a loss."""
    is_aged = checkups.exposure.stays.years.sum(axis=1) > 0
    return np.asarray(is_aged & (checkups.first != np.arange(len(is_aged))) & ~np.isnan(checkups.capacity))


def _origin(paths: list[Path], checkups: Checkups, fitted: FittedLaw) -> str:
    names = ", ".join(path.resolve().name for path in paths)
    open_topics = f" Assumed, because they say little of it: {'; '.join(fitted.undetermined)}."
    said = f"Fitted to {_later(checkups).sum():,} check-ups in {len(checkups.names)} series, from {names}."
    return said + (open_topics if fitted.undetermined else "")


def rms_points(errors: Floats) -> float:
    known = errors[~np.isnan(errors)]
    return float(100 * np.sqrt(np.mean(known**2))) if known.size else np.nan


def _fit_lines(checkups: Checkups, fitted: FittedLaw) -> Iterator[str]:
    law, later = fitted.law, _later(checkups)
    found = predict(law, law.early, checkups)
    errors, measured = found.capacity - checkups.capacity, np.unique(checkups.series[later])
    columns = {"Fitted": errors}
    if 3 <= len(measured) <= _MOST_SERIES:
        columns["Left out"] = errors_when_left_out(checkups)
    width = max(len(checkups.names[one]) for one in measured[:_MOST_SERIES])
    yield "Error in capacity, in points RMS" + (", also by a fit without that series" * (len(columns) - 1))
    yield f"  {'':{width}}  {'Lost (%)':>8}" + "".join(f"{title:>10}" for title in columns)
    for one in measured[:_MOST_SERIES]:
        rows = checkups.series == one
        figures = "".join(f"{rms_points(values[rows]):10.2f}" for values in columns.values())
        yield f"  {checkups.names[one]:{width}}  {100 - 100 * np.nanmin(checkups.capacity[rows]):8.1f}{figures}"
    yield f"  {'All':{width}}  {'':8}" + "".join(f"{rms_points(one):10.2f}" for one in columns.values())
    yield from (line for line in _error_lines(law, checkups) if line.startswith("Resistance"))
    if count := np.count_nonzero(checkups.capacity < LEAST_CAPACITY):
        yield f"Not fitted: {count} check-ups below {100 * LEAST_CAPACITY:.0f} %. The law has no sudden end of life."
    if law.early:
        yield (
            f"Up to {100 * found.early_loss.max():.0f} points were lost early in shallow cycles. "
            "That is a term apart, which no projected life counts."
        )
    if fitted.undetermined:
        said = f"Not determined, and so left near what is usual for lithium cells: {'; '.join(fitted.undetermined)}."
        yield textwrap.fill(said, _WIDTH, subsequent_indent="  ")
    yield from map(str, _doubts(checkups, errors))


def _doubts(checkups: Checkups, errors: Floats) -> Iterator[RunWarning]:
    used = checkups.capacity >= LEAST_CAPACITY
    losses, missed = 1 - checkups.capacity[used], rms_points(errors[used])
    if losses.max() < _LEAST_LOSS:
        yield RunWarning(
            "little-ageing",
            f"These cells have lost at most {100 * max(losses.max(), 0):.2f} %, which a check-up's own error "
            "can be. Do not trust a life from this law; test for longer.",
        )
    if missed > max(_POOR_POINTS, _POOR_SHARE * rms_points(losses)):
        yield RunWarning(
            "poor-fit",
            f"The law misses these check-ups by {missed:.1f} points, of a loss of {rms_points(losses):.1f}. "
            "Check the units and the conditions, and that all series are of one kind of cell.",
        )


def _error_lines(law: LawFile, checkups: Checkups) -> Iterator[str]:
    found = predict(law, law.early, checkups)
    for name in ("capacity", "resistance"):
        errors = getattr(found, name) - getattr(checkups, name)
        if count := np.count_nonzero(~np.isnan(errors)):
            yield f"{name.capitalize()}: {rms_points(errors):.2f} points RMS from the {count:,} measured."


def _outside_lines(law: LawFile, checkups: Checkups) -> Iterator[str]:
    stays, flows, _ = checkups.exposure
    outside = stays.years @ ~law.tested.covers_stays(stays) + flows.full_cycles @ ~law.tested.covers_flows(
        flows
    )
    if count := np.count_nonzero(outside):
        yield f"{count:,} of {len(outside):,} rows lie outside the temperatures or rates that the law was fitted to."
