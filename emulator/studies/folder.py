"""A study's folder: which study it is, and which of its runs have finished."""

import hashlib
import json
import logging
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from emulator.errors import InputError, RunWarning
from emulator.files.folders import claim_folder, is_empty, remove_files
from emulator.files.output import remove
from emulator.results.kept_inputs import COPIES, put_file
from emulator.results.overwriting import Overwriting
from emulator.results.run_folder import REPORT, SUMMARY, own_files, write_json
from emulator.results.streams import cut_to_whole_lines
from emulator.studies.design import Design
from emulator.studies.job import Outcome, Row, digests
from emulator.version import own_version

FORMAT = 1
STUDY, JOURNAL, RESULTS, FLEET, RUNS = "study.json", "finished.jsonl", "results.csv", "fleet.csv", "runs"
_SCRATCH = ".scratch"
_LEAST_SHARED_BYTES = 100_000
_ADVICE = "Choose another --out, or add --overwrite."
_DIFFERENCES = {
    "format": "another format",
    "scenario": "another scenario",
    "set": "other --set values",
    "vary": "other varied keys or values",
    "keep_signals": "another choice of --keep-signals",
    "functions": "another function object, or one that cannot be compared with this one",
}


def run_path(number: int) -> str:
    return f"{RUNS}/{number:04}"


class StudyFolder:
    """A run counts as finished once its line is in the journal, which is written after its files."""

    def __init__(self, path: Path, design: Design, keep_all: bool) -> None:
        """The caller holds the lock of `path`."""
        self.path, self._overwriting = path, Overwriting(path, "study", _own_files)
        self._shared: dict[bytes, Path] = {}
        self.rows: dict[int, Row] = {}
        self._identity = _identity(design, keep_all)
        self._scenario = design.file.path
        self._scenario_bytes = self._scenario.read_bytes() if design.is_on_disk else None
        self._inputs: dict[str, str] = {}
        self._open = ExitStack()

    @property
    def scratch(self) -> Path:
        return self.path / _SCRATCH

    def open(self, overwrite: bool, inputs: Iterable[Path]) -> None:
        """With `overwrite`, `path` becomes a subfolder until the study has a result."""
        self._check_place(inputs)
        if (self.path / STUDY).is_file():
            self.path = self._overwriting.begin() if overwrite else self._study_to_carry_on()
        if self.path != self._overwriting.home:
            self._open.enter_context(claim_folder(self.path))
        self._journal = self._open.enter_context((self.path / JOURNAL).open("ab", 0))
        if (self.path / STUDY).is_file():
            self._check_same()
            self._read_journal()
        write_json(self.path / STUDY, self._identity)
        for outdated in (RESULTS, FLEET, REPORT):
            remove(self.path / outdated)
        self.scratch.mkdir(exist_ok=True)
        self._open.callback(shutil.rmtree, self.scratch, ignore_errors=True)

    def close(self) -> None:
        self._open.close()

    def replace_old(self, has_result: bool) -> None:
        """Once closed, take the place of the study that this one was to overwrite."""
        if self.path != self._overwriting.home and has_result:
            self._overwriting.take_place(self.path)
            self._overwriting.delete_overwritten()
            self.path = self._overwriting.home
        elif self.path != self._overwriting.home:
            self._overwriting.give_up(self.path)

    def _study_to_carry_on(self) -> Path:
        """The latest that was to overwrite the folder's own, if it is the one that is asked for."""
        for folder in self._overwriting.unfinished()[-1:]:
            with suppress(InputError):
                if not self._differences(folder):
                    return folder
        return self.path

    def add(self, outcome: Outcome) -> None:
        row, folder = outcome.row, self.path / run_path(outcome.row.number)
        changed = [
            name for name, digest in row.inputs.items() if self._inputs.setdefault(name, digest) != digest
        ]
        if changed or (
            self._scenario_bytes is not None and self._scenario.read_bytes() != self._scenario_bytes
        ):
            raise InputError(
                f"{changed[0] if changed else self._scenario}: this file changed while the study ran. "
                "Undo the change and give the same command, or start again with --overwrite."
            )
        remove_files(folder, own_files(folder))
        for name, data in outcome.files.items():
            self._write(folder / name, data)
        if row.is_settled:
            self._journal.write(json.dumps(asdict(row)).encode() + b"\n")
        self.rows[row.number] = row

    def _write(self, path: Path, data: bytes) -> None:
        """A log that every run keeps takes its room once, where the file system has hard links."""
        if len(data) >= _LEAST_SHARED_BYTES and COPIES in path.relative_to(self.path).parts:
            first = self._shared.setdefault(hashlib.sha256(data).digest(), path)
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.hardlink_to(first)
        put_file(path, data)

    def _check_place(self, inputs: Iterable[Path]) -> None:
        strange = not is_empty(self.path)
        if strange and not all((self.path / name).is_file() for name in (STUDY, JOURNAL)):
            raise InputError(
                f"{self.path}: this folder holds files that are not a cellrig study. Choose another --out."
            )
        own = [(self.path / name).resolve() for name in (RUNS, RESULTS, FLEET)]
        for path in inputs:
            if any(path.resolve().is_relative_to(one) for one in own):
                raise InputError(
                    f"{path}: this study reads the file, so it cannot overwrite it. Choose another --out."
                )

    def _differences(self, folder: Path) -> list[str]:
        try:
            earlier = dict(json.loads((folder / STUDY).read_bytes()))
            samples = int(earlier["samples"])
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{folder / STUDY}: this file is damaged. {_ADVICE}") from None
        found = [said for key, said in _DIFFERENCES.items() if earlier.get(key) != self._identity.get(key)]
        if not (samples == self._identity["samples"] or 0 < samples < self._identity["samples"]):
            found.append(f"{samples or 'no'} samples")
        return found

    def _check_same(self) -> None:
        if found := self._differences(self.path):
            raise InputError(f"{self.path}: this folder holds a study with {found[0]}. {_ADVICE}")
        version = json.loads((self.path / STUDY).read_bytes()).get("version")
        if version != self._identity["version"]:
            self._identity["version"] = version
            said = f"The study was begun with cellrig {version}. To have all runs of one version, add --overwrite."
            logging.getLogger("cellrig").warning(RunWarning("mixed-versions", said))

    def _read_journal(self) -> None:
        cut_to_whole_lines(self.path / JOURNAL)
        for row in _journal_rows(self.path):
            if (self.path / run_path(row.number) / SUMMARY).is_file():
                self.rows[row.number] = row
        self._inputs = {name: digest for row in self.rows.values() for name, digest in row.inputs.items()}
        for name, digest in self._inputs.items():
            if not Path(name).is_file() or digests([Path(name)])[name] != digest:
                raise InputError(f"{self.path}: this folder holds a study of an earlier {name}. {_ADVICE}")


