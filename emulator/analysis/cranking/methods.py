"""The published formulas for health and charge from a crank. Voltages are for each 12 V."""

import numpy as np
from pydantic import Field

from vehicle_models.records import Parameters

REFERENCE_C = 25.0


class CrankMethod(Parameters):
    """Health after Barasa (2017); charge from the load line after a paper from INAR, Brasov."""

    new_loss_v: float = Field(default=0.5, ge=0)
    limit_loss_v: float = Field(default=1.5, gt=0)
    good_from_pct: float = 85.0
    fair_from_pct: float = 80.0
    valid_from_soc_pct: float = 71.0
    rest_v: list[float] = Field(default=[11.9, 12.0, 12.4, 12.7])
    rest_soc_pct: list[float] = Field(default=[0.0, 25.0, 75.0, 100.0])
    load_line_origin_v: float = 12.2
    capacity_per_k: float = 0.01
    start_reserve_pct: float = 100 * 25 / 225
    """The charge below which a start is no longer sure."""

    def soh_pct(self, voltage_loss_v: float) -> float:
        share = (voltage_loss_v - self.limit_loss_v) / (self.new_loss_v - self.limit_loss_v)
        return float(np.clip(100 * share, 0.0, 100.0))

    def verdict(self, soh_pct: float, soc_pct: float) -> str:
        if soc_pct < self.valid_from_soc_pct:
            return "recharge"
        if soh_pct >= self.good_from_pct:
            return "good"
        return "fair" if soh_pct >= self.fair_from_pct else "replace"

    def soc_at_rest_pct(self, rest_v: float) -> float:
        return float(np.interp(rest_v, self.rest_v, self.rest_soc_pct))

    def load_line_a_per_v(self, current_a: float, voltage_v: float) -> float | None:
        """None under a load too light to pull the voltage below the line's origin."""
        drop_v = self.load_line_origin_v - voltage_v
        return current_a / drop_v if drop_v > 0 and current_a > 0 else None

    def capacity_factor(self, temperature_c: float) -> float:
        return 1 + self.capacity_per_k * (temperature_c - REFERENCE_C)

    def soc_under_load_pct(self, measured_a_per_v: float, full_a_per_v: float, temperature_c: float) -> float:
        return min(100 * measured_a_per_v / full_a_per_v / self.capacity_factor(temperature_c), 100.0)

    def starts_left(self, soc_pct: float, full_wh: float, start_wh: float, temperature_c: float) -> int:
        out_of_reach_pct = 100 * max(1 - self.capacity_factor(temperature_c), 0.0)
        usable_pct = max(soc_pct - out_of_reach_pct - self.start_reserve_pct, 0.0)
        return int(full_wh * usable_pct / 100 / start_wh)
