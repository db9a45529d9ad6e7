"""Cycler makers, known by the columns that they export. All of these count charge as positive."""

import math
import re
from collections.abc import Sequence

from emulator.files.tables.headers import readings
from emulator.files.tables.units import name_key

# A file is a maker's if it has every name of one of its groups.
_TELLING_NAMES = {
    "Neware": (
        {"datapoint", "steptype"},
        {"totaltime", "steptype"},
        {"dchgcap"},
        {"总时间"},
        {"cumulativetime", "stepindex"},
        {"recordindex", "absolutetime"},
        {"recordnumber", "relativetime"},
        {"recordid", "realtime"},
    ),
    "Arbin": ({"datapoint", "testtime"}, {"stepindex", "cycleindex"}),
    "Maccor": ({"dpttime"}, {"rec", "cyc"}, {"rec", "cyclec"}),
    "BioLogic": ({"ecell"}, {"ewe"}, {"<ewe>"}, {"nschanges"}),
    "Basytec": ({"dataset", "command"}, {"dataset", "tset"}),
    "Novonix": ({"runtime", "steptime", "potential"},),
    "Digatron": ({"progtime"}, {"progrzeit"}, {"ahaccu"}, {"whaccu"}),
    "Bitrode": ({"loopcounter1"}, {"dataacquisitionflag"}),
}
# Its names are common ones, so only their spelling tells it.
_BATTERY_DATA_FORMAT = re.compile(r"testtime(/m?s|(milli)?second) current(/a|ampere)")


def maker_of(header: Sequence[str], time_title: str, current_title: str) -> str | None:
    titles = " ".join(re.sub(r"[\s_]", "", title.lower()) for title in (time_title, current_title))
    if _BATTERY_DATA_FORMAT.fullmatch(titles):
        return "The Battery Data Format"
    names = {name_key(name) for text in header for name, _ in readings(text)}
    return next(
        (maker for maker, groups in _TELLING_NAMES.items() if any(map(names.issuperset, groups))), None
    )


def direction_of(label: str) -> float:
    """1 for a step labelled as discharge, -1 for charge, and NaN for any other label."""
    key = name_key(label)
    if key == "d" or "discharg" in key or key.endswith(("dchg", "dch")):
        return 1.0
    return -1.0 if key == "c" or "charg" in key or key.endswith(("chg", "cha", "chr", "chrg")) else math.nan