def _journal_rows(folder: Path) -> Iterator[Row]:
    with (folder / JOURNAL).open("rb") as lines:
        for line in lines:
            with suppress(ValueError, TypeError):
                yield Row(**json.loads(line))


def _own_files(folder: Path) -> list[Path]:
    """List what cellrig wrote: its own tables, and the files of the runs that the journal has."""
    if not all((folder / name).is_file() for name in (STUDY, JOURNAL)):
        return []
    runs = {run_path(row.number) for row in _journal_rows(folder)}
    found = [path for run in sorted(runs) for path in own_files(folder / run)]
    return [
        *found,
        *filter(Path.is_file, (folder / name for name in (RESULTS, FLEET, REPORT, JOURNAL, STUDY))),
    ]


def _identity(design: Design, keep_all: bool) -> dict[str, Any]:
    scenario = {key: value for key, value in design.file.data.items() if key != "sweep"}
    # A name holds the hash of all that its function uses. Where that is not known, no study is the same.
    functions = [uuid.uuid4().hex if name.obstacle else name for name in design.functions]
    return {
        **({"functions": functions} if functions else {}),
        "format": FORMAT,
        "version": own_version(),
        "vary": [[one.key, str(one)] for one in design.variations],
        "samples": design.samples or 0,
        "set": design.setting_texts(),
        "keep_signals": keep_all,
        "scenario": json.loads(json.dumps(scenario, default=str)),
    }
