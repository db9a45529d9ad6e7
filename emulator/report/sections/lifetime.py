"""Ageing: what the tests measured beside the model's truth, and the projected end of life."""

from collections.abc import Iterator

import numpy as np

from emulator.report import page
from emulator.report.page import Card, Html, Level, Trace, number
from emulator.report.run import Entry, Run
from emulator.results.life import life_parts
from vehicle_models.units import S_PER_DAY

ORDER = 35

_PULSE_S = 10.0


def key_figures(run: Run) -> Iterator[Card]:
    if (loss_pct := run.number("capacity_loss_pct")) is not None:
        yield Card(
            "Capacity lost", number(loss_pct), "%", f"{number(run.number('cycle_loss_pct'))} % by cycling"
        )
    if life := life_parts(run.values):
        span, likeliest = life
        until = f"to {run.number('end_of_life_pct'):g} % capacity"
        yield Card(
            "Projected life", span or likeliest, "years", f"{until}, likeliest {likeliest}" if span else until
        )


def blocks(run: Run) -> Iterator[Html]:
    if run.number("capacity_loss_pct") is None:
        return
    days = list(run.events("day"))
    plots = (
        [page.columns(_capacity(run, days), _resistance(run, days)), _losses(run, days)] if days[1:] else []
    )
    facts = {
        "Lost by cycling (%)": run.number("cycle_loss_pct"),
        "Lost by time (%)": run.number("calendar_loss_pct"),
        "Lost by the uncycled companion (%)": run.number("companion_loss_pct"),
        "Early loss of the law's own cell, not counted (%)": run.number("early_loss_pct"),
        "Resistance growth (%)": run.number("resistance_growth_pct"),
        "Charge passed outside the model's tested range (%)": run.number("untested_charge_pct"),
        "Time outside the model's tested range (%)": run.number("untested_time_pct"),
    }
    yield page.section("Ageing", *plots, page.facts(facts), page.notes(_remarks(run)))


def _remarks(run: Run) -> Iterator[str]:
    yield "The projection repeats this run's whole duty, parking included, at the stress it had here."
    if run.number("life_low_years"):
        yield (
            "The range of the life spans variants of the law that fit its data alike, and that go on differently "
            "beyond them. It does not cover another make of cell, nor a sudden end of life."
        )
    if run.number("early_loss_pct"):
        yield (
            "The cell that the law was fitted to loses capacity early in shallow cycles, and partly regains it. "
            "That is not carried over to the simulated cell, and shortens no life."
        )
    yield run.text("ageing_model")


def _column(entries: list[Entry], key: str) -> list[float]:
    return [np.nan if (value := entry.number(key)) is None else value for entry in entries]


def _from_zero(days: list[Entry], key: str, name: str, dashed: bool = False) -> Trace:
    return page.line([0, *_column(days, "day")], [0, *_column(days, key)], name, dashed=dashed)


def _test_days(tests: list[Entry]) -> list[float]:
    return [start_s / S_PER_DAY for start_s in _column(tests, "start_s")]


def _capacity(run: Run, days: list[Entry]) -> Html:
    tests = run.entries("capacity_tests")
    traces = [page.line(_column(days, "day"), _column(days, "true_capacity_ah"), "true")]
    traces += (
        [page.scatter(_test_days(tests), _column(tests, "capacity_ah"), "measured, at the test's current")]
        if tests
        else []
    )
    return page.figure(traces, "Day", "Capacity (Ah)", title="Capacity", whole_x=True)


def _resistance(run: Run, days: list[Entry]) -> Html:
    """A test's resistance also follows its temperature, which the truth here does not."""
    tests = run.entries("pulse_tests")
    traces = [_from_zero(days, "resistance_growth_pct", "true")]
    if tests:
        ohms = np.array([_pulse_ohm(test) for test in tests])
        growth_pct = 100 * (ohms / ohms[0] - 1)
        traces.append(page.scatter(_test_days(tests), growth_pct, "measured, against the first test"))
    return page.figure(traces, "Day", "Growth (%)", title="Resistance", whole_x=True)


def _pulse_ohm(test: Entry) -> float:
    def distance(pulse: Entry) -> tuple[float, float]:
        return abs((pulse.number("soc_pct") or 0) - 50), abs((pulse.number("after_s") or 0) - _PULSE_S)

    pulses = [pulse for pulse in test.entries("pulses") if pulse.text("direction") == "discharge"]
    return min(pulses, key=distance, default=Entry(None)).number("resistance_ohm") or np.nan


def _losses(run: Run, days: list[Entry]) -> Html:
    traces = [
        _from_zero(days, "capacity_loss_pct", "in all"),
        _from_zero(days, "cycle_loss_pct", "by cycling"),
        _from_zero(days, "calendar_loss_pct", "by time"),
        _from_zero(days, "companion_loss_pct", "uncycled companion", dashed=True),
    ]
    end_pct = 100 - (run.number("end_of_life_pct") or 80)
    near = (run.number("capacity_loss_pct") or 0) > end_pct / 2
    levels = [Level(end_pct, "end of life", "failed")] if near else []
    return page.figure(
        traces, "Day", "Lost (% of rated)", title="Where the capacity went", levels=levels, whole_x=True
    )
