"""What the cell's energy was used for, and the fuel that this saved."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Card, Html, number
from emulator.report.run import Run

ORDER = 40

_PURPOSES = {
    "propulsion": "Propulsion (out)",
    "shift_assist": "Shift assist (both)",
    "regeneration": "Regeneration (in)",
    "engine_charging": "Engine charging (in)",
}
_HEIGHT_PX = 210
_LEAST_TOLD_WH = 0.001


def key_figures(run: Run) -> Iterator[Card]:
    if (saving_pct := run.number("fuel_saving_pct")) is not None:
        yield Card("Fuel saved", number(saving_pct, 1), "%", "corrected for SOC")


def blocks(run: Run) -> Iterator[Html]:
    energy, fuel = _energy(run), _fuel(run)
    if energy or fuel:
        yield page.section("Energy and fuel" if fuel else "Energy", page.columns(energy, fuel))


def _energy(run: Run) -> Html | None:
    energy = run.entry("energy_wh")
    known_wh = {label: wh for key, label in _PURPOSES.items() if (wh := energy.number(key)) is not None}
    if not any(known_wh.values()):
        return None
    bars = page.bars(list(known_wh), list(known_wh.values()), colour="orange", horizontal=True)
    remarks = []
    if (shifts := run.number("shifts")) and run.number("hybrid_mass_kg") is None:
        remarks.append(
            f"The motor assisted {number(run.number('assisted_shifts'), 0)} of {shifts:,.0f} shifts."
        )
    if cells := run.number("pack_cells"):
        remarks.append(f"The pack has {cells:,.0f} such cells.")
    if (tests_wh := energy.number("tests") or 0) >= _LEAST_TOLD_WH:
        remarks.append(f"Tests and other steps moved a further {number(tests_wh)} Wh.")
    return page.group(
        page.figure([bars], "Energy of one cell (Wh)", title="Energy by purpose", height_px=_HEIGHT_PX),
        page.paragraph(" ".join(remarks)),
    )


def _fuel(run: Run) -> Html | None:
    hybrid_l, conventional_l = run.number("fuel_l"), run.number("fuel_conventional_l")
    if hybrid_l is None or conventional_l is None:
        return None
    if run.number("fuel_saving_pct") is None:
        return page.paragraph(_why_no_saving(run, conventional_l))
    bars = page.bars(["Conventional", "Hybrid"], [conventional_l, hybrid_l], colour="blue", horizontal=True)
    remarks = []
    if distance_km := run.number("distance_km"):
        hybrid, conventional = (number(100 * litres / distance_km) for litres in (hybrid_l, conventional_l))
        remarks.append(f"{hybrid} l/100 km, against {conventional} for the same truck without the hybrid.")
    remarks.append("The hybrid's figure is corrected for the change in SOC.")
    if (burnt_l := run.number("fuel_uncorrected_l")) is not None:
        remarks.append(f"Uncorrected, it is {number(burnt_l)} l.")
    return page.group(
        page.figure([bars], "Fuel (l)", title="Fuel", height_px=_HEIGHT_PX), page.paragraph(" ".join(remarks))
    )


def _why_no_saving(run: Run, conventional_l: float) -> str:
    return (
        f"The engine burnt {number(run.number('fuel_uncorrected_l'), 3)} l, against {number(conventional_l, 3)} l "
        "without the hybrid. No saving is given: that is too little fuel to compare, or to outweigh the change "
        "in the pack's charge."
    )
