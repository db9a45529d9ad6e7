"""What a run keeps at each checkpoint, and how another carries on from it."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from emulator.ecu.strategy_setup import restore_strategy_memory, strategy_figures, strategy_memory
from emulator.estimators.estimator import set_known_state, wake_estimator
from emulator.formats.resumable import damaged_memory
from emulator.procedures.place import Place
from emulator.world.rig import Rig, ticks_of

if TYPE_CHECKING:
    from emulator.world.world import World

_STARTER_FIELDS = ("engine_c", "idling", "stranded", "warned", "cranks")


def _kept_records(rig: Rig) -> dict[str, Any]:
    """Kept by field name, so that a later version can read them."""
    records = {
        "counters": rig.ecu.bcon.counters,
        "ledger": rig.ledger,
        "duty": rig.duty,
        "model": rig.ecu.bcon.estimator.model,
    }
    return records | (
        {"cell": rig.plant.state, "lifetime": rig.lifetime, "electrics": rig.electrics.state}
        if rig.simulated
        else {}
    )


def memory_of(world: "World") -> dict[str, Any]:
    estimator, place = world.ecu.bcon.estimator, world.place
    return {
        "time_s": world.now_s,
        "clock_s": time.time(),
        "soc_pct": estimator.soc_pct,
        "capacity_ah": estimator.capacity_ah,
        "monitor_soc_pct": world.rig.monitor.estimator.soc_pct if _has_own_monitor(world.rig) else None,
        "starter": _starter_memory(world.rig),
        "place": [place.day, place.step, place.done_s],
        "due_s": dict(world.schedule.due_s),
        "schedule": _schedule_settings(world),
        "strategy": _strategy_memory(world),
        "same": world.identity,
        "start_soc_pct": world.description["start_soc_pct"],
        **{name: _values(record) for name, record in _kept_records(world.rig).items()},
    }


def carry_on(world: "World", memory: Mapping[str, Any], real_time: bool) -> None:
    """On a bench the time in between has passed too: it counts for the schedule, but not for the step."""
    rig, estimator = world.rig, world.ecu.bcon.estimator
    away_s = max(time.time() - memory["clock_s"], 0.0) if real_time else 0.0
    _restore_records(world, memory)
    set_known_state(estimator, float(memory["soc_pct"]), float(memory["capacity_ah"]))
    wake_estimator(estimator, away_s)
    if _has_own_monitor(rig) and memory.get("monitor_soc_pct") is not None:
        set_known_state(rig.monitor.estimator, float(memory["monitor_soc_pct"]), 0.0)
    rig.last_soc_pct = rig.plant.state.condition.soc_pct
    rig.plant.terminal_v = rig.plant.state.condition.voltage_v
    meter = rig.meter
    meter.tick = world.start_tick = ticks_of(memory["time_s"] + away_s)
    meter.next_row_tick = (meter.tick // meter.interval_ticks + 1) * meter.interval_ticks
    world.place, world.resumed = Place(*memory["place"]), True
    world.description["start_soc_pct"] = memory["start_soc_pct"]
    _restore_schedule(world, memory)
    _restore_strategy(world, *memory.get("strategy", ("", "")))
    world.log("resumed", f"Resumed at {estimator.soc_pct:.1f} % SOC, after {away_s:,.0f} s.")


def _restore_records(world: "World", memory: Mapping[str, Any]) -> None:
    try:
        for name, record in (_kept_records(world.rig) | {"starter": world.rig.electrics}).items():
            _restore(record, memory.get(name, {}))
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise damaged_memory(world.recorder.writer.folder) from None


def _starter_memory(rig: Rig) -> dict[str, Any]:
    electrics: Any = rig.electrics
    return {name: _values(electrics[name]) for name in _STARTER_FIELDS} if electrics.step_at else {}


def _has_own_monitor(rig: Rig) -> bool:
    """A sensor on the bus has no laws here, and remembers for itself."""
    return bool(rig.monitor.estimator.restart_at)


def _schedule_settings(world: "World") -> dict[str, Any]:
    plan = world.plan
    return {
        "capacity test": [plan.capacity_test.every_h, plan.capacity_test.first_h],
        "pulse test": [plan.pulse_test.every_h, plan.pulse_test.first_h],
        "calibration": [plan.calibration.every_h],
    }


def _restore_schedule(world: "World", memory: Mapping[str, Any]) -> None:
    """A test whose times the user has changed since follows the new ones."""
    due_s, settings = world.schedule.due_s, _schedule_settings(world)
    for name in [name for name in due_s if memory["schedule"].get(name) == settings.get(name)]:
        if name in memory["due_s"]:
            due_s[name] = memory["due_s"][name]
        else:
            del due_s[name]


def _strategy_name(world: "World") -> str:
    """Its memory is laid out differently when it is compiled."""
    compiled = strategy_figures(world.ecu.hybrid.strategy)["strategy_compiled"]
    return f"{world.scenario.settings.strategy.name}, {'compiled' if compiled else 'Python'}"


def _strategy_memory(world: "World") -> list[str]:
    try:
        return [_strategy_name(world), strategy_memory(world.ecu.hybrid.strategy).hex()]
    except Exception:  # a user's memory may hold anything, such as an open file
        return ["", ""]


def _restore_strategy(world: "World", name: str, saved: str) -> None:
    """Another strategy starts with its own memory."""
    if name == _strategy_name(world):
        restore_strategy_memory(world.ecu.hybrid.strategy, bytes.fromhex(saved))


def _values(record: Any) -> Any:
    if not record.dtype.names:
        return record.tolist()
    if record.shape:
        return [_values(item) for item in record]
    return {name: _values(record[name]) for name in record.dtype.names}


def _restore(record: Any, values: Mapping[str, Any]) -> None:
    """A field that is new, or has another size now, keeps its starting value."""
    for name in record.dtype.names:
        field, value = record[name], values.get(name)
        if value is None or (field.shape and len(value) != len(field)):
            continue
        if not field.dtype.names:
            record[name] = value
        else:
            for part, part_values in zip(field, value, strict=True) if field.shape else [(field, value)]:
                _restore(part, part_values)
