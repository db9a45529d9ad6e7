"""Put each bug of mutants.toml into the reference firmware, and show which conformance test catches it.

    python -m firmware.mutants [WORDS...]

With words, only the bugs whose name holds one of them, or whose test it is. Two sound firmwares must pass first.
The exit status is 1 if a bug survives.
"""

import shutil
import sys
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path

from emulator import load_bench, load_scenario
from emulator.bundled import conformance_files
from emulator.firmware.build import build_library
from emulator.scenario.check import Checked, check_run
from emulator.testing.suite import run_tests

HOME = Path(__file__).parent
MUTANTS = tomllib.loads((HOME / "mutants.toml").read_text(encoding="utf-8"))


def build(folder: Path, name: str | None) -> Path:
    """The reference with one bug, or with none. Gives its bench file."""
    shutil.copytree(HOME / "reference", folder, dirs_exist_ok=True)
    if name is not None:
        file, correct, faulty, _ = MUTANTS[name]
        source = (folder / file).read_text(encoding="utf-8")
        if source.count(correct) != 1:
            sys.exit(f'mutants.toml: "{name}" needs its correct text to stand exactly once in {file}.')
        (folder / file).write_text(source.replace(correct, faulty), encoding="utf-8")
    build_library([folder], folder / "bmu.so")
    return Path(shutil.copy(HOME / "project" / "bench.toml", folder))


def build_other(folder: Path) -> Path:
    """A sound firmware that is written differently. Gives its bench file."""
    shutil.copytree(HOME / "reference", folder, dirs_exist_ok=True)
    shutil.copy(HOME / "other_bmu.c", folder / "bmu.c")
    build_library([folder], folder / "bmu.so")
    return Path(shutil.copy(HOME / "project" / "bench.toml", folder))


def main(words: list[str]) -> int:
    names = [
        name
        for name, (*_, test) in MUTANTS.items()
        if not words or test in words or any(word in name for word in words)
    ]
    if not names:
        sys.exit(f"No bug's name holds {' or '.join(words)}. See {HOME / 'mutants.toml'}.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _passed_tests(build_other(folder / "other"), "other_bmu.c")
        tests = _passed_tests(build(folder / "reference", None), "The reference")
        caught = sum(is_caught(name, tests, folder / "mutant") for name in names)
    print(f"{caught} of {len(names)} bugs caught.")
    return 0 if caught == len(names) else 1


def _passed_tests(bench_file: Path, name: str) -> list[Checked]:
    """Run the suite on a sound firmware, and give its tests with the quickest first."""
    bench = load_bench(bench_file)
    tests = [check_run(load_scenario(file), bench) for file in conformance_files()]
    outcomes = list(
        run_tests([one for one in tests if not one.refusal], bench_file.parent / "runs", report=False)
    )
    if failed := [outcome.name for outcome in outcomes if outcome.status != "passed"]:
        sys.exit(f"{name} has no bug, but fails in: {', '.join(failed)}.")
    print(f"{name} passes {len(outcomes)} tests.", flush=True)
    return [outcome.test for outcome in sorted(outcomes, key=lambda outcome: outcome.time_s)]


def is_caught(name: str, tests: list[Checked], folder: Path) -> bool:
    tests = sorted(tests, key=lambda test: test.scenario.name != MUTANTS[name][-1])
    bench = load_bench(build(folder, name))
    outcomes = run_tests([replace(test, bench=bench) for test in tests], folder / "runs", report=False)
    red = next(
        (outcome for outcome in outcomes if outcome.status in ("failed", "fault", "interrupted")), None
    )
    if red and red.status == "interrupted":
        sys.exit("Interrupted.")
    print(f"{name:42} {f'{red.name}: {red.message}' if red else 'SURVIVED'}", flush=True)
    return red is not None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
