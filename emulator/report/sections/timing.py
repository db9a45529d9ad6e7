"""How punctual a run in real time was, and how busy its buses."""

from collections.abc import Iterator
from itertools import pairwise

from emulator.report import page
from emulator.report.page import Card, Cell, Html, number
from emulator.report.run import Entry, Run

ORDER = 75

_BUS_HEADERS = ["Bus", "Link", "Load (%)", "Peak (%)", "Received", "Sent", "Not sent", "Errors"]


def blocks(run: Run) -> Iterator[Html]:
    timing = run.entry("timing")
    if timing.number("cycles"):
        buses = timing.entry("buses")
        table = page.table(_BUS_HEADERS, [_bus_row(role, buses.entry(role)) for role in buses.values])
        cards = page.cards([*_instrument_cards(run.entry("instrument")), *_cards(timing)])
        yield page.section("Timing", cards, _histogram(timing), table if buses.values else None)


def _instrument_cards(instrument: Entry) -> Iterator[Card]:
    if (rate := instrument.number("commands_per_s")) is not None:
        yield Card("Instrument's rate", number(rate, 1), "/s", "commands and readings, while it was on")
    if (lost_pct := instrument.number("profile_lost_pct")) is not None:
        note = f"set late or smoothed; the net charge is off by {instrument.number('charge_error_pct') or 0:z.2f} %"
        yield Card("Asked profile lost", number(lost_pct, 1), "%", note)


def _cards(timing: Entry) -> Iterator[Card]:
    lateness, round_trip = timing.entry("lateness_ms"), timing.entry("round_trip_ms")
    yield Card(
        "Missed cycles", number(timing.number("missed_cycles"), 0), "", f"of {timing.number('cycles'):,.0f}"
    )
    if lateness.values:
        note = "median {:g} ms, worst {:g} ms".format(
            *(lateness.number(key) or 0 for key in ("median", "max"))
        )
        yield Card("Lateness, p99", f"{lateness.number('p99') or 0:g}", "ms", note)
    if round_trip.values:
        note = "worst {:g} ms, of {:,.0f} steps".format(
            *(round_trip.number(key) or 0 for key in ("max", "count"))
        )
        yield Card("Round trip, median", f"{round_trip.number('median') or 0:g}", "ms", note)


def _histogram(timing: Entry) -> Html:
    bins = timing.entries("lateness_histogram")
    edges = [f"{item.number('from_ms') or 0:g}" for item in bins]
    labels = [f"{low} to {high}" for low, high in pairwise(edges)] + [f"over {edge}" for edge in edges[-1:]]
    bars = page.bars(labels, [item.number("count") or 0 for item in bins], colour="blue")
    bars |= {"texttemplate": "%{y:,d}"}
    return page.figure(
        [bars], "Lateness (ms)", "Commands", title="How long after its deadline a command left"
    )


def _bus_row(role: str, bus: Entry) -> list[Cell]:
    loads = [number(bus.number(key), 1) for key in ("load_pct", "peak_load_pct")]
    counts = [number(bus.number(key), 0) for key in ("received", "sent", "unsent", "errors")]
    return ["BMU" if role == "bmu" else role.capitalize(), bus.text("name"), *loads, *counts]
