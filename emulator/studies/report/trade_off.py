"""Fuel saving against cell life, with the Pareto front."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emulator.report import page
from emulator.report.page import Html, Trace, number
from emulator.results.life import figure_text
from emulator.studies.figures import FUEL, LABELS, LIFE, WEAR
from emulator.studies.fleet import Fleet
from emulator.studies.ranking import METHOD
from emulator.studies.report.runs import MOST_ROWS, runs_table
from emulator.studies.results import Entry, Results, column, grouped
from emulator.studies.statistics import pareto_front
from vehicle_models.records import Floats
from vehicle_models.units import S_PER_DAY

MOST_COLOURS = 7
_MOST_POINTS, _MOST_BARS = 5000, 12
_HEIGHT_PX = 420
_WEEK_S = 7 * S_PER_DAY


def block(results: Results, fleets: list[Fleet]) -> Html | None:
    """Without ageing there is no life, and the charge that passed stands in for the wear."""
    cost = LIFE if results.having(FUEL, LIFE) else WEAR
    if not (entries := results.having(FUEL, cost)):
        return None
    fleets = [fleet for fleet in fleets if not np.isnan(fleet.mean_saving_pct)]
    if len(fleets) > 1 and cost == LIFE:
        front, listing = _fleets_front(fleets)
    else:
        front, listing = _runs_front(results, entries, cost)
    figure = page.figure(
        [*_clouds(results, entries[:_MOST_POINTS], cost), *front],
        LABELS[FUEL],
        LABELS[cost],
        height_px=_HEIGHT_PX,
    )
    title = "Fuel saving against cell life" if cost == LIFE else "Fuel saving against the cell's duty"
    return page.section(title, figure, page.notes(_remarks(results, entries, cost)), listing)


def verdicts_block(verdicts: list[str]) -> Html | None:
    if not verdicts:
        return None
    return page.section("Do the lives differ?", page.notes(verdicts[:MOST_ROWS]), page.paragraph(METHOD))


def life_bars(runs: Sequence[Mapping[str, Any]]) -> Trace:
    """Give the error bars of lives, from their figures; none if they would hide each other."""
    if len(runs) > _MOST_BARS or not all("life_low_years" in run for run in runs):
        return {}
    above = [run["life_high_years"] - run[LIFE] for run in runs]
    below = [run[LIFE] - run["life_low_years"] for run in runs]
    return {"error_y": {"type": "data", "array": above, "arrayminus": below, "thickness": 1}}


def _runs_front(results: Results, entries: list[Entry], cost: str) -> tuple[list[Trace], Html]:
    saving_pct, costs = column(entries, FUEL), column(entries, cost)
    places = pareto_front(saving_pct, costs if cost == LIFE else -costs)
    listing = runs_table(results, [entries[place] for place in places], [FUEL, cost])
    return [_front(saving_pct[places], costs[places], "Pareto front")], _folded("runs", len(places), listing)


def _fleets_front(fleets: list[Fleet]) -> tuple[list[Trace], Html]:
    saving_pct = np.array([fleet.mean_saving_pct for fleet in fleets])
    life_years = np.array([fleet.quantiles["median"].value for fleet in fleets])
    places = pareto_front(saving_pct, life_years)
    middles = page.scatter(saving_pct, life_years, "fleets", labels=[fleet.label for fleet in fleets])
    middles["marker"] = {"color": "#1d2630", "symbol": "diamond", "size": 11}
    rows = [
        [fleets[place].label, number(saving_pct[place], 2), figure_text(life_years[place])]
        for place in places
    ]
    listing = page.table(["Fleet", "Mean fuel saving (%)", "Median life (years)"], rows)
    front = _front(saving_pct[places], life_years[places], "Pareto front of the fleets")
    return [middles, front], _folded("fleets", len(places), listing)


def _folded(what: str, count: int, listing: Html) -> Html:
    return page.details(f"The {what} on the front: {count:,}", listing)


def _front(saving_pct: Floats, costs: Floats, name: str) -> Trace:
    trace = page.line(saving_pct, costs, name, colour="grey", dashed=True, markers=True, max_points=None)
    return trace | {"marker": trace["marker"] | {"symbol": "circle-open", "size": 16}, "hoverinfo": "skip"}


def _clouds(results: Results, entries: list[Entry], cost: str) -> Iterator[Trace]:
    """Coloured by the first key that has few values."""
    design = results.design
    keys = [one.key for one in design.variations]
    few = [one.key for one in (*design.grid, *design.spreads) if 1 < len(one.values) <= MOST_COLOURS]
    for name, group in grouped(entries, few[:1]).items():
        labels = [f"run {point.number}: {point.label(keys[:3])}" for point, _ in group]
        cloud = page.scatter(column(group, FUEL), column(group, cost), name or "runs", labels=labels)
        bars = life_bars([row.figures for _, row in group]) if cost == LIFE else {}
        yield cloud | bars | {"marker": {"size": 8, "opacity": 0.8}}


def _remarks(results: Results, entries: list[Entry], cost: str) -> Iterator[str]:
    yield (
        "Along the Pareto front, more fuel is saved only at the cell's cost. "
        "It is a guide for keys that you can choose, such as the strategy's, and not for routes or climates."
    )
    if cost == WEAR:
        yield (
            "Ageing is off in this scenario, so there is no cell life to show; less charge passed means less wear. "
            "For a life, add --set days=7, or --set ageing.enabled=true."
        )
        return
    if column(entries, "simulated_s").min() < _WEEK_S:
        yield "Life is projected as if each run were repeated end to end. With days = 7 it has nights and weekends."
    if (untested_pct := float(np.median(column(entries, "untested_charge_pct")))) >= 1:
        yield (
            f"In the median run, {untested_pct:.0f} % of the charge passed outside the range in which the ageing "
            "model was tested. Use the lives to rank, not to promise."
        )
