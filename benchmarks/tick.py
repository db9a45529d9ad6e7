"""How far the tick is from the cost of its physics alone: python -m benchmarks.tick"""

import time
from collections.abc import Callable

import numpy as np

from emulator import load_scenario
from emulator.bmu.plant import pass_current, step_heat
from emulator.bus.stages import Bus, Entry
from emulator.ecu.bcon import CYCLE_TICKS
from emulator.ecu.ecu import refresh_limits
from emulator.ecu.hybrid import step_hybrid, work_out_demands
from emulator.ecu.request import HYBRID
from emulator.results.signals import SignalRow
from emulator.world.rig import build_rig
from emulator.world.stepping.kept_demands import NO_DEMANDS
from emulator.world.stepping.tick import DIRECT, run_ticks
from emulator.world.stepping.truck_source import truck_source
from vehicle_models.records import Rows, as_rows, new_rows
from vehicle_models.runtime import compiled
from vehicle_models.units import TICK_S

ROUNDS = 15


@compiled
def physics(rigs: Rows, trucks: Rows) -> None:
    """The hybrid and the cell with its heat. The ECU is told the true voltage and charge."""
    ecu, plant = rigs[0].ecu, rigs[0].plant
    for tick in range(len(trucks)):
        if tick % CYCLE_TICKS == 0:
            ecu.bcon.estimator.soc_pct = plant.state.condition.soc_pct
            refresh_limits(ecu)
        if trucks[tick].usable:
            work_out_demands(ecu.hybrid, trucks[tick], ecu.hybrid.demands)
            step_hybrid(ecu.hybrid, trucks[tick], plant.terminal_v, TICK_S)
        pass_current(plant, ecu.hybrid.mgu.current_a, TICK_S)
        step_heat(plant, TICK_S)


def tick_ns(drive: Callable[[Rows], object], ticks: int) -> float:
    rig = build_rig(load_scenario({}))
    rig.ecu.ready, rig.meter.running, rig.ecu.request.source = True, True, HYBRID
    rig.ecu.feedback.conditions.cell_temperature_c = rig.plant.state.condition.temperature_c
    rigs, began_s = as_rows(rig), time.process_time()
    drive(rigs)
    taken_s = time.process_time() - began_s
    assert not rig.ecu.attention, "the drive was cut short"
    return 1e9 * taken_s / ticks


def main() -> None:
    lap = np.concatenate([chunk.copy() for chunk in truck_source(load_scenario({})).signals()])
    others = new_rows(Entry, 2), new_rows(Bus, 1), new_rows(SignalRow, len(lap) // CYCLE_TICKS + 2)
    drives = (
        lambda rigs: run_ticks(rigs, lap, NO_DEMANDS, len(lap), 1, DIRECT, *others),
        lambda rigs: physics(rigs, lap),
    )
    # Taken in turn, so that a busy spell of the machine does not fall on one of them.
    whole_ns, physics_ns = np.min([[tick_ns(one, len(lap)) for one in drives] for _ in range(ROUNDS)], axis=0)
    print(f"The tick: {whole_ns:.0f} ns, {whole_ns / physics_ns:.1f} times its physics' {physics_ns:.0f} ns")


if __name__ == "__main__":
    main()
