"""A fleet's distribution of lives, and what explains it."""

from collections.abc import Iterator

import numpy as np

from emulator.report import page
from emulator.report.page import Cell, Html, Level, Trace, number
from emulator.studies.figures import LABELS, LIFE, TRAITS
from emulator.studies.fleet import SHARES, Fleet, with_interval
from emulator.studies.folder import FLEET
from emulator.studies.report.runs import MOST_ROWS
from emulator.studies.report.trade_off import MOST_COLOURS
from emulator.studies.results import Results, column
from emulator.studies.statistics import CONFIDENCE, fewest_for_interval

_PCT = f"{100 * CONFIDENCE:g} %"
_MOST_POINTS = 5000


def blocks(results: Results, fleets: list[Fleet]) -> Iterator[Html]:
    if not fleets:
        return
    headers = ["Fleet", "Trucks", "B10 (years)", "Median (years)", "B10 if lognormal (years)"]
    levels = [Level(100 * SHARES["b10"], "B10"), Level(100 * SHARES["median"], "median")]
    curves = [_worn_out(fleet) for fleet in fleets[:MOST_COLOURS]]
    yield page.section(
        "Lifetime distribution",
        page.table(headers, map(_estimates, fleets[:MOST_ROWS])),
        page.figure(curves, LABELS[LIFE], "Cells worn out (%)", levels=levels, y_range=(0, 102)),
        page.notes(_remarks(results, fleets)),
        page.paragraph(page.link(FLEET, FLEET), " has these figures."),
    )
    keys = [one.key for one in results.design.spreads]
    first, *others = fleets[:MOST_COLOURS]
    yield page.section(
        "What explains the life",
        page.paragraph(f"With {first.label}:") if first.label else None,
        _explanation(first, keys),
        *(page.details(f"With {fleet.label}", _explanation(fleet, keys)) for fleet in others),
    )


def _estimates(fleet: Fleet) -> list[Cell]:
    estimates = (*fleet.quantiles.values(), fleet.lognormal_b10)
    return [fleet.label or "all", len(fleet.trucks), *map(with_interval, estimates)]


def _worn_out(fleet: Fleet) -> Trace:
    lives = np.sort(fleet.lives_years)
    return page.line(np.append(lives[0], lives), np.linspace(0, 100, len(lives) + 1), fleet.label, steps=True)


def _remarks(results: Results, fleets: list[Fleet]) -> Iterator[str]:
    yield (
        f"B10 is the age by which a tenth of the cells are worn out. In brackets are {_PCT} intervals. They cover "
        "the chance of which trucks were drawn, and not the error of the ageing model or of the spreads given."
    )
    fewest, needed = min(len(fleet.trucks) for fleet in fleets), fewest_for_interval(SHARES["b10"])
    if fewest < needed:
        yield (
            f"A fleet of {fewest} is too small to bound B10 from below (?), which takes {needed} trucks; the median "
            f"takes {fewest_for_interval(SHARES['median'])}. The same command with more --samples adds to this study."
        )
    yield "The last column holds only if lives are lognormal, which those of a fleet on unlike routes are not."
    if missing := len(results.entries) - sum(len(fleet.trucks) for fleet in fleets):
        yield (
            f"Left out for want of a life: {missing:,} of {len(results.entries):,} runs. "
            "If those had the hardest duty, these figures are too good."
        )


def _explanation(fleet: Fleet, keys: list[str]) -> Html:
    return page.columns(_traits(fleet), _causes(fleet, keys) if keys else None)


def _traits(fleet: Fleet) -> Html:
    if not (traits := fleet.traits()):
        return page.paragraph(
            "These trucks are too few, or too alike, to relate their driving to their life."
        )
    rows = [
        [
            TRAITS[key],
            with_interval(one, 2),
            "rises" if one.low > 0 else "falls" if one.high < 0 else "unclear",
        ]
        for key, one in traits.items()
    ]
    strongest, trucks = next(iter(traits)), fleet.trucks[:_MOST_POINTS]
    labels = [f"run {truck.point.number}" for truck in trucks]
    cloud = page.scatter(column(trucks, strongest), column(trucks, LIFE), labels=labels)
    return page.group(
        page.figure(
            [cloud], TRAITS[strongest], LABELS[LIFE], title="The trait that goes most closely with life"
        ),
        page.table(["Driving trait", "Rank correlation", "Life"], rows),
        page.paragraph("Traits go together, so a correlation does not show which of them does the harm."),
    )


def _causes(fleet: Fleet, keys: list[str]) -> Html:
    if (found := fleet.shares(keys)) is None:
        return page.paragraph(
            "These trucks are too few, or too alike, to tell the drawn keys' effects apart."
        )
    shares, explained_pct = dict(sorted(found[0].items(), key=lambda pair: -pair[1].variance_pct)), found[1]
    sizes_pct = [round(share.variance_pct, 1) for share in shares.values()]
    bars = page.bars(list(shares), sizes_pct, horizontal=True) | {"texttemplate": "%{x:.1f}"}
    rows = [
        [key, number(share.variance_pct, 1), "yes" if share.p_value < 1 - CONFIDENCE else "no"]
        for key, share in shares.items()
    ]
    return page.group(
        page.figure([bars], "Share of the variance in log life (%)", title="What was drawn"),
        page.table(["Key", "Share (%)", f"Beyond chance, at {_PCT}"], rows),
        page.paragraph(
            f"A linear model of all these keys explains {explained_pct:.0f} % of the variance. "
            "A key's share is what the model loses without it, so the shares need not add up to that."
        ),
    )
