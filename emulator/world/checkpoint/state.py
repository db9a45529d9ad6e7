"""Making a checkpoint of a world, and restoring one."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulator.ecu.strategy_setup import runner_of
from emulator.estimators.estimator import (
    EstimatorSettings,
    method_of,
    method_state,
    set_known_state,
    wake_estimator,
)
from emulator.estimators.method import Estimator
from emulator.estimators.user_method import user_memory
from emulator.procedures.position import ProgramPosition
from emulator.user_code.loading import split_name
from emulator.world.checkpoint.fields import Fields
from emulator.world.checkpoint.file import VERSION, damaged_checkpoint, identity
from emulator.world.lifetime import keep_simple_law
from emulator.world.rig import ticks_of
from emulator.world.world import World

Checkpoint = Mapping[str, Any]

_NOT_RESUMED = (
    # Kept apart, because each may be replaced by another.
    *("ecu.bcon.estimator", "monitor.estimator", "plant.faults"),
    # Set anew by the handshake and by the step that goes on.
    *("ecu.ready", "ecu.attention", "ecu.request", "ecu.heater_target_c", "plant.awake", "loop.on_road"),
    *("meter.running", "meter.tick", "meter.row_count", "meter.next_row_tick"),
    # The law is the scenario's, or follows from the wear.
    *("lifetime.is_simple", "lifetime.ageing"),
    # Whatever stopped the run.
    *(f"ecu.safety.{name}" for name in ("tripped", "cause", "catching_up")),
    *(f"ecu.hybrid.strategy.{name}" for name in ("answer_nm", "request_nm")),
    # Its change makes the limits be worked out again, which the user may have narrowed.
    "ecu.hybrid.strategy.situation.cell_temperature_c",
)
# The scenario's values for these are those of the start, whatever they have been changed to since.
_ALWAYS = ("plant.state", "last_soc_pct")
_OF_ANY_ESTIMATOR = ("soc_pct", "capacity_ah", "model")


class _EstimatorState:
    def __init__(self, estimator: Estimator, settings: EstimatorSettings) -> None:
        self._estimator, self._name = estimator, Path(settings.name).name
        self._shared = Fields(estimator, always=_OF_ANY_ESTIMATOR)
        self._own = Fields(method_state(estimator, method_of(settings)[0]), left_out=("failed",))
        self._user = user_memory(estimator) if split_name(settings.name) else None

    def save(self) -> dict[str, Any]:
        memory = self._user and self._user[0].save_memory(self._user[1])
        return {"name": self._name, "fields": self._shared.save(), "own": self._own.save(), "memory": memory}

    def restore(self, saved: Checkpoint) -> None:
        """Another method takes over the charge and the capacity, and learns the rest afresh."""
        estimator, fields = self._estimator, saved["fields"]
        if saved["name"] != self._name:
            self._shared.restore(
                {name: fields[name] for name in fields if name.startswith(_OF_ANY_ESTIMATOR)}
            )
            set_known_state(estimator, float(estimator.soc_pct), float(estimator.capacity_ah))
            return
        self._shared.restore(fields)
        self._own.restore(saved["own"])
        if self._user:
            self._user[0].restore_memory(self._user[1], saved["memory"])


class Checkpoints:
    """Make it once the world is put together, and before anything runs."""

    def __init__(self, world: World) -> None:
        rig, given = world.rig, world.scenario.settings
        self._world, self._rig, self._identity = (
            world,
            Fields(rig, _NOT_RESUMED, _ALWAYS),
            identity(world.scenario),
        )
        self._estimators = {"estimator": _EstimatorState(rig.ecu.bcon.estimator, given.estimator)}
        # A sensor on the bus has no method here, and remembers for itself.
        if given.monitor is not None and rig.monitor.estimator.restart_at:
            self._estimators["monitor"] = _EstimatorState(rig.monitor.estimator, given.monitor)
        self._daily: dict[str, Any] | None = None
        world.recorder.checkpoint = lambda: (
            self._daily or (self.make_checkpoint() if world.started.triggered else None)
        )

    def checkpoint_daily(self) -> None:
        """Keep only the checkpoints between two days, at which no step is under way and so nothing is lost."""

        def keep(*_: object) -> None:
            self._daily = self.make_checkpoint() | {"between_days": True}

        self._world.position.on_new_day = keep
        self._world.started.callbacks.append(keep)

    def make_checkpoint(self) -> dict[str, Any]:
        world, strategy = self._world, self._world.ecu.hybrid.strategy
        position, row = world.position, world.recorder.newest_row()
        return {
            "version": VERSION,
            "same": self._identity,
            "time_s": world.now_s,
            "clock_s": time.time(),
            "position": [position.day, position.step, position.done_s],
            "start_soc_pct": world.description["start_soc_pct"],
            "due_s": dict(world.schedule.due_s),
            "schedule": world.schedule.settings,
            "rig": self._rig.save(),
            "row": dict(zip(row.dtype.names, row.item(), strict=True)),
            "faults": world.faults.save(),
            "tester": world.tester.save(),
            "log_fuel_l": world.truck.driven_figures(world.truck.driven).get("log_fuel_l"),
            "strategy": [
                world.description["strategy"],
                runner_of(strategy).save_memory(strategy.memory.room),
            ],
            **{name: estimator.save() for name, estimator in self._estimators.items()},
        }

    def restore_checkpoint(self, saved: Checkpoint) -> None:
        """On a bench the time in between has passed too: it counts for the schedule, but not for the step."""
        world, estimator, meter = self._world, self._world.ecu.bcon.estimator, self._world.rig.meter
        try:
            self._restore_records(saved)
            self._restore_program(saved)
            world.tester.restore(saved.get("tester", {}))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise damaged_checkpoint(world.recorder.writer.folder) from None
        away_s = max(time.time() - saved["clock_s"], 0.0) if world.pace.real_time else 0.0
        if away_s:
            wake_estimator(estimator, away_s)
        elif saved.get("between_days"):
            # Again after the handshake, whose ticks a run that never stopped does not have.
            world.started.callbacks.insert(0, lambda _: self._restore_records(saved))
        meter.tick = world.start_tick = ticks_of(saved["time_s"] + away_s)
        meter.next_row_tick = (meter.tick // meter.interval_ticks + 1) * meter.interval_ticks
        world.resumed, world.seen_calibrations = True, estimator.calibrations
        world.log("resumed", f"Resumed at {estimator.soc_pct:.1f} % SOC, after {away_s:,.0f} s.")

    def _restore_records(self, saved: Checkpoint) -> None:
        self._rig.restore(saved["rig"])
        if saved["rig"].get("lifetime.wear.elapsed_s") and self._world.scenario.ageing_law:
            keep_simple_law(self._world.rig.lifetime)
        for name in self._estimators.keys() & saved.keys():
            self._estimators[name].restore(saved[name])
        self._world.faults.restore(saved["faults"])

    def _restore_program(self, saved: Checkpoint) -> None:
        world, strategy, row = self._world, self._world.ecu.hybrid.strategy, self._world.recorder.rows[0]
        world.position = ProgramPosition(*saved["position"])
        world.description["start_soc_pct"] = float(saved["start_soc_pct"])
        world.schedule.restore(saved["due_s"], saved["schedule"])
        Fields(row).restore(saved["row"])
        fuel_l = saved.get("log_fuel_l") if world.rig.ledger.driving_s else 0.0
        world.truck.driven.earlier_fuel_l = math.nan if fuel_l is None else float(fuel_l)
        # Another strategy starts with its own memory.
        name, memory = saved["strategy"]
        if name == world.description["strategy"]:
            runner_of(strategy).restore_memory(strategy.memory.room, memory)
