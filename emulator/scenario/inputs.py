"""The files that a run reads, as its folder keeps them, and whether they are still what they were."""

import hashlib
import logging
import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from emulator.errors import RunWarning
from emulator.files.paths import with_home
from emulator.files.toml.file import read_toml
from emulator.files.toml.syntax import write_toml
from emulator.results.kept_inputs import COPIES, MAX_COPY_BYTES, Contents, KeptInput, file_sha256, read_inputs
from emulator.scenario.file_keys import named_files, with_paths
from emulator.scenario.scenario import Scenario

_SIGNAL_MAP = "truck.signal_map"


class Inputs:
    """Each file is read once, at the start, so an edit during the run does not reach the folder."""

    def __init__(self, scenario: Scenario, bench_files: list[Path]) -> None:
        self._scenario, self._resolved, self._read = scenario, scenario.resolved(), cache(_read)
        self._bench = [
            KeptInput("bench", str(path), self._read(path, False)[0], None) for path in bench_files
        ]
        self._seats: dict[str, dict[Path, Path]] = {}
        self._earlier = read_inputs(scenario.run_folder) if scenario.run_folder else []
        self._sources = {
            str((scenario.run_folder / kept.copy).resolve()): kept.source
            for kept in self._earlier
            if kept.copy and scenario.run_folder
        }

    def scenario(self) -> dict[str, Any]:
        """Give scenario.toml's keys. They name the sources, also when copies of them were read."""
        return dict(with_paths(self._resolved, lambda key, path: self._sources.get(path, path)))

    def as_first_named(self, name: str) -> str:
        """Give `file.py:function` with the source in place of its copy, and any other name as it is."""
        file, colon, function = name.rpartition(":")
        return self._sources.get(file, file) + colon + function

    def contents(self) -> Contents:
        """A user's code may have read more by the end of the run than at its start."""
        for key, path in named_files(self._resolved).items():
            self._seats.setdefault(key, {}).update(self._scenario.files_with(key, Path(path)))
        found = [one for key, seats in self._seats.items() for one in self._kept(key, seats)]
        return [*found, *((kept, None) for kept in self._bench)]

    def _kept(self, key: str, seats: Mapping[Path, Path]) -> Iterator[tuple[KeptInput, bytes | None]]:
        """The copies lie to each other as the files do. One on another drive cannot."""
        main = next(iter(seats))
        root = os.path.commonpath([seat.parent for seat in seats.values() if seat.anchor == main.anchor])
        for path, seat in seats.items():
            sha256, content = self._read(path, key == _SIGNAL_MAP and path == main)
            is_copied = content is not None and seat.anchor == main.anchor
            copy = Path(COPIES, key, seat.relative_to(root)).as_posix() if is_copied else None
            yield KeptInput(key, self._sources.get(str(path), str(path)), sha256, copy), content

    def changes(self, folder: Path | None = None) -> list[RunWarning]:
        """Warn of each file that differs from what the run in `folder` read, or else the run that is repeated."""
        earlier = read_inputs(folder) if folder else self._earlier
        before = {(kept.key, kept.name): kept for kept in earlier if kept.sha256 and kept.key != "bench"}
        hashes = {(kept.key, kept.name, kept.sha256) for kept in earlier}
        found = []
        for kept, _ in self.contents() if before else ():
            old = before.get((kept.key, kept.name))
            if old and kept.sha256 and (kept.key, kept.name, kept.sha256) not in hashes:
                is_asked_for = self._scenario.document.setting_of(*kept.key.split(".")) and old.copy
                if folder or not is_asked_for:
                    found.append(RunWarning("input-changed", _changed(kept, resumed=folder is not None)))
        return found

    def tell_of_edited_sources(self) -> None:
        """Whoever has mended a strategy and runs the folder again must learn that the mended one is not used."""
        earlier = {(kept.key, kept.source, kept.sha256) for kept in self._earlier if kept.copy}
        contents = self.contents() if earlier else []
        read = {path for seats in self._seats.values() for path in seats}
        for kept, _ in contents:
            source, is_map = Path(kept.source), kept.key == _SIGNAL_MAP  # whose copy may have been rewritten
            is_copy = (kept.key, kept.source, kept.sha256) in earlier and source not in read
            if is_copy and not is_map and source.is_file() and file_sha256(source) != kept.sha256:
                logging.getLogger("cellrig").info(
                    f"{source} differs from the run folder's copy, which is used. "
                    f"To use that file instead, give {kept.key} with --set."
                )


def _changed(kept: KeptInput, resumed: bool) -> str:
    said = f"{kept.name} ({kept.key}) is not the file that"
    if resumed:
        return f"{said} this run began with, so its two parts differ. Restore the file, or start a new run."
    return f"{said} the first run read, so this run does not repeat it. Restore the file to repeat it."


def _read(path: Path, is_signal_map: bool) -> tuple[str | None, bytes | None]:
    """Give the hash, and the content of a file that is small enough to copy."""
    if not path.is_file():
        return None, None
    if path.stat().st_size > MAX_COPY_BYTES:
        return file_sha256(path), None
    content = portable_map(path) if is_signal_map else path.read_bytes()
    return hashlib.sha256(content).hexdigest(), content


def portable_map(path: Path) -> bytes:
    """Give a signal map that names its DBC file by a relative path, so that the two can move together."""
    data = read_toml(path).data
    if (dbc := with_home(data["dbc"])).anchor != path.anchor:
        return path.read_bytes()
    return write_toml(data | {"dbc": Path(os.path.relpath(dbc, path.parent)).as_posix()}).encode()
