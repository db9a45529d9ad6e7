"""The quantities that a column can hold, and the units that people write them in."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from vehicle_models.units import DIESEL_G_PER_L, KMH_PER_M_S, RAD_S_PER_RPM, S_PER_DAY, S_PER_H, ZERO_C_IN_K

_M_PER_MILE = 1609.344
_G_PER_POUND = 453.59237
_SIGNS = {"°": "deg", "º": "deg", "˚": "deg", "μ": "u", "µ": "u", "‰": "permille", "%": "pct"}


class Unit(NamedTuple):
    scale: float
    offset: float = 0.0


@dataclass(frozen=True)
class Quantity:
    symbol: str = ""
    # Each key lists one unit's spellings; the first is the one shown.
    others: dict[str, Unit] = field(default_factory=dict)
    spellings: str = ""
    # A column with no unit is taken to be in ours if its values lie in this span, where it has one.
    usual_span: tuple[float, float] | None = None

    def unit(self, text: str) -> Unit | None:
        return self._by_key.get(name_key(text) or text.strip())

    @cached_property
    def _by_key(self) -> dict[str, Unit]:
        known = {f"{self.symbol} {self.spellings}": Unit(1.0), **self.others}
        return {name_key(name) or name: unit for names, unit in known.items() for name in names.split()}

    @property
    def symbols(self) -> list[str]:
        return [self.symbol, *(names.split()[0] for names in self.others)]


@lru_cache(maxsize=4096)
def name_key(text: str) -> str:
    """A name or a unit without its case, spacing and punctuation."""
    text = text.replace("ï¿½", "\ufffd")
    text = re.sub(r"^[^\x00-\x7f]{1,2}(?=[CF]$)", "°", text)  # as another code page has it
    text = re.sub("[\ufffd?](?=[AVs]\\b)", "u", text)  # a µ lost in an earlier conversion
    text = re.sub(r"\|(\w+)\|", r"abs\1", text)  # |I| is not I
    for sign, word in _SIGNS.items():
        text = text.replace(sign, word)
    text = unicodedata.normalize("NFKC", text.replace("Â", "")).replace("°", "deg")
    return re.sub(r"[^\w<>]|_", "", text.lower())


NUMBER = Quantity()
# By the ending of a column's name.
QUANTITIES = {
    "s": Quantity(
        "s",
        {
            "ms msec millis millisecond milliseconds": Unit(1e-3),
            "µs usec microseconds": Unit(1e-6),
            "ns": Unit(1e-9),
            "min mins minute minutes": Unit(60.0),
            "h hr hrs hour hours": Unit(S_PER_H),
            "d day days": Unit(S_PER_DAY),
        },
        "sec secs second seconds ss.xxx",
        usual_span=(-1e11, 1e11),
    ),
    "a": Quantity(
        "A",
        {"mA milliamps": Unit(1e-3), "µA": Unit(1e-6), "kA": Unit(1e3)},
        "amp amps ampere amperes",
        usual_span=(-2000, 2000),
    ),
    "v": Quantity("V", {"mV millivolts": Unit(1e-3), "µV": Unit(1e-6)}, "volt volts", (-1000, 1000)),
    "c": Quantity(
        "°C",
        {
            "K °K kelvin": Unit(1.0, -ZERO_C_IN_K),
            "°F F fahrenheit degreesF": Unit(5 / 9, -32 * 5 / 9),
        },
        "C celsius degreesC oC ¡æ ¡É",  # the last two are ℃ in a Chinese and a Korean code page
        usual_span=(-60, 65),
    ),
    "kmh": Quantity(
        "km/h",
        {"m/s mps m/sec ms-1 meters_per_second": Unit(KMH_PER_M_S), "mph mi/h": Unit(_M_PER_MILE / 1000)},
        "kph kmph km/hr kmh-1",
    ),
    "m": Quantity(
        "m",
        {"km": Unit(1e3), "mi mile miles": Unit(_M_PER_MILE), "ft feet": Unit(0.3048)},
        "metre metres meter meters",
    ),
    "pct": Quantity("%", {"fraction frac ratio - m/m 0-1": Unit(100.0), "‰": Unit(0.1)}, "percent"),
    "ah": Quantity("Ah", {"mAh": Unit(1e-3)}, "Ahr"),
    "rpm": Quantity(
        "rpm",
        {"rad/s rad/sec": Unit(1 / RAD_S_PER_RPM), "rev/s rps": Unit(60.0)},
        "1/min min-1 U/min r/min rev/min tr/min",
    ),
    "nm": Quantity("Nm", {"kNm": Unit(1e3), "lb-ft lbf-ft ft-lb ft-lbf ft-lbs": Unit(1.3558179483)}),
    "kw": Quantity("kW", {"W watt watts": Unit(1e-3), "hp bhp": Unit(0.74569987)}),
    "gh": Quantity(
        "g/h",
        {
            "kg/h kg/hr": Unit(1e3),
            "g/s g/sec gps": Unit(S_PER_H),
            "kg/s": Unit(1e3 * S_PER_H),
            "mg/s": Unit(S_PER_H / 1e3),
            "l/h l/hr lph": Unit(DIESEL_G_PER_L),
            "gal/h gal/hr gph": Unit(3.785411784 * DIESEL_G_PER_L),
            "lb/h lb/hr": Unit(_G_PER_POUND),
        },
        "g/hr",
    ),
    "gkwh": Quantity("g/kWh", {"lb/hp-h lb/hp-hr": Unit(_G_PER_POUND / 0.74569987)}),
}


def is_unit(text: str) -> bool:
    return any(quantity.unit(text) for quantity in QUANTITIES.values())
