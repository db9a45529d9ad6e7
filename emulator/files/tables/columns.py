"""What a caller asks of a table, and the names under which files keep it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from emulator.files.tables.units import NUMBER, QUANTITIES, Quantity

_TOTAL_TIMES = (
    "test time, total time, run time, elapsed time, elapsed, cumulative time, prog time, program time, "
    "program duration, progr zeit, 总时间"
)
_TIME_STAMPS = "timestamp, date time, date and time, unix time, absolute time, real time, zeitstempel"
# Best first. Cyclers that have a "total time" use "time" for the time within a step.
USUAL_NAMES = {
    "time_s": f"{_TOTAL_TIMES}, time, t, <t> [s], cycSecs [s], seconds [s], secs [s], minutes [min], "
    f"hours [h], hour [h], zeit, tid, {_TIME_STAMPS}, time of day, date, test, DPT time",
    "clock_s": f"{_TIME_STAMPS}, DPT time, date, {_TOTAL_TIMES}",
    "current_a": "current, I, <I>, amps [A], amperes [A], battery current, cell current, pack current, "
    "current measured, measured current, curr, cur, strom, ström, 电流, |I|",
    "voltage_v": "voltage, U, V, Ecell, Ewe, <Ewe>, volts [V], volt [V], potential, battery voltage, "
    "cell voltage, pack voltage, terminal voltage, voltage measured, measured voltage, spannung, spänning, 电压",
    "temperature_c": "cell temperature, battery temperature, surface temperature, temperature, cell temp, "
    "battery temp, surface temp, temp, T, temperature measured, aux temperature, aux temperature 1, "
    "temperature 1, temp 1, T1, temperatur, surface temperature T1, temperature T1, temperature A1",
    "ambient_c": "ambient, ambient temperature, ambient temp, temperature ambient, T amb, T ambient, "
    "chamber temperature, chamber temp, air temperature, air temp, outside temperature",
    "speed_kmh": "speed, vehicle speed, target speed, velocity, v, <v> [km/h], cycMps [m/s], mps [m/s], "
    "mph [mph], kph [km/h], kmh [km/h], geschwindigkeit, hastighet",
    "distance_m": "distance, dist, position, s, <s> [m]",
    "grade_pct": "grade, road grade, gradient, grad, slope, <grad> [%], cycGrade [fraction], steigung",
    "altitude_m": "altitude, elevation, height, alt, ele, elev, GPS altitude, enhanced altitude, <alt> [m], höhe",
    "stop_s": "stop, stop time, stop duration, <stop> [s]",
}


@dataclass(frozen=True)
class Column:
    """A column that a caller wants.

    The name's ending gives the quantity and the unit returned (a key of QUANTITIES; else none).
    `aliases` add to USUAL_NAMES, and may imply a unit: "cycMps [m/s]".
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    blanks: Literal["refuse", "keep", "interpolate"] = "refuse"  # "keep" gives NaN
    words: Mapping[str, float] = field(default_factory=dict)  # in lower case: {"yes": 1, "no": 0}
    parse: Callable[[str], float] | None = None  # for a column of labels, in place of reading numbers
    is_check: bool = False  # only held against the others: it has no option, and a fault in it leaves it out

    @property
    def quantity(self) -> Quantity:
        stem, _, ending = self.name.rpartition("_")
        return QUANTITIES.get(ending, NUMBER) if stem else NUMBER

    @property
    def stem(self) -> str:
        return self.name if self.quantity is NUMBER else self.name.rpartition("_")[0]

    @property
    def names(self) -> list[tuple[str, str]]:
        """Each name with the unit that it implies, best first."""
        usual = USUAL_NAMES[self.name].split(", ") if self.name in USUAL_NAMES else []
        ending = self.name.removeprefix(self.stem)
        names = []
        for alias in (self.name, *usual, self.stem, *self.aliases):
            name, _, unit = alias.removesuffix("]").partition(" [")
            names.append((name, self.quantity.symbol if ending and alias.endswith(ending) else unit))
        return names
