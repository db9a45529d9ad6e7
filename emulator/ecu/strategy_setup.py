"""Starting a run's strategy, and what Python may ask of it afterwards."""

import logging
import math
import weakref
from pathlib import Path
from typing import Any

from emulator.ecu.envelope import Envelope
from emulator.ecu.fmu_runner import FmuRunner
from emulator.ecu.hybrid import Hybrid
from emulator.ecu.pack import charge_price_g_ah, resistances_ohm
from emulator.ecu.strategy import Strategy, StrategySettings
from emulator.ecu.strategy_runner import Runner
from emulator.user_code.fmu.archive import is_fmu
from vehicle_models.cells.cell import CellParameters, open_circuit_voltage_v
from vehicle_models.records import as_rows, fill

# A hybrid's usual pulse, at which the resistance that a strategy reckons with is taken.
_PULSE_S, _PULSE_SHARE, _ROOM_C = 5.0, 0.3, 25.0
_runners: dict[int, Runner | FmuRunner] = {}


def start_strategy(
    hybrid: Hybrid, settings: StrategySettings, envelope: Envelope, cell: CellParameters
) -> None:
    """The rest of `hybrid` and `envelope` are filled already. `cell` is the ECU's own copy, as a record."""
    strategy, motor = hybrid.strategy, hybrid.mgu.motor
    fill(strategy.settings, settings)
    lost = motor.proportional_loss_pct / 100 + motor.copper_loss_kw / motor.max_power_kw
    strategy.driving_efficiency = max(1 - lost, 0.0)
    _describe_powertrain(hybrid, envelope, cell)

    runner = _prepared(settings)
    runner.attach(strategy)
    strategy.runner_at, _runners[id(runner)] = id(runner), runner
    weakref.finalize(_owner(strategy), _release, id(runner))
    if note := runner.note():
        logging.getLogger("cellrig").warning(note)


def _prepared(settings: StrategySettings) -> Runner | FmuRunner:
    if is_fmu(settings.name):
        model = FmuRunner(Path(settings.name))
        model.set_parameters(settings.parameters)
        model.connect(settings.variables or {})
        return model
    runner = Runner(settings.given or settings.name)
    runner.prepare(settings.parameters, settings.compiled)
    return runner


def _release(runner_at: int) -> None:
    _runners.pop(runner_at).close()


def _describe_powertrain(hybrid: Hybrid, envelope: Envelope, cell: CellParameters) -> None:
    strategy, mgu, engine = hybrid.strategy, hybrid.mgu, hybrid.vehicle.engine
    now = strategy.situation
    now.min_soc_pct, now.max_soc_pct = strategy.settings.min_soc_pct, strategy.settings.max_soc_pct
    now.cell_temperature_c, now.cell_capacity_ah = math.nan, cell.capacity_ah
    now.distance_m, now.mass_kg = math.nan, hybrid.vehicle.mass_kg
    now.fuel_g_per_ah = charge_price_g_ah(engine, mgu.motor, cell.nominal_voltage_v * mgu.pack_cells)
    powertrain, middle_pct = now.powertrain[0], (now.min_soc_pct + now.max_soc_pct) / 2
    powertrain.vehicle, powertrain.motor = hybrid.vehicle, mgu.motor
    powertrain.per_pack_cell = 1 / mgu.pack_cells
    powertrain.min_motor_speed_rpm = strategy.settings.min_motor_speed_rpm
    powertrain.rest_voltage_v = open_circuit_voltage_v(cell, middle_pct, _ROOM_C)
    pulse_a = _PULSE_SHARE * min(envelope.max_charge_a, envelope.max_discharge_a)
    strategy.resistances_ohm = resistances_ohm(cell, middle_pct, envelope.temperatures_c, pulse_a, _PULSE_S)


def _owner(record: Any) -> Any:
    """The array whose memory a record lies in."""
    owner = as_rows(record)
    while owner.base is not None:
        owner = owner.base
    return owner


def runner_of(strategy: Strategy) -> Runner | FmuRunner:
    return _runners[strategy.runner_at]


def strategy_figures(strategy: Strategy) -> dict[str, Any]:
    runner = runner_of(strategy)
    return {
        "strategy_compiled": bool(runner.address),
        "strategy_note": runner.note(),
    }


def strategy_failure(strategy: Strategy) -> str:
    """Why the strategy stopped the run, at the user's line. Empty while it has not."""
    if math.isfinite(strategy.answer_nm):
        return ""
    return f"The strategy failed. {runner_of(strategy).failure(strategy)}"
