"""What describes a lead-acid battery. Values hold at 25 °C; a rate in C is a current over the capacity."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from vehicle_models.records import Parameters, Shape

LAGS = 3
REFERENCE_C = 25.0
HYDROMETER_REFERENCE_C = 30.0


class LeadAcidParameters(Parameters):
    """Resistances are the whole battery's. Voltages are those of one 2 V cell."""

    cells: int = Field(ge=1)
    """In series: 6 for 12 V."""

    empty_ocv_v: float = Field(gt=0)
    """The OCV at 0 %."""
    full_ocv_v: float = Field(gt=0)
    """The OCV at 100 %."""
    ocv_bend_v: float = Field(default=0.0, ge=0)
    """How far the OCV bows above the straight line from empty to full."""
    ocv_bend_width_pct: float = Field(default=20.0, gt=0)
    """The smaller, the nearer to empty the bow lies."""
    ocv_v_per_k: float = 0.0002
    """Its change with temperature."""
    empty_specific_gravity: float = Field(default=1.09, gt=0)
    """What a hydrometer reads at 0 %."""
    full_specific_gravity: float = Field(default=1.29, gt=0)
    """And at 100 %."""
    specific_gravity_per_k: float = -0.0007
    """Its change with temperature."""

    resistance_ohm: float = Field(gt=0)
    """Of grids, straps and acid."""
    exchange_rate_c: float = Field(default=0.2, gt=0)
    """I₀ in the kinetic loss, slope·asinh(I/2I₀)."""
    kinetic_slope_v: float = Field(default=0.03, ge=0)
    """The slope in it."""

    lag_h: Annotated[list[NonNegativeFloat], Shape(LAGS), Field(min_length=LAGS, max_length=LAGS)]
    """The acid in the pores lags the rest by this many hours of a steady current, for each time constant."""
    lag_time_constant_s: Annotated[list[PositiveFloat], Shape(LAGS), Field(min_length=LAGS, max_length=LAGS)]
    """The three time constants."""

    depletion_resistance_ohm: float = Field(ge=0)
    """Added on discharge when half of the charge is within reach; it grows without bound towards none."""
    depletion_width_pct: float = Field(default=0.5, gt=0)
    """How gradually the charge within reach runs out."""
    sulphate_resistance_ohm: float = Field(default=0.0, ge=0)
    """Added on discharge at 0 %, at any temperature; a tenth of it is left at 25 %."""
    reserve_pct: float = 0.0
    """What lies below 0 % and only a slower discharge than the rated one can reach."""
    cold_loss_pct_per_k: float = Field(default=0.9, ge=0)
    """The charge that each kelvin of cold holds back."""
    cold_loss_below_c: float = 30.0
    """Below this temperature."""

    surface_capacitance_f_per_ah: float = Field(default=50.0, gt=0)
    """Of the surface charge, whose voltage is u."""
    fresh_surface_v: float = Field(default=0.0, ge=0)
    """The surface charge of a battery that starts at 100 %, as it does soon after its charger stops."""
    surface_discharge_rate_c: float = Field(default=1.0, gt=0)
    """The rate in the reaction that drains a negative u."""
    surface_discharge_slope_v: float = Field(default=0.05, gt=0)
    """Its slope."""
    acceptance_per_v_h: float = Field(default=3.0, gt=0)
    """Charging current for each ampere-hour that is missing and each volt of surface charge."""
    acceptance_limit_c_per_v: float = Field(default=10.0, gt=0)
    """What the acceptance levels off at, however much is missing."""
    gassing_rate_c: float = Field(default=2e-5, gt=0)
    """The rate in the gassing current when full, rate·(exp(u/slope) − 1)²."""
    gassing_slope_v: float = Field(default=0.1, gt=0)
    """The slope in it."""
    gassing_heat_share: float = Field(default=0.3, ge=0, le=1)
    """1 where the gas recombines (AGM, gel), less where it leaves."""
    self_discharge_pct_per_day: float = Field(default=0.1, ge=0)
    """When full. It falls with the SOC."""

    transport_activation_j_mol: float = Field(default=8000.0, ge=0)
    """Of the resistances and the lags."""
    reaction_activation_j_mol: float = Field(default=22000.0, ge=0)
    """Of the kinetics and the charge acceptance."""
    side_reaction_activation_j_mol: float = Field(default=50000.0, ge=0)
    """Of gassing and self-discharge."""

    @model_validator(mode="after")
    def _ocv_rises(self) -> Self:
        if self.full_ocv_v - self.empty_ocv_v <= self.ocv_bend_v / (1 + self.ocv_bend_width_pct / 100):
            raise ValueError("the OCV must rise all the way to full: raise full_ocv_v or lower ocv_bend_v")
        return self


def scaled_lead_acid(
    battery: LeadAcidParameters, size: float, resistance_factor: float, time_constant_factor: float
) -> LeadAcidParameters:
    """The same design with `size` times the capacity, and its losses and delays multiplied."""
    changes = {
        "resistance_ohm": battery.resistance_ohm * resistance_factor / size,
        "depletion_resistance_ohm": battery.depletion_resistance_ohm * resistance_factor / size,
        "sulphate_resistance_ohm": battery.sulphate_resistance_ohm * resistance_factor / size,
        "kinetic_slope_v": battery.kinetic_slope_v * resistance_factor,
        "acceptance_per_v_h": battery.acceptance_per_v_h / resistance_factor,
        "acceptance_limit_c_per_v": battery.acceptance_limit_c_per_v / resistance_factor,
        "surface_discharge_rate_c": battery.surface_discharge_rate_c / resistance_factor,
        "lag_time_constant_s": [time_s * time_constant_factor for time_s in battery.lag_time_constant_s],
        "surface_capacitance_f_per_ah": (
            battery.surface_capacitance_f_per_ah * time_constant_factor / resistance_factor
        ),
    }
    return battery.model_copy(update=changes)
