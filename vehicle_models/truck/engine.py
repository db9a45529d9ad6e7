"""A diesel engine: friction, full-load curve and fuel map.

Combustion torque is what the fuel makes, as J1939 reports it. The flywheel gets that less the drag.
"""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from vehicle_models.numerics import interpolate, ramp
from vehicle_models.records import Parameters, Shape
from vehicle_models.runtime import compiled, uncompiled
from vehicle_models.units import RAD_S_PER_RPM, S_PER_H

DIESEL_G_PER_L = 835.0
CURVE_POINTS = 12
_PER_KILO = 1e-3
_IDLE_BAND_RPM = 150.0


class Friction(Parameters):
    """Drag per litre of displacement: a parabola in thousands of rpm."""

    constant_nm_l: float = Field(gt=0, le=100)
    by_speed_nm_l: float = Field(ge=-100, le=100)
    by_speed_squared_nm_l: float = Field(ge=0, le=100)


class FuelMap(Parameters):
    """Fuel per unit of combustion work: a quadratic in thousands of rpm and in load (1 at the reference)."""

    constant_g_kwh: float = Field(gt=0, le=2000)
    by_speed_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    by_speed_squared_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    by_load_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    by_load_squared_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)
    by_speed_and_load_g_kwh: float = Field(default=0.0, ge=-1000, le=1000)


class EngineParameters(Parameters):
    displacement_l: float = Field(gt=0, le=50)
    peak_torque_nm: float = Field(gt=0, le=10_000)
    idle_speed_rpm: float = Field(ge=300, le=1500)
    inertia_kg_m2: float = Field(ge=0.1, le=20)
    auxiliary_power_kw: float = Field(ge=0, le=100)
    full_load_speed_rpm: Annotated[
        list[Annotated[float, Field(gt=0, le=8000)]],
        Field(min_length=2, max_length=CURVE_POINTS),
        Shape(CURVE_POINTS),
    ]
    full_load_pct: Annotated[list[Annotated[float, Field(ge=0, le=100)]], Shape(CURVE_POINTS)]
    friction: Friction
    fuel: FuelMap

    @property
    def reference_torque_nm(self) -> float:
        """The highest combustion torque: 100 % on the bus."""
        curve = zip(self.full_load_speed_rpm, self.full_load_pct, strict=True)
        return max(self.peak_torque_nm * pct / 100 + _drag_nm(self, rpm) for rpm, pct in curve)

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        speeds = self.full_load_speed_rpm
        if len(speeds) != len(self.full_load_pct):
            raise ValueError("full_load_speed_rpm and full_load_pct need the same number of values")
        if any(later <= earlier for earlier, later in pairwise(speeds)):
            raise ValueError("full_load_speed_rpm must rise from each value to the next")
        if self.full_load_pct[-1] != 0:
            raise ValueError("full_load_pct must end with 0, at the speed where the governor cuts the fuel")
        if any(_drag_nm(self, rpm) <= 0 for rpm in speeds):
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
    full_load_pct = interpolate(speed_rpm, engine.full_load_speed_rpm, engine.full_load_pct)
    return engine.peak_torque_nm * 0.01 * full_load_pct


@compiled
def most_combustion_nm(engine: EngineParameters, speed_rpm: float) -> float:
    """The full-load curve as combustion torque."""
    return full_load_torque_nm(engine, speed_rpm) + drag_torque_nm(engine, speed_rpm)


@compiled
def fuel_rate_g_s(engine: EngineParameters, speed_rpm: float, combustion_torque_nm: float) -> float:
    fuel, torque_nm = engine.fuel, max(combustion_torque_nm, 0.0)
    speed, load = speed_rpm * _PER_KILO, torque_nm / engine.reference_torque_nm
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
_interpolate = uncompiled(interpolate)
