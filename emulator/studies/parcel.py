"""A run packed for a machine that shares no disk with this one."""

import json
import posixpath
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from emulator.files.toml.file import read_toml
from emulator.files.toml.syntax import write_toml
from emulator.results import run_folder
from emulator.scenario.scenario import Scenario, read_scenario
from emulator.studies.job import Beat, Outcome, Row, digests, read_files, run_one


@dataclass(frozen=True)
class Parcel:
    number: int
    scenario: dict[str, Any]
    keep_all: bool
    places: dict[str, str]
    """Where each file goes in the worker's folder, by its path here. They lie to each other as they do here."""
    inputs: dict[str, str]


def pack(number: int, scenario: Scenario, keep_all: bool) -> Parcel:
    files = read_files(scenario)
    places = {str(path): _place(path) for path in files}
    return Parcel(number, scenario.resolved(), keep_all, places, digests(files))


def content(path: Path, scenario: Scenario) -> bytes:
    """A signal map may name its DBC file by a path that holds only here."""
    name, signal_map = scenario.settings.truck.signal_map, scenario.signal_map
    if name is None or signal_map is None or path != scenario.path_of(name):
        return path.read_bytes()
    beside = posixpath.relpath(_place(signal_map.dbc_path.resolve()), _place(path.parent))
    return write_toml(read_toml(path).data | {"dbc": beside}).encode()


def run_parcel(job: tuple[Parcel, list[bytes]], scratch: Path, beat: Beat) -> Outcome:
    """The outcome names the files as the sender knows them."""
    parcel, contents = job
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        moved = {path: str(Path(name).resolve() / place) for path, place in parcel.places.items()}
        for path, data in zip(map(Path, moved.values()), contents, strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
        load = partial(read_scenario, _moved(parcel.scenario, moved))
        outcome = run_one(parcel.number, load, parcel.keep_all, scratch, beat)
    back = {there: here for here, there in moved.items()}
    row = _renamed(asdict(outcome.row), back) | {"inputs": parcel.inputs if outcome.row.inputs else {}}
    return Outcome(Row(**row), {name: _file(name, data, back) for name, data in outcome.files.items()})


def _place(path: Path) -> str:
    return "/".join(["".join(filter(str.isalnum, path.anchor)) or "root", *path.parts[1:]])


def _moved(data: Any, paths: Mapping[str, str]) -> Any:
    """With another path for each value that is a file, or a function in one."""
    if isinstance(data, dict):
        return {key: _moved(value, paths) for key, value in data.items()}
    if isinstance(data, list):
        return [_moved(value, paths) for value in data]
    if not isinstance(data, str):
        return data
    file, colon, function = data.rpartition(":")
    return paths[file] + colon + function if file in paths else paths.get(data, data)


def _renamed(data: Any, paths: Mapping[str, str]) -> Any:
    return json.loads(_replaced(json.dumps(data, ensure_ascii=False), paths))


def _file(name: str, data: bytes, paths: Mapping[str, str]) -> bytes:
    names_files = name.endswith((run_folder.SCENARIO, ".json", run_folder.EVENTS))
    return _replaced(data.decode(), paths).encode() if names_files else data


def _replaced(text: str, paths: Mapping[str, str]) -> str:
    """Inside the strings of JSON or TOML, which escape alike."""
    for pair in paths.items():
        old, new = (json.dumps(path, ensure_ascii=False)[1:-1] for path in pair)
        text = text.replace(old, new)
    return text
