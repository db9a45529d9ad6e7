"""Cycler makers, known by the columns that they export. All of these count charge as positive."""

import math
from collections.abc import Iterable

from emulator.files.tables.headers import readings
from emulator.files.tables.units import name_key

# A file is a maker's if it has every name of one of its groups.
_TELLING_NAMES = {
    "Arbin": ({"datapoint", "testtime"}, {"stepindex", "cycleindex"}),
    "Maccor": ({"dpttime"}, {"rec", "cyc"}, {"rec", "cyclec"}),
    "BioLogic": ({"ecell"}, {"ewe"}, {"<ewe>"}, {"nschanges"}),
    "Basytec": ({"dataset", "command"}, {"dataset", "tset"}),
    "Novonix": ({"runtime", "steptime", "potential"},),
}


def maker_of(header: Iterable[str]) -> str | None:
    names = {name_key(name) for text in header for name, _ in readings(text)}
    return next(
        (maker for maker, groups in _TELLING_NAMES.items() if any(map(names.issuperset, groups))), None
    )


def direction_of(label: str) -> float:
    """1 for a step labelled as discharge, -1 for charge, and NaN for any other label."""
    key = name_key(label)
    if key == "d" or "discharg" in key or key.endswith(("dchg", "dch")):
        return 1.0
    return -1.0 if key == "c" or "charg" in key or key.endswith("chg") else math.nan
