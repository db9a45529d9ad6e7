"""A run packed for a machine that shares no disk with this one."""

import json
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from emulator.results import run_folder
from emulator.results.kept_inputs import COPIES
from emulator.scenario.file_keys import named_files, with_paths
from emulator.scenario.inputs import portable_map
from emulator.scenario.scenario import Scenario, read_scenario
from emulator.studies.job import Beat, Outcome, Row, digests, read_files, run_one


@dataclass(frozen=True)
class Parcel:
    number: int
    scenario: dict[str, Any]
    keep_all: bool
    places: dict[str, list[str]]
    """Where each file goes in the worker's folder, by its path here. They lie to each other as they do here."""
    inputs: dict[str, str]


def pack(number: int, scenario: Scenario, keep_all: bool) -> Parcel:
    data, files = scenario.resolved(), read_files(scenario)
    groups = [scenario.files_with(key, Path(path)) for key, path in named_files(data).items()]
    places = {str(path): [_place(group[path]) for group in groups if path in group] for path in files}
    return Parcel(number, data, keep_all, places, digests(files))


def content(path: Path, scenario: Scenario) -> bytes:
    """A signal map may name its DBC file by a path that holds only here."""
    name = scenario.settings.truck.signal_map
    return portable_map(path) if name and path == scenario.path_of(name) else path.read_bytes()


def run_parcel(job: tuple[Parcel, list[bytes]], scratch: Path, beat: Beat) -> Outcome:
    """The outcome names the files as the sender knows them."""
    parcel, contents = job
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        root, back = Path(name).resolve(), {}
        for (here, places), data in zip(parcel.places.items(), contents, strict=True):
            for path in (root / place for place in places):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
                back[str(path)] = here
        there = {here: str(root / _place(Path(here))) for here in parcel.places}
        moved = with_paths(parcel.scenario, lambda key, path: there.get(path, path))
        outcome = run_one(parcel.number, partial(read_scenario, moved), parcel.keep_all, scratch, beat)
    row = _renamed(asdict(outcome.row), back) | {"inputs": parcel.inputs if outcome.row.inputs else {}}
    return Outcome(Row(**row), {name: _file(name, data, back) for name, data in outcome.files.items()})


def _place(path: Path) -> str:
    return "/".join(["".join(filter(str.isalnum, path.anchor)) or "root", *path.parts[1:]])


def _renamed(data: Any, paths: Mapping[str, str]) -> Any:
    return json.loads(_replaced(json.dumps(data, ensure_ascii=False), paths))


def _file(name: str, data: bytes, paths: Mapping[str, str]) -> bytes:
    names_files = name.endswith(
        (run_folder.SCENARIO, ".json", run_folder.EVENTS)
    ) and COPIES not in name.split("/")
    return _replaced(data.decode(), paths).encode() if names_files else data


def _replaced(text: str, paths: Mapping[str, str]) -> str:
    """Inside the strings of JSON or TOML, which escape alike."""
    for pair in paths.items():
        old, new = (json.dumps(path, ensure_ascii=False)[1:-1] for path in pair)
        text = text.replace(old, new)
    return text
