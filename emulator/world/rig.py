"""The whole state of a run in one record, and the bookkeeping that follows every tick in either pace."""

from emulator.bmu.controller import Bmu, start_bmu
from emulator.bmu.plant import Plant, start_plant
from emulator.bus.truck_signals import TruckSignals
from emulator.ecu.ecu import Ecu, start_ecu
from emulator.ecu.request import HYBRID
from emulator.ecu.strategy import TESTING
from emulator.formats.scenario import Scenario
from emulator.world.ledger import Ledger, book_cell, book_driving, start_ledger, widen
from emulator.world.meter import Meter, add_to_means, fill_row
from vehicle_models.compiled import law
from vehicle_models.records import Record, Rows, new
from vehicle_models.units import S_PER_H, TICK_S, TICKS_PER_S


class Rig(Record):
    simulated: bool
    """Whether `plant` is the cell under test. On a real bench it is unused."""
    last_soc_pct: float
    meter: Meter
    ledger: Ledger
    bmu: Bmu
    plant: Plant
    ecu: Ecu


def build_rig(scenario: Scenario) -> Rig:
    rig, given = new(Rig), scenario.settings
    soc_pct, temperature_c = given.cell.soc_pct, given.cell.temperature_c
    start_plant(
        rig.plant, given.tester, scenario.cell, soc_pct, temperature_c, given.seed, given.tester.ideal_sensors
    )
    start_bmu(rig.bmu)
    start_ecu(rig.ecu, scenario.ecu_setup, soc_pct, temperature_c)
    start_ledger(rig.ledger)
    rig.simulated, rig.last_soc_pct = True, soc_pct
    rig.meter.interval_ticks = ticks_of(given.timing.record_every_s)
    return rig


def ticks_of(duration_s: float) -> int:
    return round(min(duration_s, 1e15) * TICKS_PER_S)


@law
def observe(rig: Rig, truck: TruckSignals, ticks: int, rows: Rows) -> bool:
    """Book the ticks that have just passed. True when Python must look: at an event, or at full `rows`."""
    meter, ecu = rig.meter, rig.ecu
    if meter.running:
        meter.tick += ticks
        _book(rig, truck, ticks * TICK_S)
        add_to_means(meter, ecu, rig.plant, ticks)
        if meter.tick >= meter.next_row_tick:
            take_row(rig, truck, rows)
    return ecu.attention or meter.row_count == len(rows)


@law
def take_row(rig: Rig, truck: TruckSignals, rows: Rows) -> None:
    meter, ledger, row = rig.meter, rig.ledger, rows[rig.meter.row_count]
    fill_row(row, meter, rig.ecu, rig.plant, rig.simulated, truck)
    meter.row_count += 1
    meter.next_row_tick = (meter.tick // meter.interval_ticks + 1) * meter.interval_ticks
    widen(ledger.temperature_c, rig.ecu.feedback.conditions.cell_temperature_c)
    if rig.simulated:
        ledger.max_soc_error_pct = max(ledger.max_soc_error_pct, abs(row.soc_pct - row.true_soc_pct))


@law
def _book(rig: Rig, truck: TruckSignals, dt_s: float) -> None:
    ledger, hybrid, plant = rig.ledger, rig.ecu.hybrid, rig.plant
    status, truth = rig.ecu.feedback.status, plant.state.condition
    if rig.simulated:
        power_w = truth.current_a * truth.voltage_v
        spent_ah = (rig.last_soc_pct - truth.soc_pct) * 0.01 * truth.capacity_ah
        rig.last_soc_pct = truth.soc_pct
        ledger.true_passed_ah += truth.current_a * (dt_s / S_PER_H)
        ledger.heater_j += plant.heater_w * dt_s
        ledger.bmu_loss_j += plant.loss_w * dt_s
    else:
        power_w, spent_ah = status.current_a * status.voltage_v, status.current_a * (dt_s / S_PER_H)
    as_hybrid = rig.ecu.request.source == HYBRID
    book_cell(ledger, status, hybrid.strategy.purpose if as_hybrid else TESTING, dt_s)
    if truck.present:
        book_driving(ledger, truck, hybrid, power_w, dt_s)
        if as_hybrid:
            ledger.spent_ah += spent_ah


@law
def close_row(rigs: Rows, no_truck: Rows, rows: Rows) -> None:
    """Take the row at time zero, or a last one for the ticks since the row before."""
    rig = rigs[0]
    if rig.meter.running and rig.meter.next_row_tick == 0:
        add_to_means(rig.meter, rig.ecu, rig.plant, 1)
    if rig.meter.summed_ticks > 0 and rig.meter.row_count < len(rows):
        take_row(rig, no_truck[0], rows)
