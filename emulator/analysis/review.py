"""The review of a finished run: what its reader should doubt, and what to do about it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from emulator.errors import RunWarning
from emulator.results.warnings import warnings_of

Summary = Mapping[str, Any]

_MOST_SOC_ERROR_PCT, _MOST_WINDOW_EXCESS_PCT = 10.0, 3.0
# Of the span between the voltage limits: more than a sound sensor is off.
_MOST_BEYOND_LIMIT, _MOST_BEYOND_LIMIT_K = 0.03, 2.0
# A log's fuel rate is too coarse to tell less.
_MOST_FUEL_RATIO, _LEAST_FUEL_L = 1.25, 0.02
# A drive that is cut short at a stop can be compared only to a second or two.
_MOST_DELAY_PCT, _LEAST_DELAY_S = 1.0, 3.0
_MOST_LOST_PCT, _LEAST_JUDGED_S = 25.0, 5.0
_MOST_CORRECTION_PCT, _MOST_IMBALANCE_PCT = 10.0, 0.1


def review(summary: Summary) -> list[RunWarning]:
    """Give all warnings of a run, each once: those given before and during it, then those that its figures show."""
    given = [
        *warnings_of(summary),
        *warnings_of({"warnings": summary.get("truck_warnings")}),
        *warnings_of(summary.get("judge") or {}),
    ]
    return list(dict.fromkeys([*given, *(warning for find in _FINDERS for warning in find(summary))]))


def _beyond_limits(summary: Summary) -> Iterator[RunWarning]:
    """Only a simulated cell can tell this: its sensors did not."""
    limits, truth = summary.get("limits"), summary.get("true_extremes")
    if not limits or not truth or None in truth.values():
        return
    lowest_v, highest_v, hottest_c = (
        limits["min_voltage_v"],
        limits["max_voltage_v"],
        limits["max_temperature_c"],
    )
    slack_v = _MOST_BEYOND_LIMIT * (highest_v - lowest_v)
    for key, limit, side, slack, unit in (
        ("max_voltage_v", highest_v, 1, slack_v, "V"),
        ("min_voltage_v", lowest_v, -1, slack_v, "V"),
        ("max_temperature_c", hottest_c, 1, _MOST_BEYOND_LIMIT_K, "°C"),
    ):
        if side * (truth[key] - limit) > slack:
            yield RunWarning(
                "beyond-limit",
                f"The simulated cell reached {truth[key]:.3g} {unit}, beyond its limit of {limit:g} {unit}. "
                "On a bench that harms the cell; docs/safety.md says what guards against a wrong sensor.",
            )


def _state_of_charge(summary: Summary) -> Iterator[RunWarning]:
    # The judge's tests hide the battery's health on purpose, and it is the monitor that they are about.
    error_pct = 0 if "judge" in summary else summary.get("max_soc_error_pct") or 0
    if error_pct > _MOST_SOC_ERROR_PCT:
        yield RunWarning(
            "soc-estimate-off",
            f"The SOC estimate was up to {error_pct:.0f} points off the simulated cell's, and the strategy and the "
            "steps went by it. Compare soc_pct with true_soc_pct, and look at [estimator] and [calibration].",
        )
    if (excess_pct := summary.get("window_excess_pct") or 0) > _MOST_WINDOW_EXCESS_PCT:
        low_pct, high_pct = summary["soc_window_pct"]
        yield RunWarning(
            "left-window",
            f"The drive took the cell {excess_pct:.0f} points out of its window of {low_pct:g} to {high_pct:g} % SOC, "
            "so fuel and wear are not those of that window. Look at the SOC estimate and at the strategy.",
        )


def _starts(summary: Summary) -> Iterator[RunWarning]:
    if failed := summary.get("failed_starts"):
        yield RunWarning(
            "did-not-start",
            f"The truck did not start in {failed} of {len(summary['cranks'])} tries. Look at the starter battery's "
            "charge and temperature before each.",
        )


def _fuel(summary: Summary) -> Iterator[RunWarning]:
    modelled_l, logged_l = summary.get("fuel_conventional_l"), summary.get("log_fuel_l")
    if modelled_l is not None and summary.get("fuel_saving_pct") is None:
        yield RunWarning(
            "no-fuel-figure",
            f"No fuel saving is given: the drive burns only {modelled_l:.3f} l, which is too little beside the charge "
            "that the pack lost or gained. Drive for longer, and check the route's units and grades.",
        )
    if modelled_l is None or logged_l is None or abs(logged_l - modelled_l) < _LEAST_FUEL_L:
        return
    if max(logged_l, modelled_l) > _MOST_FUEL_RATIO * min(logged_l, modelled_l):
        yield RunWarning(
            "log-fuel-differs",
            f"The truck itself burnt {logged_l:.3g} l by its log, and the model of {summary.get('truck')} "
            f"{modelled_l:.3g} l. The saving is the model's. Set [truck] and its engine to this truck's.",
        )


def _closed_loop(summary: Summary) -> Iterator[RunWarning]:
    if not (conventional_s := summary.get("driving_conventional_s")):
        return
    delay_s = summary["driving_s"] - conventional_s
    if delay_s > max(_LEAST_DELAY_S, conventional_s * _MOST_DELAY_PCT / 100):
        yield RunWarning(
            "arrives-later",
            f"The hybrid took {delay_s:,.0f} s ({100 * delay_s / conventional_s:.1f} %) longer than the conventional "
            "truck, and a slower drive saves fuel by itself. Look at hybrid_mass_kg and at the cell's power.",
        )
    correction_pct = summary.get("fuel_correction_pct") or 0
    if abs(correction_pct) > _MOST_CORRECTION_PCT and summary.get("fuel_saving_pct") is not None:
        yield RunWarning(
            "charge-not-sustained",
            f"The pack ended {'emptier' if correction_pct > 0 else 'fuller'} than it began, by "
            f"{abs(correction_pct):.0f} % of the conventional fuel. The saving is corrected for that, and so rests "
            "on the price put on charge. Drive for longer, or start with cell.soc_pct where the strategy ends.",
        )
    if stalls := summary.get("stalled_laps"):
        yield RunWarning(
            "route-not-followed",
            f"In {stalls} of its laps the hybrid made no headway for a minute, and the lap was ended there. Look at "
            "the route's grades, and at any fault on HybridCommand.",
        )
    if abs(error_pct := summary.get("energy_balance_error_pct") or 0) > _MOST_IMBALANCE_PCT:
        yield RunWarning(
            "energy-not-balanced",
            f"The energy balance is off by {error_pct:.2g} % of the work put in, so doubt the fuel by as much. "
            "Check the truck's and the motor's figures, and drive for longer.",
        )


def _instrument(summary: Summary) -> Iterator[RunWarning]:
    figures = summary.get("instrument") or {}
    if (figures.get("profile_lost_pct") or 0) > _MOST_LOST_PCT and figures["driven_s"] > _LEAST_JUDGED_S:
        yield RunWarning(
            "profile-lost",
            f"At {figures['commands_per_s']:.1f} commands a second, {figures['profile_lost_pct']:.0f} % of the asked "
            "current was set late, smoothed or cut off, so the cell had a gentler life than asked. Use a faster "
            "instrument, or longer steps.",
        )


_FINDERS: tuple[Callable[[Summary], Iterator[RunWarning]], ...] = (
    _beyond_limits,
    _state_of_charge,
    _starts,
    _fuel,
    _closed_loop,
    _instrument,
)
