"""A suite's outcomes as JUnit XML, and as one page."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from emulator.report import page
from emulator.report.page import Cell, Html, Tone
from emulator.report.sections.expectations import failure_blocks, findings_table
from emulator.results import run_folder
from emulator.results.failure_text import failure_lines
from emulator.results.warnings import OFF_NOT_CONFIRMED, may_still_flow, with_count
from emulator.scenario.bench import Bench
from emulator.testing.junit import Case, Problem, write_junit
from emulator.testing.suite import Outcome

OVERVIEW = "index.html"

_PROBLEMS: dict[str, Problem] = {
    "failed": "failure",
    "fault": "error",
    "interrupted": "error",
    "skipped": "skipped",
}
_TONES: dict[str, Tone] = {
    "fault": "failed",
    "failed": "failed",
    "interrupted": "warning",
    "passed": "passed",
    "skipped": "neutral",
}


def tally(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.status for outcome in outcomes)
    words = {"fault": "stopped by a fault"}
    said = ", ".join(f"{counts[status]} {words.get(status, status)}" for status in _TONES if counts[status])
    return with_count(said, sum(len(outcome.warnings) for outcome in outcomes))


def write_suite_junit(path: Path, outcomes: Sequence[Outcome], bench: Bench) -> None:
    write_junit(
        path, "cellrig", [_case(outcome) for outcome in outcomes], {"bmu": bench.tester.describe(bench)}
    )


def _case(outcome: Outcome) -> Case:
    file = outcome.test.scenario.file
    group = f"cellrig.{file.resolve().parent.name}" if file else "cellrig"
    lines = [
        *outcome.problems,
        *outcome.warnings,
        *(line for failure in outcome.summary.get("failures", []) for line in failure_lines(failure)),
        *([f"BMU: {outcome.summary['bmu']}"] if "bmu" in outcome.summary else []),
        *([f"Run folder: {outcome.folder}"] if outcome.folder else []),
    ]
    name = (
        outcome.folder.name
        if outcome.folder and outcome.folder.name.startswith(outcome.name)
        else outcome.name
    )
    return Case(name, group, outcome.time_s, _PROBLEMS.get(outcome.status), outcome.message, "\n".join(lines))


def write_overview(out: Path, outcomes: Sequence[Outcome], bench: Bench) -> Path:
    """What went wrong comes first."""
    ordered = sorted(outcomes, key=lambda outcome: list(_TONES).index(outcome.status))
    worst = ordered[0].status
    headline = {"passed": "Passed", "skipped": "No test ran", "interrupted": "Interrupted"}.get(
        worst, "Failed"
    )
    if any(may_still_flow(outcome.summary) for outcome in outcomes):
        worst, headline = "fault", OFF_NOT_CONFIRMED
    judged = [outcome for outcome in ordered if outcome.findings]
    blocks = [
        page.verdict("warning" if worst == "skipped" else _TONES[worst], headline, tally(outcomes)),
        page.cards(_cards(outcomes)),
        *(
            _trouble(outcome, out)
            for outcome in ordered
            if outcome.warnings or outcome.status not in ("passed", "skipped")
        ),
        page.section(
            "Tests", page.table(["Result", "Test", "Time (s)", "About"], (_row(one, out) for one in ordered))
        ),
        page.section("What was measured", *map(_measured, judged)) if judged else None,
    ]
    return page.write_page(
        out / OVERVIEW, "Test results", blocks, subtitle=f"BMU: {bench.tester.describe(bench)}"
    )


def _cards(outcomes: Sequence[Outcome]) -> list[page.Card]:
    ran = [outcome for outcome in outcomes if outcome.status != "skipped"]
    met = [finding["passed"] for outcome in ran for finding in outcome.findings]
    return [
        page.Card("Tests passed", f"{sum(one.status == 'passed' for one in ran)} of {len(ran)}"),
        page.Card("Expectations met", f"{sum(met)} of {len(met)}"),
        page.Card("Simulated", page.duration(sum(one.summary.get("simulated_s", 0) for one in ran))),
        page.Card("Took", page.duration(sum(one.time_s for one in ran))),
    ]


def _trouble(outcome: Outcome, out: Path) -> Html:
    description = outcome.test.scenario.settings.description
    return page.section(
        outcome.name,
        page.paragraph(description) if description else None,
        page.notes([*outcome.problems, *outcome.warnings]),
        *failure_blocks(outcome.summary.get("failures", [])[:1]),
        page.paragraph(link) if (link := _report_link("Report, with plots", outcome, out)) else None,
    )


def _row(outcome: Outcome, out: Path) -> list[Cell]:
    skipped = outcome.status == "skipped"
    return [
        page.badge(outcome.status, _TONES[outcome.status]),
        _report_link(outcome.name, outcome, out) or outcome.name,
        None if skipped else page.number(outcome.time_s, 2),
        outcome.message if skipped else outcome.test.scenario.settings.description,
    ]


def _measured(outcome: Outcome) -> Html:
    met = sum(finding["passed"] for finding in outcome.findings)
    return page.details(
        f"{outcome.name}: {met} of {len(outcome.findings)} met", findings_table(outcome.findings)
    )


def _report_link(text: str, outcome: Outcome, out: Path) -> Html | None:
    if outcome.folder is None or not (report := outcome.folder / run_folder.REPORT).is_file():
        return None
    return page.link(text, report.relative_to(out).as_posix())
