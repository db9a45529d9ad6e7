"""A verdict as the blocks of a page."""

from collections.abc import Iterator

import numpy as np

from emulator.analysis.judging.finding import Finding
from emulator.analysis.judging.soc import amplitude_ah, band_ah
from emulator.analysis.judging.soh import ALLOWED_PCT
from emulator.analysis.judging.verdict import Verdict
from emulator.report import page
from emulator.report.page import Band, Card, Cell, Html, Mark, Panel, Trace, number
from vehicle_models.records import Floats

_POINTS = 4000
_MOST_ROWS = 100
_BAND_HEADERS = ("Band", "Samples outside", "Last excess (Ah)", "Mean excess (Ah)", "Total excess (Ah)")
_EMPTY_HEADERS = (
    "Empty at",
    "From full (Ah)",
    "Health (%)",
    "Temperature (°C)",
    "Charge lost since the last (Ah)",
)
_PULSE_HEADERS = ("Pulse at", "Current (A)", "Lowest (V)", "Above the floor (V)", "Outcome", "The sensor")


def figure_cards(data: dict[str, Cell]) -> Iterator[Card]:
    """From the SOC criterion's figures."""
    if isinstance(smallest_ah := data.get("smallest_amplitude_ah"), float):
        yield Card(
            "Smallest amplitude held", number(smallest_ah), "Ah", f"{data['amplitude_ah']:.3g} Ah allowed"
        )
        yield Card(
            "Largest SOC error", f"{data['max_error_ah']:.3g}", "Ah", f"{data['rms_error_ah']:.3g} Ah RMS"
        )


def verdict_blocks(verdict: Verdict) -> list[Html | None]:
    findings = verdict.findings
    criteria: list[list[Cell]] = [
        [_badge(finding), name.upper(), finding.message] for name, finding in findings.items()
    ]
    bands = [_band_row(band) for band in findings["soc"].figures.get("bands", [])]
    empties: list[list[Cell]] = [
        [
            page.clock(one.time_s),
            one.capacity_ah,
            one.health_pct,
            one.temperature_c,
            number(one.overcharge_ah, 1),
        ]
        for one in verdict.reference.empty_points[:_MOST_ROWS]
    ]
    pulses = [_pulse_row(pulse) for pulse in findings["sof"].figures.get("pulses", [])[-_MOST_ROWS:]]
    return [
        page.table(["Result", "Criterion", "Found"], criteria),
        page.notes(verdict.notes),
        _timeline(verdict),
        page.table(_BAND_HEADERS, bands) if bands else None,
        page.details("Empty points", page.table(_EMPTY_HEADERS, empties)) if empties else None,
        page.details("Start pulses", page.table(_PULSE_HEADERS, pulses)) if pulses else None,
    ]


def _badge(finding: Finding) -> Html:
    return page.badge(
        finding.outcome, "neutral" if finding.passed is None else "passed" if finding.passed else "failed"
    )


def _band_row(band: dict[str, Cell]) -> list[Cell]:
    return [number(value, 2) if isinstance(value, float) else value for value in band.values()]


def _pulse_row(pulse: dict[str, float]) -> list[Cell]:
    said = (
        "said nothing"
        if pulse["predicted"] is None
        else "expected a start"
        if pulse["predicted"]
        else "warned"
    )
    return [
        page.clock(pulse["time_s"]),
        pulse["current_a"],
        pulse["lowest_v"],
        number(pulse["margin_v"], 2),
        "starts" if pulse["starts"] else "fails",
        page.badge(said, "passed" if pulse["predicted"] == pulse["starts"] else "failed"),
    ]


def _timeline(verdict: Verdict) -> Html:
    trial, reference = verdict.trial, verdict.reference
    time_s, left_ah = trial.time_s, reference.soc_ah
    from_s = time_s[-1] if verdict.from_s is None else verdict.from_s

    def lines(sensor: Floats, centre: Floats, floor: Floats, ceiling: Floats) -> list[Trace]:
        return [
            page.line(time_s, ceiling, "ceiling", colour="grey", dashed=True, max_points=_POINTS),
            page.line(time_s, floor, "floor", colour="grey", dashed=True, max_points=_POINTS),
            page.line(time_s, centre, "reference", colour="blue", max_points=_POINTS),
            page.line(time_s, sensor, "sensor", colour="orange", max_points=_POINTS),
        ]

    allowed_ah, panels = band_ah(left_ah, trial.capacity_ah, amplitude_ah(trial)), []
    if not np.isnan(trial.soc_ah).all():
        charge = lines(trial.soc_ah, left_ah, left_ah - allowed_ah, left_ah + allowed_ah)
        panels.append(Panel("Charge left (Ah)", charge, height_px=260))
        # An unjudged start can be so far off that the band would be a sliver beside it.
        error_ah = np.where(time_s >= (verdict.from_s or time_s[0]), trial.soc_ah - left_ah, np.nan)
        panels.append(
            Panel("Error (Ah)", lines(error_ah, 0 * left_ah, -allowed_ah, allowed_ah), height_px=160)
        )
    if not np.isnan(trial.soh_pct).all():
        lowest_pct, highest_pct, _ = reference.health
        known_pct = np.where(lowest_pct == highest_pct, lowest_pct, np.nan)
        band_pct = np.minimum(lowest_pct, 100.0) - ALLOWED_PCT, highest_pct + ALLOWED_PCT
        panels.append(Panel("Health (%)", lines(trial.soh_pct, known_pct, *band_pct)))
    if not np.isnan(trial.sof).all():
        expects = page.line(time_s, trial.sof, colour="orange", steps=True, max_points=_POINTS)
        panels.append(Panel("Expects a start", [expects], height_px=40))
    panels.append(
        Panel("Voltage (V)", [page.line(time_s, trial.voltage_v, max_points=_POINTS)], height_px=100)
    )
    unjudged = [Band(time_s[0], from_s, "not judged")] if from_s > time_s[0] else []
    return page.timeline(panels, bands=unjudged, marks=list(_marks(verdict)))


def _marks(verdict: Verdict) -> Iterator[Mark]:
    soc = verdict.findings["soc"]
    if soc.figures:
        yield Mark(
            soc.figures["worst_s"], "The worst SOC, against its band", "neutral" if soc.passed else "failed"
        )
    for pulse in verdict.findings["sof"].figures.get("pulses", []):
        if pulse["predicted"] != pulse["starts"]:
            yield Mark(pulse["time_s"], "A pulse that was not foreseen", "warning")
