"""What describes a truck and its driver."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, InstanceOf, model_validator

from vehicle_models.records import Parameters, Shape
from vehicle_models.truck.engine import EngineParameters
from vehicle_models.truck.maps import CURVE_POINTS, MOST_GEARS, Curve, LossMaps, ShiftLines, from_file
from vehicle_models.units import KMH_PER_M_S, RAD_S_PER_RPM

_BRAKING_STEP_M_S = 1.0


class GearboxParameters(Parameters):
    ratios: Annotated[
        list[Annotated[float, Field(ge=0.1, le=60)]],
        Field(min_length=1, max_length=MOST_GEARS),
        Shape(MOST_GEARS),
    ]
    """Up to 18 gears, first gear first."""
    axle_ratio: float = Field(ge=1, le=30)
    """Of the final drive."""
    efficiency_pct: float = Field(93.0, ge=50, le=100)
    """Of gearbox and axle together, driving or braking."""
    torque_ramp_s: float = Field(0.3, ge=0.02, le=3)
    """Each of a shift's two ramps."""
    neutral_s: float = Field(0.6, ge=0.02, le=5)
    """The time between them."""
    hold_s: float = Field(2.0, ge=0, le=30)
    """The least time in a gear, while the engine stays in its range."""
    reversal_hold_s: float = Field(8.0, ge=0, le=60)
    """The same before a shift the other way."""
    downshift_rpm: float = 850.0
    """It changes down below this."""
    cruise_rpm: float = 960.0
    """The lowest engine speed at which it takes a gear."""
    launch_rpm: float = 1000.0
    """The engine speed of a full-pedal start."""
    upshift_rpm: float = 1650.0
    """A gear is run out to this while gathering speed."""
    highest_rpm: float = 2000.0
    """It changes up above this even while braking. This also bounds the top speed."""
    torque_reserve_pct: float = Field(15.0, ge=0, le=50)
    """The spare force for an upshift, and the least gain for a downshift."""
    steady_within_m_s2: float = Field(0.2, ge=0, le=3)
    """Smaller accelerations count as steady driving."""
    launch_speed_kmh: float = Field(8.0, gt=0, le=30)
    """The starting gear reaches `launch_rpm` by this road speed."""
    declutch_speed_kmh: float = Field(12.0, ge=0, le=50)
    """Below this it no longer changes down while slowing."""
    loss_maps: InstanceOf[LossMaps] = from_file(LossMaps())
    """`efficiency_pct` is then their value at a middling load, for those who plan ahead."""
    shift_lines: InstanceOf[ShiftLines] = from_file(ShiftLines())
    torque_limit_nm: InstanceOf[Curve] = from_file(Curve())
    """The most that the engine may give, by gear."""

    @property
    def top_gear(self) -> int:
        return len(self.ratios)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(higher >= lower for lower, higher in pairwise(self.ratios)):
            raise ValueError("ratios must fall from the first gear to the top gear")
        if not self.downshift_rpm < self.cruise_rpm < self.upshift_rpm < self.highest_rpm:
            raise ValueError("downshift_rpm, cruise_rpm, upshift_rpm and highest_rpm must rise in that order")
        return self


class BrakeParameters(Parameters):
    full_deceleration_m_s2: float = Field(6.0, ge=3, le=10)
    """At full pedal, whatever the load. It is linear in the pedal."""
    tyre_friction: float = Field(0.8, ge=0.05, le=1.5)
    """ABS acts where the pedal asks for more than this times g. Try 0.08 for ice."""
    retarder_torque_nm: float = Field(0.0, ge=0, le=10_000)
    """The retarder's limit on the output shaft; 0 for no retarder."""
    retarder_power_kw: float = Field(400.0, gt=0, le=2000)
    """Its limit in power."""
    retarder_fade_kmh: float = Field(25.0, gt=0, le=100)
    """Below this its torque falls with the square of speed."""


