"""What each key of a grid does."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Html, Trace
from emulator.studies.figures import FUEL, LABELS, LIFE, WEAR
from emulator.studies.report.trade_off import MOST_COLOURS
from emulator.studies.results import Entry, Results, column, grouped
from emulator.studies.variation import Variation, shown_text

_BY_INTEREST = (FUEL, LIFE, WEAR, "tested_capacity_ah", "throughput_ah", "max_temperature_c")
_HEIGHT_PX = 320
_MOST_LABELLED_BARS = 6


def block(results: Results) -> Html | None:
    figures = [key for key in _BY_INTEREST if results.having(key)][:2]
    axes = [one for one in results.design.grid if len(one.values) > 1]
    if not (figures and axes):
        return None
    rows = [page.columns(*(_figure(results, axis, axes, key) for key in figures)) for axis in axes]
    averaged = "Each value is a mean over all else that varies, of the runs that came to their end."
    is_averaged = len(axes) > 1 or results.design.samples
    return page.section("What each key does", *rows, page.paragraph(averaged) if is_averaged else None)


def _figure(results: Results, axis: Variation, axes: list[Variation], figure: str) -> Html:
    """With a curve for each value of another key, if one has few."""
    others = [one.key for one in axes if one is not axis and len(one.values) <= MOST_COLOURS]
    traces = list(_traces(grouped(results.having(figure), others[:1]), axis.key, figure))
    return page.figure(traces, axis.key, LABELS[figure], height_px=_HEIGHT_PX)


def _traces(groups: dict[str, list[Entry]], key: str, figure: str) -> Iterator[Trace]:
    shown = (entry.point.values[key].shown for entries in groups.values() for entry in entries)
    has_names = any(isinstance(value, str) for value in shown)
    for name, entries in groups.items():
        means = {
            alike[0].point.values[key].shown: float(column(alike, figure).mean())
            for alike in grouped(entries, [key]).values()
        }
        if has_names:
            bars = page.bars(list(map(shown_text, means)), list(means.values()), name)
            bars |= {"texttemplate": "%{y:,.2r}"} if figure == LIFE else {}
            yield bars | ({"textposition": "none"} if len(groups) * len(means) > _MOST_LABELLED_BARS else {})
        else:
            values = sorted(map(float, means))
            yield page.line(values, [means[value] for value in values], name, markers=True)
