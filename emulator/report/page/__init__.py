"""The kit for every HTML page: one offline file, in which plain strings always stay text.

write_page(path, "Fit of my-cell", [
    verdict("passed", "Within 12 mV"),
    cards([Card("RMS error", number(11.8), "mV")]),
    section("Voltage", timeline([Panel("Voltage (V)", [line(time_s, voltage_v, "measured")])])),
    section("Files", table(["File", "Error (mV)"], [["udds.csv", 11.8]])),
])
"""

from emulator.report.page.blocks import (
    Card,
    Cell,
    Html,
    Tone,
    badge,
    cards,
    code,
    columns,
    details,
    facts,
    group,
    link,
    notes,
    paragraph,
    section,
    table,
    verdict,
)
from emulator.report.page.document import write_page
from emulator.report.page.figures import Level, figure
from emulator.report.page.numbers import clock, duration, number
from emulator.report.page.panels import Band, Mark, Panel, View, timeline
from emulator.report.page.traces import Trace, bars, histogram, line, scatter
