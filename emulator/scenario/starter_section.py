"""The scenario keys of the truck's 24 V system."""

from pydantic import Field, field_validator

from emulator.errors import hint
from emulator.scenario.climate import Celsius
from vehicle_models.electrical.alternator import AlternatorParameters
from vehicle_models.electrical.loads import LoadParameters
from vehicle_models.presets import preset_files
from vehicle_models.records import Parameters


class StarterSection(Parameters):
    battery: str = "lead-acid-starter-225ah"
    """A bundled cell or a cell file, of 24 V."""
    soc_pct: float = Field(default=90.0, ge=0, le=100)
    """At the start."""
    health_pct: float = Field(default=100.0, ge=10, le=100)
    """The capacity that is left."""
    temperature_c: Celsius | None = None
    """Of pack and engine at the start. Without it, the air's."""
    engine: str = "engine-2"
    """The one that is cranked: "engine-1", "engine-2" or "engine-3"."""
    running_engine_c: float = Field(default=80.0, ge=0, le=120)
    """The temperature that it warms to."""
    engine_warming_min: float = Field(default=15.0, gt=0)
    """The time constant of that."""
    engine_cooling_h: float = Field(default=4.0, gt=0)
    """And of its cooling."""
    alternator: AlternatorParameters = AlternatorParameters()
    """The defaults are those of an assumed 100 A machine."""
    loads: LoadParameters = LoadParameters()
    """Mean powers. The defaults are assumed, for a sleeper cab."""

    @field_validator("engine")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in (engines := preset_files("engines")):
            raise ValueError(f'unknown engine "{name}". {hint(name, engines)}')
        return name
