"""A scenario's [chamber]: the modelled one of virtual time, and how long any chamber may take."""

from pydantic import Field

from vehicle_models.records import Parameters


class ChamberSection(Parameters):
    enabled: bool = True
    rate_k_min: float = Field(default=3.0, ge=0.01, le=600)
    """How fast the modelled chamber moves its air."""
    temperature_tolerance_c: float = Field(default=1.0, gt=0)
    max_wait_h: float = Field(default=4.0, gt=0, le=1000)
    """Both for the wait until the cell is at the climate's temperature. A test has its own."""
