"""A diesel engine: friction, full-load curve and fuel map.

Combustion torque is what the fuel makes, as J1939 reports it. The flywheel gets that less the drag.
"""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator

from vehicle_models.numerics import ramp
from vehicle_models.records import Floats, Parameters, Shape
from vehicle_models.runtime import compiled, uncompiled
from vehicle_models.truck.maps import (
    CURVE_POINTS,
    Curve,
    ScatteredMap,
    from_file,
    read_curve,
    read_grid,
    read_short_table,
)
from vehicle_models.units import DIESEL_G_PER_L as DIESEL_G_PER_L
from vehicle_models.units import RAD_S_PER_RPM, S_PER_H

_FUEL_POINTS = 48
_PER_KILO = 1e-3
_IDLE_BAND_RPM = 150.0


class Friction(Parameters):
    """Drag per litre of displacement: a parabola in thousands of rpm."""

    constant_nm_l: float = Field(gt=0, le=100)
    """a."""
    by_speed_nm_l: float = Field(ge=-100, le=100)
    """b."""
    by_speed_squared_nm_l: float = Field(ge=0, le=100)
    """c."""


class FuelMap(Parameters):
    """Fuel per unit of combustion work: a quadratic in thousands of rpm and in load (1 at the reference)."""

    constant_g_kwh: float = Field(gt=0, le=2000)
    """The constant term."""
    by_speed_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    """Times n."""
    by_speed_squared_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    """Times n²."""
    by_load_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    """Times x."""
    by_load_squared_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    """Times x²."""
    by_speed_and_load_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    """Times n·x."""


class EngineParameters(Parameters):
    displacement_l: float = Field(gt=0, le=50)
    """Multiplies the friction."""
    peak_torque_nm: float = Field(gt=0, le=10_000)
    """The highest full-load torque, after drag."""
    idle_speed_rpm: float = Field(ge=300, le=1500)
    """What the governor holds."""
    inertia_kg_m2: float = Field(ge=0.1, le=20)
    """With the flywheel."""
    auxiliary_power_kw: float = Field(ge=0, le=100)
    """Of fan, pumps, compressor and alternator."""
    full_load_speed_rpm: Annotated[
        list[Annotated[float, Field(gt=0, le=8000)]],
        Field(min_length=2, max_length=CURVE_POINTS),
        Shape(CURVE_POINTS),
    ]
    """The speeds of the full-load curve, up to 32."""
    full_load_pct: Annotated[list[Annotated[float, Field(ge=0, le=100)]], Shape(CURVE_POINTS)]
    """Its torque at each, as a share of the peak. It ends at 0."""
    friction: Friction
    """The drag for each litre is a + b·n + c·n², with n in thousands of rpm."""
    fuel: FuelMap
    """For each kWh of combustion work, by n and by x, the combustion torque over its highest value."""
    drag_curve_nm: InstanceOf[Curve] = from_file(Curve())
    """By rpm, in place of `friction`."""
    fuel_map_g_h: InstanceOf[ScatteredMap] | None = from_file(None)
    """By rpm and the torque after drag, in place of `fuel`."""

    def drag_nm(self, speed_rpm: float) -> float:
        """`drag_torque_nm`, for parameters that are not yet a record."""
        curve = self.drag_curve_nm
        return float(curve.at(speed_rpm)) if curve.given else _drag_nm(self, speed_rpm)

    @property
    def reference_torque_nm(self) -> float:
        """The highest combustion torque: 100 % on the bus."""
        curve = zip(self.full_load_speed_rpm, self.full_load_pct, strict=True)
        return max(self.peak_torque_nm * pct / 100 + self.drag_nm(rpm) for rpm, pct in curve)

    @property
    def load_per_nm(self) -> float:
        return 1 / self.reference_torque_nm

    @property
    def fuel_columns_per_rpm(self) -> float:
        """Zero without a fuel map."""
        return (_FUEL_POINTS - 1) / self.full_load_speed_rpm[-1] if self.fuel_map_g_h else 0.0

    @property
    def fuel_rows_per_nm(self) -> float:
        return (_FUEL_POINTS - 1) / self.reference_torque_nm

    @property
    def fuel_table_g(self) -> Annotated[Floats, Shape(_FUEL_POINTS, _FUEL_POINTS)]:
        """The fuel map in grams a revolution, on an even grid of combustion torque and speed."""
        if (rate_g_h := self.fuel_map_g_h) is None:
            return np.zeros((0, 0))
        speed_rpm = (np.arange(_FUEL_POINTS) / self.fuel_columns_per_rpm).clip(*rate_g_h.speed_span_rpm)
        drag_nm = np.array([self.drag_nm(rpm) for rpm in speed_rpm])
        combustion_nm = np.arange(_FUEL_POINTS)[:, None] / self.fuel_rows_per_nm
        # Below a map's lowest torque, the fuel falls straight to none at the drag.
        lowest_nm = np.maximum(rate_g_h.torque_span_nm(speed_rpm)[0] + drag_nm, 1.0)
        table_g_h = rate_g_h(speed_rpm, np.maximum(combustion_nm, lowest_nm) - drag_nm).clip(0)
        return np.asarray(table_g_h * np.minimum(combustion_nm / lowest_nm, 1.0) / (60 * speed_rpm))

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        speeds = self.full_load_speed_rpm
        if len(speeds) != len(self.full_load_pct):
            raise ValueError("full_load_speed_rpm and full_load_pct need the same number of values")
        if any(later <= earlier for earlier, later in pairwise(speeds)):
            raise ValueError("full_load_speed_rpm must rise from each value to the next")
        if self.full_load_pct[-1] != 0:
            raise ValueError("full_load_pct must end with 0, at the speed where the governor cuts the fuel")
        if any(self.drag_nm(rpm) <= 0 for rpm in speeds):
            raise ValueError("friction must give a positive drag at every speed")
        idle_nm = self.peak_torque_nm * _interpolate(self.idle_speed_rpm, speeds, self.full_load_pct) / 100
        if _auxiliary_nm(self, self.idle_speed_rpm) >= idle_nm:
            raise ValueError(
                "the engine cannot drive its auxiliaries at idle: "
                "lower auxiliary_power_kw or raise peak_torque_nm"
            )
        return self


