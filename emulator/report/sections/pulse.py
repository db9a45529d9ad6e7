"""The pulse tests' resistances."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from emulator.report import page
from emulator.report.page import Card, Cell, Html, Trace, number
from emulator.report.recordings import read_recording
from emulator.report.run import Entry, Run

ORDER = 60

_MOHM_PER_OHM = 1000
_HEADLINE_AFTER_S = 10
_HEADLINE_SOC_PCT = 50
_LENGTH_TOLERANCE_S = 2
_SHOWN_BEFORE_S = 10
_SHOWN_AFTER_S = 80
_LIMITED = "* The cell reached a voltage limit, which cut the current."


class _Reading(NamedTuple):
    soc_pct: int
    direction: str
    after_s: float
    resistance_mohm: float
    pulse: Entry


def key_figures(run: Run) -> Iterator[Card]:
    for test in run.entries("pulse_tests")[-1:]:
        if best := _headline(_readings(test)):
            note = f"{best.after_s:g} s at {best.soc_pct} % SOC"
            limited = ", voltage-limited" if best.pulse.number("voltage_limited") else ""
            yield Card("Resistance", number(best.resistance_mohm), "mΩ", note + limited)


def blocks(run: Run) -> Iterator[Html]:
    tests = run.entries("pulse_tests")
    if not tests:
        return
    readings = _readings(tests[-1])
    earlier = [_table(run, test) for test in tests[:-1]]
    yield page.section(
        f"Pulse test {len(tests)}" if earlier else "Pulse test",
        page.columns(_response(run, tests[-1], readings), _figure(readings)) if readings else None,
        _table(run, tests[-1]),
        page.details("Earlier pulse tests", *earlier) if earlier else None,
    )


def _readings(test: Entry) -> list[_Reading]:
    readings = []
    for pulse in test.entries("pulses"):
        soc_pct, after_s, ohm = (pulse.number(key) for key in ("soc_pct", "after_s", "resistance_ohm"))
        if soc_pct is not None and after_s is not None and ohm is not None:
            readings.append(
                _Reading(round(soc_pct), pulse.text("direction"), after_s, ohm * _MOHM_PER_OHM, pulse)
            )
    return readings


def _headline(readings: list[_Reading]) -> _Reading | None:
    """The discharge reading nearest to the one that data sheets quote."""
    return min(
        (reading for reading in readings if reading.direction == "discharge"),
        key=lambda one: (abs(one.after_s - _HEADLINE_AFTER_S), abs(one.soc_pct - _HEADLINE_SOC_PCT)),
        default=None,
    )


def _response(run: Run, test: Entry, readings: list[_Reading]) -> Html | None:
    """The voltage around the headline pulse, which its length tells from the discharges between pulses."""
    if not (best := _headline(readings)):
        return None
    recording = read_recording(run.file(test.text("file")))
    length_s = max(reading.after_s for reading in readings if reading.direction == "discharge")
    starts = [
        rows[0]
        for rows in recording.discharges(best.pulse.number("current_a") or 0)
        if abs(recording.time_s[rows[-1]] - recording.time_s[rows[0]] - length_s) < _LENGTH_TOLERANCE_S
    ]
    if not starts:
        return None
    start = min(starts, key=lambda row: abs(recording.soc_pct[row] - best.soc_pct))
    since_s = recording.time_s - recording.time_s[start]
    shown = (since_s >= -_SHOWN_BEFORE_S) & (since_s <= length_s + _SHOWN_AFTER_S)
    voltage = page.line(since_s[shown], recording.voltage_v[shown], colour="purple")
    return page.figure([voltage], "Time (s)", "Voltage (V)", title=f"Pulses at {best.soc_pct} % SOC")


def _figure(readings: list[_Reading]) -> Html:
    """Against SOC if the test visited several, and else against the time into the pulse."""
    by_soc = len({reading.soc_pct for reading in readings if reading.direction == "discharge"}) > 1
    series: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for reading in readings:
        name = f"{reading.direction}, {reading.after_s:g} s" if by_soc else reading.direction
        series[name].append((reading.soc_pct if by_soc else reading.after_s, reading.resistance_mohm))
    traces = [_line(name, points) for name, points in series.items()]
    return page.figure(
        traces,
        "SOC (%)" if by_soc else "Time after the step in current (s)",
        "Resistance (mΩ)",
        title="Resistance",
    )


def _line(name: str, points: list[tuple[float, float]]) -> Trace:
    x, y = zip(*sorted(points), strict=True)
    return page.line(x, y, name, markers=True, dashed=not name.startswith("discharge"))


def _table(run: Run, test: Entry) -> Html:
    """A row for each pulse, and a column for each time at which its resistance was read."""
    readings = _readings(test)
    pulses: dict[tuple[int, str], dict[float, _Reading]] = defaultdict(dict)
    for reading in readings:
        pulses[reading.soc_pct, reading.direction][reading.after_s] = reading
    times_s = sorted({reading.after_s for reading in readings})
    headers = [
        "SOC (%)",
        "Pulse",
        "Current (A)",
        *(f"{time_s:g}\N{NO-BREAK SPACE}s (mΩ)" for time_s in times_s),
    ]
    limited = any(reading.pulse.number("voltage_limited") for reading in readings)
    return page.group(
        _caption(run, test, readings),
        page.table(headers, [_row(pulse, times_s) for pulse in pulses.values()]) if readings else None,
        page.paragraph(_LIMITED) if limited else None,
    )


def _caption(run: Run, test: Entry, readings: list[_Reading]) -> Html:
    text = f"Profile {test.text('profile') or 'unknown'}, from {page.clock(test.number('start_s'))}"
    if not readings:
        text += ", gave no reading"
    elif (temperature_c := readings[0].pulse.number("temperature_c")) is not None:
        text += f", at {temperature_c:.1f} °C"
    name = test.text("file")
    return page.paragraph(f"{text}. ", page.link(name, name) if run.file(name) else "")


def _row(pulse: dict[float, _Reading], times_s: list[float]) -> list[Cell]:
    first = next(iter(pulse.values()))
    cells = {
        time_s: number(reading.resistance_mohm) + ("*" if reading.pulse.number("voltage_limited") else "")
        for time_s, reading in pulse.items()
    }
    return [first.soc_pct, first.direction, first.pulse.number("current_a"), *map(cells.get, times_s)]
