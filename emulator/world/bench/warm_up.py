"""Calling each law once, on a copy, so that nothing is compiled, loaded or imported after the first frame."""

from contextlib import suppress
from typing import TYPE_CHECKING

from emulator.bus.frames import Frame
from emulator.bus.truck_receiver import TruckReceiver
from emulator.ecu.ecu import refresh_limits, review_cycle
from emulator.ecu.feedback import forget_feedback, has_answered
from emulator.ecu.request import Request
from emulator.ecu.safety import CAUSES
from emulator.estimators.estimator import in_excluded_span, set_known_state, wake_estimator
from emulator.estimators.rest import soc_at_ocv_pct
from emulator.world.bench.sleeping import sleep_unseen
from emulator.world.figures import totals
from emulator.world.nodes import warm_up_bmu_node, warm_up_ecu_node
from emulator.world.parking import doze
from emulator.world.resume import memory_of
from emulator.world.rig import Rig, close_row
from emulator.world.stops import RunStopped, check_cell_fits, explain
from emulator.world.truck_source import NO_TRUCK
from vehicle_models.records import as_rows, new

if TYPE_CHECKING:
    from emulator.world.world import World


def warm_up(world: "World") -> None:
    rigs, rows = as_rows(world.rig).copy(), world.recorder.rows[:16].copy()
    rig: Rig = rigs[0]
    warm_up_ecu_node(rig, rows)
    if rig.simulated:
        warm_up_bmu_node(rig.bmu, rig.plant)
        doze(rigs, NO_TRUCK, 1, 1, rows)
    else:
        sleep_unseen(rigs, NO_TRUCK, 1, rows)
    close_row(rigs, NO_TRUCK, rows)
    _warm_up_procedures(rig)
    receiver = TruckReceiver(world.scenario.settings.truck)
    receiver.hear(Frame(0, 0), 0)
    receiver.tick(0)
    rig.ledger.conventional_fuel_g = 1.0
    totals(rig, world.scenario)
    world.state()
    memory_of(world)
    for call in world.warm_ups:
        call()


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