@compiled
def drag_torque_nm(engine: EngineParameters, speed_rpm: float) -> float:
    """Friction and pumping, as a positive torque."""
    if engine.drag_curve_nm.given:
        return read_curve(engine.drag_curve_nm, speed_rpm)
    friction, speed = engine.friction, speed_rpm * _PER_KILO
    per_litre = friction.constant_nm_l + speed * (
        friction.by_speed_nm_l + speed * friction.by_speed_squared_nm_l
    )
    return engine.displacement_l * per_litre


@compiled
def auxiliary_torque_nm(engine: EngineParameters, speed_rpm: float) -> float:
    """Fan, pumps, compressor and alternator, which take the same power at any speed from idle up."""
    return engine.auxiliary_power_kw / (max(speed_rpm, engine.idle_speed_rpm) * (RAD_S_PER_RPM * _PER_KILO))


@compiled
def fuel_cut_share(engine: EngineParameters, speed_rpm: float) -> float:
    """How much of its losses an engine passes on with the foot off. Near idle the governor covers them."""
    return ramp(speed_rpm - engine.idle_speed_rpm, 0.0, _IDLE_BAND_RPM)


@compiled
def full_load_torque_nm(engine: EngineParameters, speed_rpm: float) -> float:
    """The most that the engine gives after its own drag, before its auxiliaries."""
    full_load_pct = read_short_table(speed_rpm, engine.full_load_speed_rpm, engine.full_load_pct)
    return engine.peak_torque_nm * 0.01 * full_load_pct


@compiled
def most_combustion_nm(engine: EngineParameters, speed_rpm: float) -> float:
    """The full-load curve as combustion torque."""
    return full_load_torque_nm(engine, speed_rpm) + drag_torque_nm(engine, speed_rpm)


@compiled
def engine_torques_nm(engine: EngineParameters, speed_rpm: float) -> tuple[float, float, float]:
    """The drag, the auxiliaries' torque and the most combustion torque."""
    return (
        drag_torque_nm(engine, speed_rpm),
        auxiliary_torque_nm(engine, speed_rpm),
        most_combustion_nm(engine, speed_rpm),
    )


@compiled
def fuel_rate_g_s(engine: EngineParameters, speed_rpm: float, combustion_torque_nm: float) -> float:
    fuel, torque_nm = engine.fuel, max(combustion_torque_nm, 0.0)
    if engine.fuel_columns_per_rpm > 0:
        at_row, at_column = torque_nm * engine.fuel_rows_per_nm, speed_rpm * engine.fuel_columns_per_rpm
        return read_grid(engine.fuel_table_g, at_row, at_column) * speed_rpm / 60
    speed, load = speed_rpm * _PER_KILO, torque_nm * engine.load_per_nm
    specific_g_kwh = (
        fuel.constant_g_kwh
        + speed * (fuel.by_speed_g_kwh + speed * fuel.by_speed_squared_g_kwh)
        + load
        * (fuel.by_load_g_kwh + load * fuel.by_load_squared_g_kwh + speed * fuel.by_speed_and_load_g_kwh)
    )
    return specific_g_kwh * torque_nm * speed * (RAD_S_PER_RPM / S_PER_H)


# Validation runs the same functions uncompiled, on the parameters themselves.
_drag_nm = uncompiled(drag_torque_nm)
_auxiliary_nm = uncompiled(auxiliary_torque_nm)
_interpolate = uncompiled(read_short_table)
