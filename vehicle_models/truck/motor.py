"""The emulated electric machine with its inverter: torque limit and power table."""

from typing import Annotated

import numpy as np
from pydantic import Field, InstanceOf

from vehicle_models.numerics import cell_of, clamp
from vehicle_models.records import Floats, Parameters, Shape
from vehicle_models.runtime import compiled
from vehicle_models.truck.maps import Curve, ScatteredMap, from_file, read_curve
from vehicle_models.units import RAD_S_PER_RPM

TORQUE_POINTS = 41
SPEED_POINTS = 9
# Torque is never free, even at a standstill: strategies divide by its current.
_LEAST_LOSS_W = 1.0


class MotorParameters(Parameters):
    """Power and torque are those of Scania's 18 t parallel hybrid. The losses are assumed."""

    max_power_kw: float = Field(default=130.0, gt=0, le=2000)
    """At the shaft."""
    max_torque_nm: float = Field(default=1050.0, gt=0, le=20_000)
    """At the gearbox's input."""
    max_speed_rpm: float = Field(default=3200.0, gt=0)
    """Above this it gives no torque."""
    copper_loss_kw: float = Field(default=6.0, ge=0, le=2000)
    """At full torque; it grows with the square of the torque."""
    proportional_loss_pct: float = Field(default=4.0, ge=0, lt=50)
    """Iron and inverter loss, as a share of the shaft power."""
    limit_curve_nm: InstanceOf[Curve] = from_file(Curve())
    """By rpm. It lies within `max_torque_nm` and `max_power_kw`."""
    loss_map_w: InstanceOf[ScatteredMap] | None = from_file(None)
    """By rpm and torque. The two losses above are then a fit to it, for the ECU's rough estimates."""

    @property
    def power_table_w(self) -> Annotated[Floats, Shape(TORQUE_POINTS, SPEED_POINTS)]:
        """Electrical power on an even grid of torque, from full braking to full drive, and speed."""
        torque_share = np.linspace(-1, 1, TORQUE_POINTS)[:, None]
        speed_rad_s = np.linspace(0, self.max_speed_rpm * RAD_S_PER_RPM, SPEED_POINTS)
        shaft_w = torque_share * self.max_torque_nm * speed_rad_s
        if self.loss_map_w:
            mapped_w = self.loss_map_w(speed_rad_s / RAD_S_PER_RPM, torque_share * self.max_torque_nm)
            # With no torque the inverter is off.
            return np.asarray(shaft_w + np.where(abs(torque_share) > 1e-9, mapped_w.clip(_LEAST_LOSS_W), 0.0))
        loss_w = max(
            1000 * self.copper_loss_kw, _LEAST_LOSS_W
        ) * torque_share**2 + self.proportional_loss_pct / 100 * abs(shaft_w)
        return np.asarray(shaft_w + loss_w)

    @property
    def rows_per_nm(self) -> float:
        return (TORQUE_POINTS - 1) / (2 * self.max_torque_nm)

    @property
    def columns_per_rpm(self) -> float:
        return (SPEED_POINTS - 1) / self.max_speed_rpm


@compiled
def torque_limit_nm(motor: MotorParameters, speed_rpm: float) -> float:
    if speed_rpm > motor.max_speed_rpm:
        return 0.0
    if motor.limit_curve_nm.given:
        return read_curve(motor.limit_curve_nm, speed_rpm)
    return min(motor.max_torque_nm, 1000 * motor.max_power_kw / (max(speed_rpm, 1.0) * RAD_S_PER_RPM))


@compiled
def electrical_power_w(motor: MotorParameters, torque_nm: float, speed_rpm: float) -> float:
    """What the machine takes from the pack; negative while it generates."""
    at_row = clamp(torque_nm * motor.rows_per_nm + TORQUE_POINTS // 2, 0.0, TORQUE_POINTS - 1.0)
    at_column = clamp(speed_rpm * motor.columns_per_rpm, 0.0, SPEED_POINTS - 1.0)
    row, column = cell_of(at_row, TORQUE_POINTS), cell_of(at_column, SPEED_POINTS)
    table, across = motor.power_table_w, at_column - column
    lower_w = table[row, column] + (table[row, column + 1] - table[row, column]) * across
    upper_w = table[row + 1, column] + (table[row + 1, column + 1] - table[row + 1, column]) * across
    return float(lower_w + (upper_w - lower_w) * (at_row - row))
