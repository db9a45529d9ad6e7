"""What the cell went through."""

from collections.abc import Iterator

from emulator.report import page
from emulator.report.page import Card, Html, number
from emulator.report.run import Entry, Run

ORDER = 70


def key_figures(run: Run) -> Iterator[Card]:
    if (hottest_c := run.number("max_temperature_c")) is not None:
        coldest_c = run.number("min_temperature_c")
        note = "" if coldest_c is None else f"lowest {number(coldest_c, 1)} °C"
        yield Card("Peak temperature", number(hottest_c, 1), "°C", note)


def blocks(run: Run) -> Iterator[Html]:
    duty = {
        "Voltage": _range(run, "voltage_v", "V", 3),
        "Current": _range(run, "current_a", "A", 1),
        "Temperature": _range(run, "temperature_c", "°C", 1),
        "SOC, start to end": _pair(run, "start_soc_pct", "end_soc_pct", "%", 1),
        "Voltage limits": _range(run.entry("limits"), "voltage_v", "V", 2),
    }
    books = {
        "Discharged": _amounts(run, discharge_ah="Ah", discharge_wh="Wh"),
        "Charged": _amounts(run, charge_ah="Ah", charge_wh="Wh"),
        "Heater": _amounts(run, heater_wh="Wh"),
        "Lost in the BMU": _amounts(run, bmu_loss_wh="Wh"),
        "Largest error of the SOC estimate": _amounts(run, max_soc_error_pct="points"),
    }
    if lists := [page.facts(values) for values in (duty, books) if any(values.values())]:
        yield page.section("Cell", page.columns(*lists))


def _range(entry: Entry, key: str, unit: str, decimals: int) -> str | None:
    return _pair(entry, f"min_{key}", f"max_{key}", unit, decimals)


def _pair(entry: Entry, first_key: str, second_key: str, unit: str, decimals: int) -> str | None:
    first, second = entry.number(first_key), entry.number(second_key)
    if first is None or second is None:
        return None
    return f"{number(first, decimals)} to {number(second, decimals)} {unit}"


def _amounts(entry: Entry, **units: str) -> str | None:
    known = ((entry.number(key), unit) for key, unit in units.items())
    return ", ".join(f"{number(value)} {unit}" for value, unit in known if value is not None) or None
