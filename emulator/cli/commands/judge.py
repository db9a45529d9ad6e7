"""`cellrig judge`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emulator.cli.options import ReadOption, number_option, table_options
from emulator.errors import InputError

if TYPE_CHECKING:
    from emulator.analysis.judging.verdict import Verdict
    from emulator.scenario.judge_section import JudgeSection


def judge(
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA",
            help="A table with time_s, current_a, voltage_v, and any of sensor_soc_ah or sensor_soc_pct, "
            "sensor_soh_pct and sensor_sof; a run folder; or a CAN log.",
        ),
    ],
    capacity_ah: Annotated[float, number_option("The battery's nominal capacity.")],
    after: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help='Judge from then on: a duration such as "30 min", or "first empty".'
        ),
    ] = None,
    amplitude_ah: Annotated[float | None, number_option("Of the band; 10 Ah for each 225 Ah.")] = None,
    start_ah: Annotated[
        float | None, number_option("The charge at the start, if the log never reaches empty.", 0)
    ] = None,
    health_pct: Annotated[float | None, number_option("The battery's true health, if known.", 1, 200)] = None,
    empty_v: Annotated[float | None, number_option("Where the battery is empty; 1.75 V a cell.")] = None,
    sof_tolerance_v: Annotated[
        float | None, number_option("A pulse this near to its floor may be called either way.", 0)
    ] = None,
    pct_of_health: Annotated[
        bool, typer.Option("--pct-of-health", help="The sensor's percent is of its SOH times the capacity.")
    ] = False,
    signal_map: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a CAN log: which signals of a DBC file to take.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a report.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    read: ReadOption = None,
) -> None:
    """Judge a battery sensor's log: its charge, its promise of a start, and its health."""
    import json

    from emulator.analysis.judging import verdict as judging
    from emulator.analysis.judging.logs import Battery, read_trial
    from emulator.files.output import check_output
    from emulator.scenario.judge_section import check_moment

    try:
        if after is not None:
            check_moment(after)
    except ValueError as error:
        raise InputError(f"--after: {error}") from None
    if out is not None:
        if out.suffix.lower() not in (".html", ".htm"):
            raise InputError(f'--out {out}: the report is a web page. End its name with ".html".')
        check_output(out, [data, signal_map])
    flags = {
        "after": after,
        "amplitude_ah": amplitude_ah,
        "sof_tolerance_v": sof_tolerance_v,
        "start_ah": start_ah,
        "health_pct": health_pct,
    }
    terms = _own_terms(data).model_copy(update={key: flag for key, flag in flags.items() if flag is not None})
    battery = Battery(capacity_ah, empty_v, pct_of_health)
    verdict = judging.judge(read_trial(data, battery, terms, table_options(read), signal_map))
    _refuse_if_unjudged(data, verdict)
    if out is not None:
        _write_report(out, data, verdict)
    typer.echo(json.dumps(verdict.as_data(), indent=2) if as_json else _as_text(data, verdict))
    for warning in verdict.warnings:
        typer.echo(str(warning), err=as_json)
    raise typer.Exit(0 if verdict.passed else 1)


def _own_terms(data: Path) -> "JudgeSection":
    """A run folder's `[judge]` table, so that it is judged as its run was."""
    from emulator.files.toml.file import TomlFile, read_toml
    from emulator.results.run_folder import SCENARIO
    from emulator.scenario.judge_section import JudgeSection

    scenario = data / SCENARIO
    table = read_toml(scenario).data.get("judge", {}) if scenario.is_file() else {}
    return TomlFile.from_data(table if isinstance(table, dict) else {}, f"{scenario} [judge]").validate(
        JudgeSection
    )


def _refuse_if_unjudged(data: Path, verdict: "Verdict") -> None:
    if verdict.lacks_reference:
        raise InputError(
            f"{data}: the battery never reaches empty, {verdict.trial.empty_v:g} V, so there is no reference for its "
            "charge. End the test with a slow discharge to empty, or state the starting charge with --start-ah."
        )
    if verdict.passed is None:
        raise InputError(f"{data}: {verdict.cause}")


def _as_text(data: Path, verdict: "Verdict") -> str:
    from emulator.results.warnings import with_count

    lines = [f"{data}: {with_count('passed' if verdict.passed else 'failed', len(verdict.warnings))}"]
    lines += [f"  {name.upper():<6}{one.outcome:<12}{one.message}" for name, one in verdict.findings.items()]
    return "\n".join([*lines, *(f"  Note  {note}" for note in verdict.notes)])


def _write_report(out: Path, data: Path, verdict: "Verdict") -> None:
    from emulator.report import page
    from emulator.report.judge_page import figure_cards, verdict_blocks
    from emulator.results.warnings import with_count

    count = len(verdict.warnings)
    headline = (
        page.verdict("warning" if count else "passed", with_count("Passed", count))
        if verdict.passed
        else page.verdict("failed", with_count("Failed", count), verdict.cause)
    )
    cards = list(figure_cards(verdict.findings["soc"].figures))
    blocks = [
        headline,
        page.notes(map(str, verdict.warnings)),
        page.cards(cards) if cards else None,
        page.section("Criteria", *verdict_blocks(verdict)),
    ]
    page.write_page(
        out, f"The sensor in {data.name}", blocks, f"A battery of {verdict.trial.capacity_ah:g} Ah"
    )
