"""How the runs ended, each of them in a table, and what is needed to repeat the study."""

from collections import Counter
from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Card, Cell, Html, Tone, number
from emulator.results.life import life_cell
from emulator.results.run_folder import SUMMARY
from emulator.studies.figures import FUEL, HEADLINES, LABELS, LIFE
from emulator.studies.folder import RESULTS, run_path
from emulator.studies.results import Entry, Results, column, life_span
from emulator.studies.variation import shown_text, value_text
from emulator.version import own_version

MOST_ROWS = 300
_MOST_LISTED = 12
_TONES: dict[str, Tone] = {"passed": "passed", "pending": "neutral"}


def overview(results: Results) -> Iterator[Html]:
    count = f"{len(results.entries):,} run{'s' * (len(results.entries) != 1)}"
    if results.stopped_by:
        yield page.verdict("warning", f"Stopped before the end of its {count}", results.tally())
    else:
        tone: Tone = "failed" if not results.passed else "warning" if results.warnings() else "passed"
        yield page.verdict(tone, count, results.tally())
    if warnings := page.notes(results.warnings()):
        yield warnings
    spans = [_span(results.having(key), key) for key in HEADLINES if results.having(key)]
    if spans:
        yield page.cards(spans[:4])


def blocks(results: Results) -> Iterator[Html]:
    if causes := list(results.causes().items()):
        rows: list[list[Cell]] = [
            [_some(numbers), page.badge(status, "failed"), cause]
            for (status, cause), numbers in causes[:MOST_ROWS]
        ]
        yield page.section("What went wrong", page.table(["Runs", "Status", "Cause"], rows))
    figures = [key for key in HEADLINES if results.having(key)][:5]
    more = f"These are the first {MOST_ROWS}. " if len(results.entries) > MOST_ROWS else ""
    yield page.section(
        "Runs",
        runs_table(results, results.entries, figures),
        page.paragraph(more, page.link(RESULTS, RESULTS), " has every run and every figure."),
    )
    counts = Counter(note for entry in results.entries for note in entry.row.notes)
    if counts:
        said = (f"In {count:,} of the runs: {note}" for note, count in counts.most_common(_MOST_LISTED))
        yield page.section("Notes", page.notes(said))
    yield _setup(results)


def runs_table(results: Results, entries: list[Entry], figures: list[str]) -> Html:
    keys = [one.key for one in results.design.variations]
    headers = ["Run", "Status", *(LABELS[key] for key in figures), *map(_breakable, keys)]
    return page.table(headers, [_cells(entry, keys, figures) for entry in entries[:MOST_ROWS]])


def _cells(entry: Entry, keys: list[str], figures: list[str]) -> list[Cell]:
    point, row = entry
    name = str(row.number)
    return [
        page.link(name, f"{run_path(row.number)}/{SUMMARY}") if row.is_settled else name,
        page.badge(row.status, _TONES.get(row.status, "failed")),
        *(_figure(row.figures if row.is_whole else {}, key) for key in figures),
        *(shown_text(point.values[key].shown) for key in keys),
    ]


def _figure(figures: dict[str, float], key: str) -> str:
    return life_cell(figures) if key == LIFE else number(figures.get(key), 2 if key == FUEL else None)


def _breakable(key: str) -> str:
    return key.replace(".", ".\N{ZERO WIDTH SPACE}")


def _span(entries: list[Entry], key: str) -> Card:
    label, _, unit = HEADLINES[key].rstrip(")").partition(" (")
    if key == LIFE:
        span, doubt = life_span(entries)
        return Card(label, span, unit, doubt)
    values = column(entries, key)
    return Card(label, " to ".join(dict.fromkeys(map(number, (values.min(), values.max())))), unit)


def _some(numbers: list[int]) -> str:
    more = f" and {len(numbers) - _MOST_LISTED:,} more" if len(numbers) > _MOST_LISTED else ""
    return ", ".join(map(str, numbers[:_MOST_LISTED])) + more


def _setup(results: Results) -> Html:
    design = results.design
    drawn = {"Samples": str(design.samples), "Seed": str(design.seed)} if design.samples else {}
    known = drawn | {"Set": "; ".join(design.setting_texts()) or None, "cellrig": own_version()}
    return page.section(
        "Set-up",
        page.columns(
            page.table(["Key", "Values"], [[one.key, str(one)] for one in design.variations]),
            page.facts(known),
        ),
        page.details(design.file.path.name, page.code(design.file.text or value_text(design.file.data))),
    )
