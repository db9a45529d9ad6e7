"""Holding the SOC that a scenario states against the voltage of a real cell."""

from emulator.estimators.estimator import set_known_state
from emulator.estimators.rest import soc_at_ocv_pct
from emulator.world.world import World

# Hysteresis, the sensor and a cell that has not quite rested, as a share of the voltage.
_DOUBT = 0.01
_SLACK_PCT = 1.0


def check_soc(world: World) -> None:
    """The stated SOC stands unless the voltage rules it out. A counted one, or [estimator]'s, stands anyway."""
    estimator, means = world.ecu.bcon.estimator, world.ecu.bcon.means
    lowest_pct, likeliest_pct, highest_pct = (
        soc_at_ocv_pct(estimator.cell, float(means.voltage_v * share), float(means.temperature_c))
        for share in (1 - _DOUBT, 1, 1 + _DOUBT)
    )
    if lowest_pct - _SLACK_PCT <= estimator.soc_pct <= highest_pct + _SLACK_PCT:
        return
    found = (
        f"The cell's {means.voltage_v:.3f} V stands for {lowest_pct:.0f} to {highest_pct:.0f} % SOC, "
        f"not {estimator.soc_pct:.0f} %"
    )
    if world.resumed or world.scenario.settings.estimator.soc_pct is not None:
        world.warn("soc-doubtful", f"{found}, unless it has not rested.")
        return
    set_known_state(estimator, likeliest_pct, 0.0)
    world.description["start_soc_pct"] = likeliest_pct
    world.warn("soc-corrected", f"{found}, so the run starts from {likeliest_pct:.0f} %.")
