"""The units that an FMU declares, against those that the ending of a field's name stands for."""

import math
import re
from typing import Any, NamedTuple

from vehicle_models.units import KMH_PER_M_S, RAD_S_PER_RPM, S_PER_H, ZERO_C_IN_K

_BASES = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")


class Unit(NamedTuple):
    """A value in it, times `factor` and plus `offset`, is in the SI units that `powers` lists."""

    powers: tuple[int, ...]
    factor: float = 1.0
    offset: float = 0.0

    def is_same(self, other: "Unit") -> bool:
        # An FMU may give a factor with few digits.
        alike = (math.isclose(*pair, rel_tol=1e-4) for pair in zip(self[1:], other[1:], strict=True))
        return self.powers == other.powers and all(alike)


def _unit(factor: float = 1.0, offset: float = 0.0, **powers: int) -> Unit:
    return Unit(tuple(powers.get(base, 0) for base in _BASES), factor, offset)


_SPELLINGS = {
    "1 fraction": _unit(),
    "% percent pct": _unit(0.01),
    "s sec": _unit(s=1),
    "ms": _unit(1e-3, s=1),
    "min": _unit(60, s=1),
    "h": _unit(S_PER_H, s=1),
    "m": _unit(m=1),
    "km": _unit(1e3, m=1),
    "m/s": _unit(m=1, s=-1),
    "km/h km/hr kph kmh": _unit(1 / KMH_PER_M_S, m=1, s=-1),
    "mph mi/h": _unit(0.44704, m=1, s=-1),
    "rad/s": _unit(rad=1, s=-1),
    "rpm 1/min rev/min r/min": _unit(RAD_S_PER_RPM, rad=1, s=-1),
    "Nm": _unit(kg=1, m=2, s=-2),
    "kNm": _unit(1e3, kg=1, m=2, s=-2),
    "W": _unit(kg=1, m=2, s=-3),
    "kW": _unit(1e3, kg=1, m=2, s=-3),
    "V": _unit(kg=1, m=2, s=-3, A=-1),
    "mV": _unit(1e-3, kg=1, m=2, s=-3, A=-1),
    "A": _unit(A=1),
    "As": _unit(A=1, s=1),
    "Ah Ahr": _unit(S_PER_H, A=1, s=1),
    "mAh": _unit(S_PER_H / 1e3, A=1, s=1),
    "K": _unit(K=1),
    "degC °C Celsius": _unit(1, ZERO_C_IN_K, K=1),
    "degF °F": _unit(5 / 9, ZERO_C_IN_K - 32 * 5 / 9, K=1),
    "kg": _unit(kg=1),
    "t": _unit(1e3, kg=1),
    "g/Ah g/Ahr": _unit(1e-3 / S_PER_H, kg=1, A=-1, s=-1),
}
_UNITS = {name.lower(): unit for names, unit in _SPELLINGS.items() for name in names.split()}
# The longest ending comes first.
_ENDINGS = {
    "g_per_ah": "g/Ah",
    "kmh": "km/h",
    "rpm": "rpm",
    "pct": "%",
    "nm": "Nm",
    "ah": "Ah",
    "kg": "kg",
    "kw": "kW",
    "c": "degC",
    "s": "s",
    "m": "m",
    "v": "V",
    "a": "A",
    "w": "W",
}


def split_field(field: str) -> tuple[str, str]:
    """Give a field's name without its unit, and that unit."""
    ending = next((ending for ending in _ENDINGS if field.endswith(f"_{ending}")), None)
    return (field.removesuffix(f"_{ending}"), _ENDINGS[ending]) if ending else (field, "1")


def declared_unit(variable: Any) -> str:
    """Give the unit of an FMU's variable, or of its type. Empty if it has none."""
    name = str(variable.unit or getattr(variable.declaredType, "unit", None) or "").strip()
    return "" if name in ("-", "inherit") else name


def unit_named(name: str, definitions: Any = ()) -> Unit | None:
    """Find a unit by its usual spelling, or else among an FMU's own definitions."""
    is_product = re.fullmatch(r"m[.*· ]s", name)  # and no millisecond
    if not is_product and (known := _UNITS.get(re.sub(r"[\s.*·()_-]", "", name).lower())):
        return known
    for base in (one.baseUnit for one in definitions if one.name == name and one.baseUnit):
        if math.isfinite(base.factor) and base.factor:
            return _unit(base.factor, base.offset, **{symbol: getattr(base, symbol) for symbol in _BASES})
    return None


def conversion(source: Unit, target: Unit) -> tuple[float, float]:
    """Give the factor and the offset that take a value from one unit to another of its kind."""
    if source.is_same(target):
        return 1.0, 0.0
    return source.factor / target.factor, (source.offset - target.offset) / target.factor
