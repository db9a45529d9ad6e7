"""days.csv: one row for each day of a run, from its event log."""

from pathlib import Path

from emulator.files.output import write_csv
from emulator.results.run_folder import DAYS, read_events


def write_days(folder: Path) -> None:
    days = [event for event in read_events(folder) if event["kind"] == "day"]
    if days:
        names = [name for name in days[0] if name not in ("time_s", "kind", "message")]
        write_csv(folder / DAYS, {name: [day.get(name) for day in days] for name in names})
