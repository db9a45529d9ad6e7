"""Did the truck start, and did its monitor warn in time? From a run's event log."""

from pathlib import Path
from typing import Any

from emulator.results.run_folder import read_events


def start_figures(folder: Path) -> dict[str, Any]:
    """`warned_in_time` is about the first failed start: was a warning standing that came while one was possible?"""
    cranks: list[dict[str, Any]] = []
    warned, in_time = False, None
    for event in read_events(folder):
        if event["kind"] == "start_warning":
            warned = event["in_time"]
        elif event["kind"] == "crank":
            if cranks and cranks[-1]["time_s"] == event["time_s"]:
                cranks.pop()  # it fell on a checkpoint, so the resumed run made it again
            cranks.append({key: value for key, value in event.items() if key not in ("kind", "message")})
            if not event["started"] and in_time is None and event.get("sensor_sof") is not None:
                in_time = warned and event["sensor_sof"] == 0
    failed = sum(not crank["started"] for crank in cranks)
    return {"cranks": cranks, "failed_starts": failed, "warned_in_time": in_time} if cranks else {}
