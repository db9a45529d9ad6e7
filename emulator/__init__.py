"""cellrig: a hardware-in-the-loop emulator for battery cells. These names are its public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emulator.api import Result, load_scenario, run
    from emulator.assembly import load_bench
    from emulator.ecu.situation import (
        Forecast,
        Recorded,
        Situation,
        cell_current_a,
        fuel_rate_g_s,
        road_ahead,
        situation_at,
    )
    from emulator.errors import BenchError, InputError
    from emulator.procedures.evaluation import FullCharge, StartTest
    from emulator.procedures.quantities import Current
    from emulator.procedures.repeat import Repeat
    from emulator.procedures.steps import (
        Calibrate,
        CapacityTest,
        Charge,
        Crank,
        Discharge,
        Drive,
        Hold,
        Park,
        PulseTest,
        Rest,
        StayInCab,
    )
    from emulator.scenario.bench import Bench
    from emulator.scenario.scenario import Scenario
    from emulator.studies.api import Study, sweep

__all__ = [
    "Bench",
    "BenchError",
    "Calibrate",
    "CapacityTest",
    "Charge",
    "Crank",
    "Current",
    "Discharge",
    "Drive",
    "Forecast",
    "FullCharge",
    "Hold",
    "InputError",
    "Park",
    "PulseTest",
    "Recorded",
    "Repeat",
    "Rest",
    "Result",
    "Scenario",
    "Situation",
    "StartTest",
    "StayInCab",
    "Study",
    "cell_current_a",
    "fuel_rate_g_s",
    "load_bench",
    "load_scenario",
    "road_ahead",
    "run",
    "situation_at",
    "sweep",
]
_HOMES = (
    "errors",
    "ecu.situation",
    "procedures.steps",
    "procedures.evaluation",
    "procedures.repeat",
    "api",
    "studies.api",
)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Import a name on its first use, so that `cellrig --help` does not wait for Numba."""
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"emulator.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'emulator' has no attribute '{name}'")
