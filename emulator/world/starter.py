"""What happens to the 24 V system at single moments: cranks, a monitor's warnings, and VEP1 on the bus."""

from typing import Any

import numpy as np

from emulator.bmu.plant import ambient_c
from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.frames import Frame
from emulator.procedures.station import Procedure
from emulator.results.run_folder import TESTS
from emulator.results.spool import write_number_csv
from emulator.world.monitor import watch
from emulator.world.world import World
from vehicle_models.cells.cell import CellState
from vehicle_models.electrical.cranking import CRANK_STEP_S, Crank, crank
from vehicle_models.electrical.engine import engine_preset
from vehicle_models.electrical.loads import load_current_a
from vehicle_models.records import Floats, Rows, as_rows
from vehicle_models.runtime import compiled

_WARNING_CHECK_S = 60
_CRANK_SIGNALS = ("time_s", "current_a", "voltage_v", "engine_speed_rpm")
# `cellrig crank` takes the resting voltage from the rows before a crank.
_LEAD_IN_ROWS = 200


class StarterSystem:
    def __init__(self, world: World, engine: str) -> None:
        self._world, self._electrics, self._engine = world, world.rig.electrics, engine_preset(engine)
        self._vep1 = bundled_dbc("truck").get_message_by_name("VEP1")
        world.truck.frame_hooks[can_id_of(self._vep1)] = self._with_live_values
        if world.rig.monitor.present:
            world.env.process(self._note_warnings())

    @property
    def stranded(self) -> bool:
        return bool(self._electrics.stranded)

    def stand(self, occupied: bool) -> None:
        self._electrics.idling, self._electrics.occupied = False, occupied

    def crank(self) -> float:
        electrics, pack = self._electrics, self._electrics.state.condition
        before = {
            "soc_pct": pack.soc_pct,
            "temperature_c": pack.temperature_c,
            "engine_c": electrics.engine_c,
        }
        before |= self._prediction()
        attempt = self._attempt(electrics.state)
        _show_to_monitor(as_rows(self._world.rig), attempt.current_a, attempt.voltage_v)
        electrics.idling, electrics.stranded = attempt.started, not attempt.started
        electrics.cranking_s = duration_s = float(attempt.time_s[-1])
        electrics.current_a, electrics.voltage_v = attempt.current_a.mean(), attempt.voltage_v.min()
        figures = {
            "started": attempt.started,
            "outcome": attempt.outcome,
            "starting_time_s": attempt.starting_time_s,
            "mean_current_a": electrics.current_a if not attempt.started else attempt.mean_current_a,
            "min_voltage_v": electrics.voltage_v,
            "file": self._write(attempt, before["temperature_c"]),
        }
        said = (
            f"started in {attempt.starting_time_s:.1f} s"
            if attempt.started
            else f"did not start: {attempt.outcome}"
        )
        self._world.log("crank", f"The engine {said}.", **figures, **before)
        return duration_s

    def _attempt(self, state: CellState) -> Crank:
        electrics, air_c = self._electrics, ambient_c(self._world.rig.plant)
        load_a = load_current_a(electrics.settings.loads, False, False, air_c, state.condition.voltage_v)
        return crank(self._engine, electrics.battery, state, electrics.engine_c, load_a)

    def _prediction(self) -> dict[str, Any]:
        monitor = self._world.rig.monitor
        estimator = monitor.estimator
        return (
            {"sensor_sof": estimator.sof, "sensor_cranking_v": estimator.cranking_voltage_v}
            if monitor.present
            else {}
        )

    def _write(self, attempt: Crank, temperature_c: float) -> str:
        self._electrics.cranks += 1
        name, folder = f"{TESTS}/crank-{self._electrics.cranks:03}.csv", self._world.recorder.writer.folder
        columns = {key: np.pad(getattr(attempt, key), (_LEAD_IN_ROWS, 0), "edge") for key in _CRANK_SIGNALS}
        columns["time_s"] = np.arange(len(columns["time_s"])) * CRANK_STEP_S
        columns["temperature_c"] = np.full(len(columns["time_s"]), temperature_c)
        (folder / TESTS).mkdir(exist_ok=True)
        write_number_csv(
            folder / name, tuple(columns), [{key: values.round(4) for key, values in columns.items()}]
        )
        return name

    def _note_warnings(self) -> Procedure:
        """A warning is in time if a crank at that moment would still succeed, which is tried on a copy."""
        world, electrics = self._world, self._electrics
        yield world.started
        while True:
            warning = world.rig.monitor.estimator.sof == 0
            if warning and not electrics.warned:
                in_time = self._attempt(as_rows(electrics.state).copy()[0]).started
                truth = "it still would" if in_time else "it already would not"
                message = f"The monitor warns that the engine may not start; {truth}."
                world.log("start_warning", message, in_time=in_time)
            electrics.warned = warning
            yield world.env.timeout(world.ticks_to_next(_WARNING_CHECK_S))

    def _with_live_values(self, frame: Frame) -> Frame:
        values = {
            "NetBatteryCurrent": -self._electrics.current_a,
            "BatteryVoltage": self._electrics.voltage_v,
        }
        signals = {
            signal.name: float(np.clip(values[signal.name], signal.minimum, signal.maximum))
            for signal in self._vep1.signals
        }
        return Frame.from_bytes(frame.can_id, self._vep1.encode(signals, padding=True))


@compiled
def _show_to_monitor(rigs: Rows, currents_a: Floats, voltages_v: Floats) -> None:
    rig = rigs[0]
    for row in range(1, len(currents_a)):
        watch(
            rig.monitor,
            currents_a[row],
            voltages_v[row],
            rig.electrics.state.condition.temperature_c,
            CRANK_STEP_S,
        )
