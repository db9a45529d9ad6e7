"""Parked time with a real cell, of which nothing is known while the BMU sleeps."""

import math

from emulator.bus.bmu_messages import STATE_OFF
from emulator.world.meter import add_to_means
from emulator.world.rig import take_row
from vehicle_models.compiled import law
from vehicle_models.records import Rows


@law
def sleep_unseen(rigs: Rows, no_truck: Rows, row_every_ticks: int, rows: Rows) -> None:
    """One tick. Its rows show no current, and leave empty what nobody has measured."""
    rig = rigs[0]
    meter, ecu = rig.meter, rig.ecu
    ecu.feedback.status.state, ecu.feedback.status.current_a, ecu.heater.duty_pct = STATE_OFF, 0.0, 0.0
    ecu.feedback.sent_state = STATE_OFF
    meter.tick += 1
    add_to_means(meter, ecu, rig.plant, 1)
    if meter.tick >= meter.next_row_tick and meter.row_count < len(rows):
        take_row(rig, no_truck[0], rows)
        row = rows[meter.row_count - 1]
        row.voltage_v = row.temperature_c = row.ambient_c = row.supply_v = math.nan
        every = max(row_every_ticks, meter.interval_ticks)
        meter.next_row_tick = (meter.tick // every + 1) * every
