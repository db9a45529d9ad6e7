"""A study's folder: which study it is, and which of its runs have finished."""

import json
import logging
import shutil
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from emulator.errors import InputError, RunWarning
from emulator.results.run_folder import REPORT, write_json
from emulator.results.streams import claim, cut_to_whole_lines
from emulator.studies.design import Design
from emulator.studies.job import Outcome, Row, digests
from emulator.version import own_version

FORMAT = 1
STUDY, JOURNAL, RESULTS, FLEET, RUNS = "study.json", "finished.jsonl", "results.csv", "fleet.csv", "runs"
_SCRATCH = ".scratch"
_ADVICE = "Choose another --out, or add --overwrite."
_DIFFERENCES = {
    "format": "another format",
    "scenario": "another scenario",
    "set": "other --set values",
    "vary": "other varied keys or values",
    "keep_signals": "another choice of --keep-signals",
}


def run_path(number: int) -> str:
    return f"{RUNS}/{number:04}"


class StudyFolder:
    """A run counts as finished once its line is in the journal, which is written after its files."""

    def __init__(self, path: Path, design: Design, keep_all: bool) -> None:
        self.path, self.scratch = path, path / _SCRATCH
        self.rows: dict[int, Row] = {}
        self._identity = _identity(design, keep_all)
        self._scenario, self._scenario_bytes = design.file.path, design.file.path.read_bytes()
        self._inputs: dict[str, str] = {}
        self._open = ExitStack()

    def open(self, overwrite: bool, inputs: Iterable[Path]) -> None:
        self._check_place(inputs)
        self.path.mkdir(parents=True, exist_ok=True)
        self._journal = self._open.enter_context((self.path / JOURNAL).open("ab", 0))
        claim(self._journal, self.path)
        if (self.path / STUDY).is_file() and not overwrite:
            self._check_same()
            self._read_journal()
        else:
            self._journal.truncate(0)
            shutil.rmtree(self.path / RUNS, ignore_errors=True)
        write_json(self.path / STUDY, self._identity)
        for outdated in (RESULTS, FLEET, REPORT):
            (self.path / outdated).unlink(missing_ok=True)
        self.scratch.mkdir(exist_ok=True)
        self._open.callback(shutil.rmtree, self.scratch, ignore_errors=True)

    def close(self) -> None:
        self._open.close()

    def add(self, outcome: Outcome) -> None:
        row, folder = outcome.row, self.path / run_path(outcome.row.number)
        changed = [
            name for name, digest in row.inputs.items() if self._inputs.setdefault(name, digest) != digest
        ]
        if changed or self._scenario.read_bytes() != self._scenario_bytes:
            raise InputError(
                f"{changed[0] if changed else self._scenario}: this file changed while the study ran. "
                "Undo the change and give the same command, or start again with --overwrite."
            )
        shutil.rmtree(folder, ignore_errors=True)
        for name, data in outcome.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        if row.is_settled:
            self._journal.write(json.dumps(asdict(row)).encode() + b"\n")
        self.rows[row.number] = row

    def _check_place(self, inputs: Iterable[Path]) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(
                f"{self.path}: this is a file, and a study needs a folder. Choose another --out."
            )
        strange = self.path.is_dir() and any(one.name != JOURNAL for one in self.path.iterdir())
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

    def _check_same(self) -> None:
        try:
            earlier = dict(json.loads((self.path / STUDY).read_bytes()))
            samples = int(earlier["samples"])
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{self.path / STUDY}: this file is damaged. {_ADVICE}") from None
        found = [said for key, said in _DIFFERENCES.items() if earlier.get(key) != self._identity[key]]
        if not (samples == self._identity["samples"] or 0 < samples < self._identity["samples"]):
            found.append(f"{samples or 'no'} samples")
        if found:
            raise InputError(f"{self.path}: this folder holds a study with {found[0]}. {_ADVICE}")
        if (version := earlier.get("version")) != self._identity["version"]:
            self._identity["version"] = version
            said = f"The study was begun with cellrig {version}. To have all runs of one version, add --overwrite."
            logging.getLogger("cellrig").warning(RunWarning("mixed-versions", said))

    def _read_journal(self) -> None:
        cut_to_whole_lines(self.path / JOURNAL)
        with (self.path / JOURNAL).open("rb") as lines:
            for line in lines:
                with suppress(ValueError, TypeError):
                    row = Row(**json.loads(line))
                    if (self.path / run_path(row.number)).is_dir():
                        self.rows[row.number] = row
        self._inputs = {name: digest for row in self.rows.values() for name, digest in row.inputs.items()}
        for name, digest in self._inputs.items():
            if not Path(name).is_file() or digests([Path(name)])[name] != digest:
                raise InputError(f"{self.path}: this folder holds a study of an earlier {name}. {_ADVICE}")


def _identity(design: Design, keep_all: bool) -> dict[str, Any]:
    scenario = {key: value for key, value in design.file.data.items() if key != "sweep"}
    return {
        "format": FORMAT,
        "version": own_version(),
        "vary": [[one.key, str(one)] for one in design.variations],
        "samples": design.samples or 0,
        "set": list(design.settings),
        "keep_signals": keep_all,
        "scenario": json.loads(json.dumps(scenario, default=str)),
    }