class DriverParameters(Parameters):
    acceleration_m_s2: float = Field(0.9, ge=0.1, le=3)
    """What the driver likes, on routes by distance."""
    deceleration_m_s2: float = Field(0.9, ge=0.1, le=3)
    """The same for braking."""
    coast_s: float = Field(6.0, ge=0, le=60)
    """Lifts off this time × the speed to be lost, in metres, before the braking point."""
    top_speed_kmh: float = Field(125.0, ge=5, le=200)
    """Never aims higher. Set 89 for a European speed limiter."""
    overspeed_kmh: float = Field(3.0, ge=0, le=20)
    """Allowed over the limit on a descent."""
    anticipation_s: float = Field(2.0, ge=1, le=10)
    """The time in which a speed error is made good, and how far ahead a trace is read."""
    pedal_s: float = Field(0.3, ge=0.05, le=0.5)
    """The time constant of the feet."""
    parking_brake_from_s: float = Field(45.0, ge=0)
    """Stops this long get the parking brake."""
    overspeed_from_kmh: float = Field(0.0, ge=0, le=200)
    """Overspeed is allowed only where the limit is at least this."""
    overspeed_under_power: bool = False
    """An acceleration on a descent goes on to the overspeed."""
    coast_m_s2: float = Field(0.0, ge=0, le=3)
    """Lifts off at the latest where this deceleration would do."""
    coast_from_kmh: float = Field(0.0, ge=0, le=200)
    """Coasts only above this speed."""
    acceleration_curve_m_s2: InstanceOf[Curve] = from_file(Curve())
    deceleration_curve_m_s2: InstanceOf[Curve] = from_file(Curve())
    """Both by m/s, and positive. The two plain values are then their means."""

    @property
    def stopping_curve_m(self) -> Curve:
        """The way to a standstill along the deceleration curve, by the square of the speed."""
        if not self.deceleration_curve_m_s2.given:
            return Curve()
        speed_m_s = np.r_[np.arange(CURVE_POINTS - 1) * _BRAKING_STEP_M_S, 100.0]
        deceleration_m_s2 = self.deceleration_curve_m_s2.at((speed_m_s[1:] + speed_m_s[:-1]) / 2)
        way_m = np.cumsum(np.diff(speed_m_s**2) / (2 * deceleration_m_s2))
        return Curve(xs=(speed_m_s**2).tolist(), ys=[0.0, *way_m.tolist()])


class TruckParameters(Parameters):
    name: str
    """For the report."""
    origin: str = ""
    """What is fitted, what is scaled and what is assumed."""
    mass_kg: float = Field(ge=1000, le=200_000)
    """With the load."""
    drag_area_m2: float = Field(ge=0, le=20)
    """The drag coefficient times the frontal area."""
    rolling_resistance: float = Field(ge=0, le=0.1)
    """As a share of the weight."""
    wheel_radius_m: float = Field(ge=0.2, le=1.5)
    """The rolling radius."""
    wheel_inertia_kg_m2: float = Field(ge=0, le=2000)
    """Of all wheels together."""
    air_density_kg_m3: float = Field(1.19, ge=0.5, le=2)
    """For the air's drag."""
    engine: EngineParameters
    gearbox: GearboxParameters
    brakes: BrakeParameters = Field(default_factory=lambda: BrakeParameters.model_validate({}))
    driver: DriverParameters = Field(default_factory=lambda: DriverParameters.model_validate({}))
    crosswind_m2: InstanceOf[Curve] = from_file(Curve())
    """What the wind adds to the drag area, by m/s."""

    @property
    def inertial_mass_kg(self) -> float:
        """The mass, and the wheels' inertia as a mass."""
        return self.mass_kg + self.wheel_inertia_kg_m2 / self.wheel_radius_m**2

    @property
    def output_rpm_per_kmh(self) -> float:
        return self.gearbox.axle_ratio / self.wheel_radius_m / KMH_PER_M_S / RAD_S_PER_RPM

    @property
    def top_speed_m_s(self) -> float:
        """The driver's top speed, or what top gear allows with room to run over on a descent."""
        geared_kmh = self.gearbox.highest_rpm / self.gearbox.ratios[-1] / self.output_rpm_per_kmh
        allowed_kmh = max(geared_kmh - self.driver.overspeed_kmh, geared_kmh / 2)
        return min(self.driver.top_speed_kmh, allowed_kmh) / KMH_PER_M_S

    @model_validator(mode="after")
    def _check_engine_suits_gearbox(self) -> Self:
        idle_rpm, governed_rpm = self.engine.idle_speed_rpm, self.engine.full_load_speed_rpm[-1]
        for key in ("downshift_rpm", "launch_rpm", "highest_rpm"):
            if not idle_rpm < getattr(self.gearbox, key) < governed_rpm:
                raise ValueError(
                    f"gearbox.{key} must lie between the engine's idle speed ({idle_rpm:g} rpm) "
                    f"and the end of its full-load curve ({governed_rpm:g} rpm)"
                )
        return self
