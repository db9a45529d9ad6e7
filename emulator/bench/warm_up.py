"""Calling all compiled code once, on a copy, so that nothing is compiled or imported after the first frame."""

from contextlib import suppress

from emulator.bmu.node import BmuNode
from emulator.bus.bmu_messages import BmuCommand, MessageCodec
from emulator.bus.frames import Frame
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.signals import NO_TRUCK
from emulator.ecu.ecu import refresh_limits, review_cycle
from emulator.ecu.feedback import forget_feedback, has_answered
from emulator.ecu.request import Request
from emulator.ecu.safety import CAUSES
from emulator.estimators.estimator import in_excluded_span, set_known_state, wake_estimator
from emulator.estimators.rest import soc_at_ocv_pct
from emulator.world.figures import totals
from emulator.world.rig import Rig, close_row
from emulator.world.stops import RunStopped, check_cell_fits, explain
from emulator.world.world import World
from vehicle_models.records import as_rows, new


def warm_up(world: World) -> None:
    rigs, rows = as_rows(world.rig).copy(), world.recorder.rows[:16].copy()
    rig: Rig = rigs[0]
    world.truck.warm_up(rigs)
    world.pace.warm_up(rigs, rows)
    close_row(rigs, NO_TRUCK, rows)
    if rig.simulated:
        BmuNode(rig.bmu, rig.plant).exchange([])
    codec = MessageCodec(BmuCommand)
    codec.decode(codec.encode())
    _warm_up_procedures(rig)
    receiver = TruckReceiver(world.scenario.settings.truck)
    receiver.hear(Frame(0, 0), 0)
    receiver.tick(0)
    rig.ledger.conventional_fuel_g = 1.0
    totals(rig, world.scenario)
    world.state()


def _warm_up_procedures(rig: Rig) -> None:
    ecu, estimator = rig.ecu, rig.ecu.bcon.estimator
    ecu.request, ecu.bcon.cycle_ticks = new(Request), 1
    review_cycle(ecu)
    refresh_limits(ecu)
    forget_feedback(ecu.feedback)
    has_answered(ecu.feedback)
    set_known_state(estimator, 50.0, 0.0)
    wake_estimator(estimator, 1.0)
    in_excluded_span(estimator, 0.0)
    soc_at_ocv_pct(estimator.cell, 0.0, 25.0)
    with suppress(RunStopped):
        check_cell_fits(ecu, "")
    explain(ecu, CAUSES.index("bmu-fault"))
