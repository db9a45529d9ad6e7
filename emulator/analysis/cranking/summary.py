"""What many cranks say together, as data and as text."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from emulator.analysis.cranking.diagnosis import Diagnosis
from emulator.analysis.cranking.methods import CrankMethod
from emulator.errors import RunWarning

FORMAT = 1
_LEAST_CRANKS = 3
_BY_CHANCE = 0.05
_LEAST_FALL_PCT = 1.0
_ADVICE = {
    "recharge": "recharge it, and test again",
    "replace": "replace the battery",
    "connection fault": "connection fault; this crank says nothing of the battery",
    "sensor fault": "sensor fault; this crank says nothing of the battery",
}
_TABLE = (
    ("start_s", "Start s", ".2f"),
    ("duration_s", "Lasts s", ".2f"),
    ("ocv_v", "Rest V", ".2f"),
    ("min_voltage_v", "Lowest V", ".2f"),
    ("mean_current_a", "Mean A", ".0f"),
    ("voltage_loss_v", "Loss V", ".3f"),
    ("resistance_ohm", "Ohm", ".4f"),
    ("soc_pct", "SOC %", ".0f"),
    ("soh_pct", "SOH %", ".0f"),
)


@dataclasses.dataclass(frozen=True)
class Trend:
    """Straight lines through the cranks that have a voltage loss."""

    cranks: int
    voltage_loss_v_per_crank: float
    resistance_ohm_per_crank: float
    soh_pct_per_crank: float
    cranks_until_replace: int | None
    """Only if the SOH of the charged, warm battery falls by more than chance."""


def trend_of(cranks: Sequence[Diagnosis]) -> Trend | None:
    sound = {number: crank for number, crank in enumerate(cranks) if crank.soh_pct is not None}
    if len(sound) < _LEAST_CRANKS:
        return None
    loss, resistance, soh = (
        float(np.polyfit(list(sound), [getattr(crank, name) for crank in sound.values()], 1)[0])
        for name in ("voltage_loss_v", "resistance_ohm", "soh_pct")
    )
    return Trend(len(sound), loss, resistance, soh, _until_replace(sound, len(cranks) - 1))


def _until_replace(sound: dict[int, Diagnosis], last: int) -> int | None:
    charged = {
        number: crank.soh_pct
        for number, crank in sound.items()
        if crank.verdict != "recharge" and not crank.cold
    }
    if len(charged) < _LEAST_CRANKS or len(set(charged.values())) == 1:
        return None
    line = stats.linregress(list(charged), list(charged.values()))
    if line.slope * (max(charged) - min(charged)) > -_LEAST_FALL_PCT or line.pvalue > _BY_CHANCE:
        return None
    return max(int((CrankMethod().fair_from_pct - line.intercept) / line.slope - last), 0)


def as_data(cranks: Sequence[Diagnosis], warnings: Sequence[RunWarning]) -> dict[str, Any]:
    """The last crank's fields, then every crank, the trend and the warnings."""
    trend, each = trend_of(cranks), [dataclasses.asdict(crank) for crank in cranks]
    return {
        "format": FORMAT,
        **each[-1],
        "cranks": each,
        "trend": trend and dataclasses.asdict(trend),
        "warnings": [warning._asdict() for warning in warnings],
    }


def as_text(cranks: Sequence[Diagnosis]) -> str:
    lines = [*_table(cranks), "", *_last(cranks[-1])]
    if trend := trend_of(cranks):
        lines.append(
            f"Trend over {trend.cranks} cranks, for each: loss {trend.voltage_loss_v_per_crank:+.4f} V, "
            f"resistance {trend.resistance_ohm_per_crank * 1000:+.3f} mOhm, SOH {trend.soh_pct_per_crank:+.2f} points."
        )
        if trend.cranks_until_replace:
            lines.append(f"At this rate it is due for replacement in {trend.cranks_until_replace} cranks.")
    for number, crank in enumerate(cranks, 1):
        lines += [f"Crank {number}, {fault.kind} fault: {fault.message}" for fault in crank.faults]
    return "\n".join(lines)


def _table(cranks: Sequence[Diagnosis]) -> list[str]:
    rows = [["Crank", *(title for _, title, _ in _TABLE)]]
    for number, crank in enumerate(cranks, 1):
        values = ((getattr(crank, name), form) for name, _, form in _TABLE)
        rows.append([str(number), *("-" if value is None else format(value, form) for value, form in values)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    verdicts = ["Verdict", *(_failed(crank) + crank.verdict for crank in cranks)]
    return [
        "  ".join([*map(str.rjust, row, widths), verdict])
        for row, verdict in zip(rows, verdicts, strict=True)
    ]


def _failed(crank: Diagnosis) -> str:
    return "failed start; " if crank.started is False else ""


def _last(crank: Diagnosis) -> list[str]:
    lines = [f"Last crank: {_failed(crank)}{_ADVICE.get(crank.verdict, crank.verdict)}.", *crank.notes]
    if crank.load_line_a_per_v:
        soc_pct = crank.load_line_soc_pct
        gives = "For its SOC, give --full-a-per-v or --cell." if soc_pct is None else f"SOC {soc_pct:.0f} %."
        lines.append(f"Load line: {crank.load_line_a_per_v:.1f} A/V. {gives}")
    if crank.starts_left is not None:
        lines.append(f"Charge for {crank.starts_left:,} more starts of {crank.energy_wh:.2g} Wh.")
    elif crank.soc_pct is not None and crank.started is not False:
        lines.append("For the starts left, give --capacity-ah or --cell.")
    return lines
