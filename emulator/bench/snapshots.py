"""What the live view shows, as plain values."""

from typing import TYPE_CHECKING, Any, cast

from emulator.bench.serve import ServedBmu
from emulator.bus.bmu_messages import STATE_FAULT, BmuStatus, fault_name
from emulator.ecu.feedback import has_answered
from emulator.results.signals import MODES
from emulator.world.stepping.metronome import Metronome
from emulator.world.stepping.real_time import RealTime
from emulator.world.world import World

if TYPE_CHECKING:
    from emulator.bus.can_link import CanLink

_STATES = ("off", "constant current", "constant voltage")


def run_snapshot(world: World) -> dict[str, Any]:
    pace = cast(RealTime, world.pace)
    ecu, writer, awake = world.ecu, world.recorder.writer, world.rig.plant.awake
    heard = awake and has_answered(ecu.feedback)
    readings = _readings(ecu.feedback.status, ecu.feedback.conditions.cell_temperature_c) if heard else {}
    return {
        "title": world.scenario.name,
        "time_s": world.now_s,
        "mode": MODES[world.rig.meter.mode] if world.started.triggered else "starting",
        "step": world.step_name,
        "command_a": ecu.controller.command.current_a,
        "soc_pct": ecu.bcon.estimator.soc_pct,
        "bmu": "silent" if awake else "asleep",
        **readings,
        **_health(pace.metronome, pace.links),
        "event_count": writer.event_count,
        "events": [[event["time_s"], event["kind"], event["message"]] for event in writer.recent_events],
    }


def served_snapshot(served: ServedBmu) -> dict[str, Any]:
    bmu, truth = served.bmu, served.plant.state.condition
    return {
        "title": served.title,
        "time_s": served.now_s,
        "mode": "serving",
        "step": "commanded" if served.commanded else "waiting for commands",
        "command_a": bmu.command.current_a if served.commanded else None,
        "soc_pct": truth.soc_pct,
        **_readings(bmu.status, bmu.conditions.cell_temperature_c),
        **_health(served.metronome, served.links),
        "event_count": 0,
        "events": [],
    }


def state_name(status: BmuStatus) -> str:
    return f"fault: {fault_name(status.fault)}" if status.state >= STATE_FAULT else _STATES[int(status.state)]


def _readings(status: BmuStatus, temperature_c: float) -> dict[str, Any]:
    readings = {"current_a": status.current_a, "voltage_v": status.voltage_v, "temperature_c": temperature_c}
    return readings | {"bmu": state_name(status)}


def _health(metronome: Metronome, links: dict[str, "CanLink"]) -> dict[str, Any]:
    return {
        "missed": metronome.missed,
        "lateness_ms": metronome.lateness.figures(),
        "links": [
            {"role": role, "name": link.name, **link.traffic.figures(), "load_pct": link.traffic.load_pct}
            for role, link in links.items()
        ],
    }
