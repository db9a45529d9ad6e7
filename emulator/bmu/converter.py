"""The virtual BMU's regulator: constant current until a voltage limit, then constant voltage.

The real loop runs at kilohertz and settles well within a tick, so its end state is solved for directly.
"""

from emulator.bmu.plant import Plant, pass_current, slew_phases
from emulator.bmu.sensors import VOLTAGE, mean_reading
from emulator.bus.bmu_messages import PHASES
from vehicle_models.cells.cell import CellState, copy_step
from vehicle_models.records import Record
from vehicle_models.runtime import compiled, seldom

_SETTLED_V = 2e-6
_MOST_TRIALS = 30


class Regulator(Record):
    min_voltage_v: float
    max_voltage_v: float
    share: float
    """How much of the set-point flows: under 1 in constant voltage."""
    before: CellState


@compiled
def regulate(regulator: Regulator, plant: Plant, dt_s: float) -> None:
    wanted_a = slew_phases(plant, dt_s)
    regulator.share = 1.0
    copy_step(plant.cell, regulator.before, plant.state)
    headroom_v = _headroom_v(regulator, plant, wanted_a, pass_current(plant, wanted_a, dt_s))
    if headroom_v < 0 and wanted_a != 0:
        regulator.share = _share_at_limit(regulator, plant, wanted_a, headroom_v, dt_s)
        for index in range(PHASES):
            plant.phases_a[index] *= regulator.share


@compiled
def _headroom_v(regulator: Regulator, plant: Plant, wanted_a: float, terminal_v: float) -> float:
    sensed_v = mean_reading(plant.sensors, VOLTAGE, terminal_v)
    return sensed_v - regulator.min_voltage_v if wanted_a > 0 else regulator.max_voltage_v - sensed_v


@seldom
def _share_at_limit(
    regulator: Regulator, plant: Plant, wanted_a: float, headroom_v: float, dt_s: float
) -> float:
    """The Illinois method on the share of `wanted_a`. The cell is left as the last trial stepped it."""
    beyond, beyond_v = 1.0, headroom_v
    within, within_v = 0.0, 0.0
    last_share = regulator.before.condition.current_a / wanted_a
    share = last_share if 0 < last_share < 1 else 0.0
    bracketed, last_side = False, 0
    for _ in range(_MOST_TRIALS):
        copy_step(plant.cell, plant.state, regulator.before)
        tried = share
        headroom_v = _headroom_v(regulator, plant, wanted_a, pass_current(plant, tried * wanted_a, dt_s))
        if abs(headroom_v) < _SETTLED_V or (tried == 0 and headroom_v < 0):
            break
        side = 1 if headroom_v > 0 else -1
        halved = 0.5 if side == last_side else 1.0
        if side > 0:
            within, within_v, beyond_v, bracketed = tried, headroom_v, beyond_v * halved, True
        else:
            beyond, beyond_v, within_v = tried, headroom_v, within_v * halved
        last_side = side
        share = within + (beyond - within) * within_v / (within_v - beyond_v) if bracketed else 0.0
    return tried
