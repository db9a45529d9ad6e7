"""The fast pace: one compiled loop over the same laws as the framed pace, with records copied for frames."""

from emulator.bmu.controller import receive_command, receive_heater, step_bmu
from emulator.ecu.ecu import command_bmu, review_feedback
from emulator.ecu.feedback import receive_conditions, receive_phases, receive_status
from emulator.procedures.station import Procedure
from emulator.world.pace import Pace
from emulator.world.rig import observe
from emulator.world.truck_source import NO_TRUCK, Lap
from vehicle_models.compiled import law
from vehicle_models.records import Rows

# About 50 ms of work, after which Python looks at the progress bar and at Ctrl-C.
_MOST_STEPS = 250_000


class FastForward(Pace):
    def advance(self, ticks: int, stride: int, lap: Lap | None) -> Procedure:
        if lap is None:
            passed = _run(
                self.rigs, NO_TRUCK, self.free_ticks(min(ticks, _MOST_STEPS * stride)), stride, self.rows
            )
        else:
            passed = _run(
                self.rigs, lap.upcoming, self.free_ticks(min(ticks, len(lap.upcoming))), 1, self.rows
            )
            lap.advance(passed)
        yield self.env.timeout(passed)


@law
def _run(rigs: Rows, trucks: Rows, ticks: int, stride: int, rows: Rows) -> int:
    """`trucks` has a row for each tick, or one for all. Gives the ticks that have passed."""
    rig, last_truck = rigs[0], len(trucks) - 1
    ecu, bmu = rig.ecu, rig.bmu
    passed = 0
    while passed < ticks:
        truck = trucks[min(passed, last_truck)]
        step = 1 if stride == 1 else min(stride - rig.meter.tick % stride, ticks - passed)
        command_bmu(ecu, truck, step)
        receive_command(bmu, ecu.controller.command)
        if ecu.heater_due:
            receive_heater(bmu, ecu.heater)
        if step_bmu(bmu, rig.plant, step):
            receive_status(ecu.feedback, bmu.status)
            if bmu.slow_frames_due:
                receive_conditions(ecu.feedback, bmu.conditions)
                receive_phases(ecu.feedback, bmu.phases)
        review_feedback(ecu, step)
        passed += step
        if observe(rig, truck, step, rows):
            break
    return passed
