from pathlib import Path
from typing import Annotated

import typer

from emulator.errors import InputError

_MOST_SETTINGS = 15
_WIDEST_VALUE = 40


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="Run folders. The first is the baseline.")
    ],
    out: Annotated[Path | None, typer.Option(help="Also write a page (.html) or a table (.csv).")] = None,
) -> None:
    """Lay run folders side by side."""
    from emulator.files.output import check_output
    from emulator.studies import compare as comparing
    from emulator.studies.figures import LABELS
    from emulator.studies.report.comparison import figure_rows, write_comparison_page

    writers = {".html": write_comparison_page, ".csv": comparing.write_comparison_csv}
    if out and out.suffix.lower() not in writers:
        raise InputError(f"{out}: a comparison is written as .html or .csv. Give one of those endings.")
    comparison = comparing.compare(folders)
    if out:
        check_output(out, [path for folder in folders for path in _own_files(folder)])
        writers[out.suffix.lower()](out, comparison)
    # Two strategies differ in all their parameters, which says nothing.
    keys = [key for key, values in comparison.settings.items() if all(values) or ".parameters." not in key]
    settings = [[key, *map(_shortened, comparison.settings[key])] for key in keys[:_MOST_SETTINGS]]
    head = [["", *comparison.names], ["Status", *comparison.statuses]]
    _show([*head, *settings, *figure_rows(comparison, LABELS)])
    for verdict in comparison.life_verdicts():
        typer.echo(verdict)
    if more := len(comparison.settings) - len(settings):
        typer.echo(f"Not shown: {more} more of the keys that differ. A file from --out has them all.")
    if out:
        typer.echo(f"Wrote {out}")


def _own_files(folder: Path) -> list[Path]:
    return [folder / "report.html", folder / "days.csv", *folder.glob("tests/*")]


def _shortened(value: str) -> str:
    return (value or "–") if len(value) <= _WIDEST_VALUE else "..." + value[3 - _WIDEST_VALUE :]


def _show(rows: list[list[str]]) -> None:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
