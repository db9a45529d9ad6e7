"""The closed loop: both trip times, the engine's stops, and where the energy went."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Card, Html, number
from emulator.report.run import Run

ORDER = 41

_SOURCES = {"fuel": "Fuel", "pack_out": "Out of the pack"}
_USES = {
    "engine_heat": "Engine heat",
    "engine_drag": "Engine drag",
    "auxiliaries": "Auxiliaries",
    "starter": "Starter losses",
    "clutch": "Clutch slip",
    "motor": "Motor losses",
    "gears": "Gear losses",
    "brakes": "Brakes",
    "retarder": "Retarder",
    "air": "Air",
    "rolling": "Rolling",
    "height": "Height gained",
    "motion": "Motion gained",
    "pack_in": "Into the pack",
    "reserve": "Into the 24 V battery",
    "unused": "Pack power not used",
}


def key_figures(run: Run) -> Iterator[Card]:
    if conventional_s := run.number("driving_conventional_s"):
        against = f"against {number(conventional_s, 0)} s without the hybrid"
        yield Card("Trip time", number(run.number("driving_s"), 0), "s", against)
        starts = f"{number(run.number('electric_km'))} km; {number(run.number('engine_starts'), 0)} starts"
        yield Card("Engine off", number(run.number("engine_off_pct"), 0), "%", starts)


def blocks(run: Run) -> Iterator[Html]:
    if not run.number("driving_conventional_s"):
        return
    energy = run.entry("energy_balance_kwh")
    rows = [
        *([label, number(energy.number(key), 3), ""] for key, label in _SOURCES.items()),
        *([label, "", number(energy.number(key), 3)] for key, label in _USES.items()),
        ["Sum", *(number(sum(energy.number(key) or 0 for key in keys), 3) for keys in (_SOURCES, _USES))],
    ]
    remarks = (
        f"The motor moved the truck. With its pack of {number(run.number('pack_energy_kwh'))} kWh, the hybrid adds "
        f"{number(run.number('hybrid_mass_kg'), 0)} kg. It took {number(run.number('driving_s'), 0)} s, and the same "
        f"truck without that mass {number(run.number('driving_conventional_s'), 0)} s.",
        f"The energy balance closes to {number(abs(run.number('energy_balance_error_pct') or 0), 4)} % of the work "
        "put in. The pack's energy is that at its terminals.",
    )
    yield page.section(
        "Closed loop",
        page.columns(
            page.table(("Energy", "In (kWh)", "Out (kWh)"), rows), page.group(*map(page.paragraph, remarks))
        ),
    )
