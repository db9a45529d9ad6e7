"""What a run shows in the terminal: a progress bar, then a short summary."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from emulator.errors import BenchError
from emulator.results.failure_text import first_failure_lines
from emulator.results.life import life_sentence
from emulator.results.warnings import OFF_NOT_CONFIRMED, may_still_flow, plain_notes, warnings_of, with_count

if TYPE_CHECKING:
    from emulator.api import Result
    from emulator.world.world import World


@contextmanager
def progress_bar() -> Iterator[Callable[["World"], None]]:
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    from emulator.cli.console import stderr_console

    console = stderr_console()
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TextColumn("{task.fields[clock]}")
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=None, clock="")

        def show(world: "World") -> None:
            total_s = bar.tasks[0].total or world.expected_s
            now_s = world.now_s
            clock = f"{duration(now_s)} simulated"
            bar.update(
                task,
                description=world.step_name,
                total=total_s,
                completed=min(now_s, 0.99 * total_s),
                clock=clock,
            )

        yield show


def duration(seconds: float) -> str:
    for unit, unit_s, from_s in (("days", 86_400, 259_200), ("h", 3600, 5400), ("min", 60, 120)):
        if seconds >= from_s:
            return f"{seconds / unit_s:.1f} {unit}"
    return f"{seconds:.1f} s"


def show_result(result: "Result") -> None:
    summary = result.summary
    warnings = warnings_of(summary)
    status = with_count(result.status, len(warnings))
    if may_still_flow(summary):
        show_alarm()
    typer.echo(f"{summary['name']}: {status}, {duration(summary.get('simulated_s', 0))} simulated")
    for label, text in _lines(summary):
        typer.echo(f"  {label:<10}{text}")
    for line in first_failure_lines(summary):
        typer.echo(f"  {line}")
    for warning in warnings:
        typer.secho(f"  {warning}", fg="yellow")
    report = result.folder / "report.html"
    typer.echo(f"  {'Report':<10}{report}" if report.is_file() else f"  {'Folder':<10}{result.folder}")


def show_alarm() -> None:
    typer.secho(
        f"{OFF_NOT_CONFIRMED}: a current may still flow. Cut the tester's power.", fg="red", bold=True
    )


def exit_status(summary: dict[str, Any], strict: bool = False) -> int:
    stopped_by = signal.Signals.__members__.get(summary.get("cause_code") or "")
    if may_still_flow(summary):
        return BenchError.exit_status
    passed = int(strict and bool(warnings_of(summary)))
    by_status = {"passed": passed, "failed": 1}.get(summary["status"], BenchError.exit_status)
    return 128 + stopped_by if stopped_by else by_status


def _lines(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def has(*keys: str) -> bool:
        return all(summary.get(key) is not None for key in keys)

    if has("cause"):
        yield "Cause", summary["cause"]
    if has("bmu"):
        yield "BMU", summary["bmu"]
    if "stack_bytes" in (firmware := summary.get("firmware") or {}):
        load = "{instructions_per_tick_mean:,.0f} instructions a tick, {instructions_per_tick_max:,} at most"
        yield "Firmware", f"{load}; stack {{stack_bytes:,}} bytes (no peripherals)".format_map(firmware)
    if found := summary.get("expectations"):
        yield "Expected", f"{sum(one['passed'] for one in found)} of {len(found)} met"
    for name in ("soc", "sof", "soh") if summary.get("judge") else ():
        yield name.upper(), "{outcome}: {message}".format_map(summary["judge"][name])
    if summary.get("driving_s"):
        yield (
            "Drive",
            f"{summary['distance_km']:.1f} km in {duration(summary['driving_s'])}, {summary['shifts']} shifts",
        )
    if has("fuel_l", "fuel_saving_pct"):
        fuel = "{fuel_l:.2f} l, against {fuel_conventional_l:.2f} l without the hybrid: {fuel_saving_pct:z.1f} % saved"
        yield "Fuel", fuel.format_map(summary)
    elif has("fuel_conventional_l"):
        yield (
            "Fuel",
            "{fuel_conventional_l:.2f} l without the hybrid; no saving can be given".format_map(summary),
        )
    if summary.get("driving_conventional_s"):
        yield from _closed_loop_lines(summary)
    if has("log_fuel_l"):
        yield "Log", "{log_fuel_l:.2f} l burnt by the truck itself".format_map(summary)
    if has("optimum_share_pct"):
        yield (
            "Optimum",
            "{optimum_saving_pct:.1f} % could be saved; the strategy took {optimum_share_pct:.0f} % of that".format_map(
                summary
            ),
        )
    if has("capacity_loss_pct", "projected_life_years"):
        yield "Ageing", f"{summary['capacity_loss_pct']:.2f} % capacity lost; {life_sentence(summary)}"
    for phase in summary.get("phases", [])[1:]:
        lost = "" if phase["capacity_loss_pct"] is None else f", {phase['capacity_loss_pct']:.2f} % lost"
        yield "Phase", f"{phase['phase']}: {phase['throughput_ah'] or 0:.2f} Ah passed{lost}"
    if cranks := summary.get("cranks"):
        warned = {True: "; the monitor warned in time", False: "; the monitor did not warn in time", None: ""}
        started = len(cranks) - summary["failed_starts"]
        yield "Starts", f"{started} of {len(cranks)}{warned[summary['warned_in_time']]}"
    if has("min_current_a", "max_temperature_c"):
        cell = (
            "{passed}, {min_current_a:.1f} to {max_current_a:.1f} A, "
            "{min_voltage_v:.2f} to {max_voltage_v:.2f} V, at most {max_temperature_c:.1f} °C"
        )
        yield "Cell", cell.format_map(summary | {"passed": _throughput(summary)})
    if tests := summary.get("capacity_tests"):
        first = (
            f" (the first of {len(tests)} tests: {tests[0]['capacity_ah']:.4g} Ah)" if len(tests) > 1 else ""
        )
        yield "Capacity", "{capacity_ah:.4g} Ah at {current_a:.3g} A".format_map(tests[-1]) + first
    if tests := summary.get("pulse_tests"):
        yield from _pulse_line(tests[-1]["pulses"])
    if (timing := summary.get("timing")) and timing.get("lateness_ms"):
        late = "late by {median:g} ms at the median, {p99:g} ms at p99".format_map(timing["lateness_ms"])
        yield "Timing", "{missed_cycles:,} of {cycles:,} cycles missed; ".format_map(timing) + late
    if (instrument := summary.get("instrument")) and None not in instrument.values():
        rate = (
            "{commands_per_s:.1f} commands a second; {profile_lost_pct:.1f} % of the asked profile lost, "
            "{charge_error_pct:z.2f} % of its charge"
        )
        yield "Rate", rate.format_map(instrument)
    for note in plain_notes(summary):
        yield "Note", note


def _closed_loop_lines(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if summary.get("fuel_l") is not None:
        charge_l = summary["fuel_l"] - summary["fuel_uncorrected_l"]
        yield (
            "Charge",
            f"{summary['fuel_uncorrected_l']:.2f} l burnt, {charge_l:+.2f} l for the change in the pack's charge",
        )
    lines = {
        "Trip": "{driving_s:,.0f} s, against {driving_conventional_s:,.0f} s without the hybrid",
        "Hybrid": "{pack_energy_kwh:.3g} kWh, {hybrid_mass_kg:,.0f} kg; engine off for {engine_off_pct:.0f} % of the "
        "time and {electric_km:.1f} km, with {engine_starts} starts",
    }
    yield from ((label, text.format_map(summary)) for label, text in lines.items())
    yield "Energy", f"the balance closes to {abs(summary['energy_balance_error_pct']):.4f} %"


def _throughput(summary: dict[str, Any]) -> str:
    whole_ah, driven_ah = summary["throughput_ah"], summary.get("drive_throughput_ah") or 0.0
    if min(driven_ah, whole_ah - driven_ah) < 0.005:
        return f"{whole_ah:.2f} Ah passed"
    return f"{driven_ah:.2f} Ah passed in driving and {whole_ah - driven_ah:.2f} Ah in tests and steps"


def _pulse_line(pulses: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    usable = [pulse for pulse in pulses if pulse["direction"] == "discharge" and pulse["resistance_ohm"]]
    if usable:
        pulse = min(usable, key=lambda pulse: (abs(pulse["soc_pct"] - 50), abs(pulse["after_s"] - 10)))
        limited = ", voltage-limited" if pulse["voltage_limited"] else ""
        where = "after {after_s:g} s at {soc_pct:g} % SOC".format_map(pulse)
        yield "Pulse", f"{1000 * pulse['resistance_ohm']:.2f} mΩ {where}{limited}"
