"""A scenario's [chamber]: the modelled one of virtual time, and how long any chamber may take."""

from pydantic import Field

from vehicle_models.records import Parameters


class ChamberSection(Parameters):
    enabled: bool = True
    """`--set chamber.enabled=true` gives any scenario one."""
    rate_k_min: float = Field(default=3.0, ge=0.01, le=600)
    """How fast the modelled air moves, in kelvin a minute."""
    temperature_tolerance_c: float = Field(default=1.0, gt=0)
    """How near to the climate's temperature the cell must come, on a bench too."""
    max_wait_h: float = Field(default=4.0, gt=0, le=1000)
    """The longest wait for that. A test has its own."""
