"""The verdict and the key figures."""

from collections.abc import Iterator

from emulator.report.page import Card, Html, Tone, cards, duration, notes, number, verdict
from emulator.report.run import Run
from emulator.results.warnings import OFF_NOT_CONFIRMED, may_still_flow, warnings_of, with_count

ORDER = 0

_VERDICTS: dict[str, tuple[Tone, str, str]] = {
    "passed": ("passed", "Passed", "The run reached its end."),
    "failed": ("failed", "Failed", "An expectation was not met."),
    "fault": ("failed", "Bench fault", "A fault stopped the run."),
    "interrupted": ("warning", "Interrupted", "The figures cover the part that ran."),
}


def blocks(run: Run) -> Iterator[Html]:
    status = run.text("status")
    tone, headline, detail = _VERDICTS.get(status, ("neutral", status, ""))
    warnings = warnings_of(run.values)
    tone = "warning" if warnings and tone == "passed" else tone
    if may_still_flow(run.values):
        tone, headline = "failed", OFF_NOT_CONFIRMED
    yield verdict(tone, with_count(headline, len(warnings)), run.text("cause") or detail)
    if listed := notes(map(str, warnings)):
        yield listed
    if figures := run.parts("key_figures"):
        yield cards(figures)


def key_figures(run: Run) -> Iterator[Card]:
    if (simulated_s := run.number("simulated_s")) is not None:
        amount, _, unit = duration(simulated_s).rpartition(" ")
        driving_s = run.number("driving_s")
        yield Card("Duration", amount, unit, f"{duration(driving_s)} driving" if driving_s else "")
    if distance_km := run.number("distance_km"):
        shifts = run.number("shifts")
        yield Card(
            "Distance", number(distance_km), "km", f"{number(shifts, 0)} gear shifts" if shifts else ""
        )
    if (throughput_ah := run.number("throughput_ah")) is not None:
        cycles, driven_ah = run.number("equivalent_cycles"), run.number("drive_throughput_ah") or 0.0
        if min(driven_ah, throughput_ah - driven_ah) >= 0.005:
            besides = f"and {number(throughput_ah - driven_ah)} Ah in tests and steps"
            yield Card("Drive throughput", number(driven_ah), "Ah", besides)
        else:
            yield Card(
                "Throughput", number(throughput_ah), "Ah", f"{number(cycles)} full cycles" if cycles else ""
            )
    if (stack_bytes := (firmware := run.entry("firmware")).number("stack_bytes")) is not None:
        mean, most = (number(firmware.number(f"instructions_per_tick_{key}"), 0) for key in ("mean", "max"))
        yield Card("Instructions a tick", mean, "", f"{most} at most; no peripherals")
        yield Card("Deepest stack", number(stack_bytes, 0), "bytes")
