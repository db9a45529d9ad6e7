"""Draws snapshots, one JSON object a line: as a screen on a terminal, and as plain lines elsewhere."""

import json
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

Snapshot = dict[str, Any]
_LINE_EVERY_S = 10.0
_MOST_COLUMNS = 110
_EVENT_STYLES = {
    "fault": "bold red",
    "warning": "yellow",
    "stall": "yellow",
    "pause": "yellow",
    "tolerated": "yellow",
}
_READINGS = (
    ("Command", "command_a", "{:z.2f} A"),
    ("Current", "current_a", "{:z.2f} A"),
    ("Voltage", "voltage_v", "{:.3f} V"),
    ("SOC", "soc_pct", "{:.1f} %"),
    ("Temperature", "temperature_c", "{:.1f} °C"),
)


def screen(now: Snapshot, columns: int) -> Panel:
    readings = Table(box=None, padding=(0, 3, 0, 0), header_style="dim")
    for label, _, _ in _READINGS:
        readings.add_column(label, justify="right", min_width=9)
    readings.add_row(*(Text(text, "bold") for text in _readings(now)))
    bmu_style = "red" if now["bmu"].startswith(("fault", "silent")) else ""
    doing = _labelled(
        [("Mode", Text(now["mode"])), ("Step", Text(now["step"])), ("BMU", Text(now["bmu"], bmu_style))]
    )
    health = _labelled([*map(_link_row, now["links"]), ("Timing", Text(_timing(now)))])
    events = [
        Text(_event_line(event), _EVENT_STYLES.get(event[1], ""), no_wrap=True, overflow="ellipsis")
        for event in now["events"]
    ]
    return Panel(
        Group(doing, "", readings, "", health, *([""] if events else []), *events),
        title=Text(f"{now['title']}  {_clock(now['time_s'])}"),
        subtitle="Ctrl-C stops",
        width=min(columns - 3, _MOST_COLUMNS),  # with room for an echoed ^C
        title_align="left",
        subtitle_align="right",
    )


def plain_lines(snapshots: Iterable[Snapshot]) -> Iterator[str]:
    """Each event once, and the readings whenever the step changes or ten seconds have passed."""
    told, due_s, step = 0, -math.inf, None
    for now in snapshots:
        news = min(now["event_count"] - told, len(now["events"]))
        yield from map(_event_line, now["events"][len(now["events"]) - news :])
        told = now["event_count"]
        if now["time_s"] >= due_s or now["step"] != step:
            due_s, step = now["time_s"] + _LINE_EVERY_S, now["step"]
            readings = "  ".join(_readings(now)[1:])
            health = "BMU {bmu}, {missed} cycles missed".format_map(now)
            yield f"{_clock(now['time_s'])}  {now['mode']} ({step})  {readings}  {health}"


def _readings(now: Snapshot) -> list[str]:
    return ["–" if now.get(key) is None else form.format(now[key]) for _, key, form in _READINGS]


def _labelled(rows: list[tuple[str, Text]]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", min_width=9)
    for label, text in rows:
        table.add_row(label, text)
    return table


def _link_row(link: dict[str, Any]) -> tuple[str, Text]:
    text = Text("{name}: {load_pct:.1f} % load, {received:,} in, {sent:,} out".format_map(link))
    if link["errors"] or link["unsent"]:
        text.append(", {errors:,} errors, {unsent:,} not sent".format_map(link), "red")
    return "BMU bus" if link["role"] == "bmu" else f"{link['role'].capitalize()} bus", text


def _timing(now: Snapshot) -> str:
    late = (
        "late by {median:g} ms, p99 {p99:g} ms; ".format_map(now["lateness_ms"]) if now["lateness_ms"] else ""
    )
    return f"{late}{now['missed']:,} cycles missed"


def _event_line(event: list[Any]) -> str:
    return f"{_clock(event[0])}  {event[2]}"


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    days, hours = divmod(minutes // 60, 24)
    return (f"{days} d " if days else "") + f"{hours:02}:{minutes % 60:02}:{seconds:02}"


def main() -> None:
    console = Console(stderr=True)
    snapshots = (json.loads(line) for line in sys.stdin if line.endswith("\n"))
    if not console.is_terminal or console.is_dumb_terminal:
        for line in plain_lines(snapshots):
            print(line, file=sys.stderr, flush=True)
    elif first := next(snapshots, None):
        with Live(screen(first, console.width), console=console, auto_refresh=False, transient=True) as live:
            for snapshot in snapshots:
                live.update(screen(snapshot, console.width), refresh=True)


if __name__ == "__main__":
    with suppress(OSError, KeyboardInterrupt):  # the terminal has gone
        main()
