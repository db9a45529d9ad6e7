"""Scenario files as pytest tests, and the `cellrig_run` fixture.

Every pytest run in an environment with cellrig loads this, so the emulator is imported only when a test needs it.
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from emulator.bundled import conformance_files
from emulator.errors import CellrigError
from emulator.testing.suite_files import has_expectations, is_copy_in_run

if TYPE_CHECKING:
    from emulator.api import Result
    from emulator.scenario.bench import Bench

_HALTED = pytest.StashKey[str]()
_BMU_SECTION, _WARNING = "cellrig BMU", "cellrig_warning"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("cellrig")
    group.addoption("--cellrig-bench", metavar="FILE", help="The bench file: the BMU to test.")
    group.addoption("--cellrig-conformance", action="store_true", help="Add the BMU conformance suite.")
    group.addoption(
        "--cellrig-update-reference", action="store_true", help="Store each run as the reference it names."
    )
    group.addoption(
        "--cellrig-long",
        choices=["yes", "no"],
        help="Run long tests. By default, not on an ELF or in real time.",
    )
    parser.addini("cellrig_scenarios", "Patterns of scenario files to collect, beside test_*.toml.", "args")


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("--cellrig-conformance"):
        config.args += map(str, conformance_files())


def pytest_terminal_summary(terminalreporter: Any) -> None:
    """Name the BMU that was tested, and give the runs' warnings. Both come by the reports, as they must with -n."""
    reports = [
        one
        for listed in terminalreporter.stats.values()
        for one in listed
        if getattr(one, "when", "") == "call"
    ]
    lines = [
        f"{_BMU_SECTION}: {text}" for one in reports for title, text in one.sections if _BMU_SECTION in title
    ]
    lines += [
        f"{one.nodeid}: {text}" for one in reports for name, text in one.user_properties if name == _WARNING
    ]
    for line in dict.fromkeys(lines):
        terminalreporter.write_line(line)


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.suffix == ".toml" and _is_asked_for(file_path, parent):
        return ScenarioFile.from_parent(parent, path=file_path)
    return None


def _is_asked_for(path: Path, parent: pytest.Collector) -> bool:
    if parent.session.isinitpath(path):
        return has_expectations(path)
    if any(map(path.match, parent.config.getini("cellrig_scenarios"))):
        return not is_copy_in_run(path) and has_expectations(path)
    return path.match("test_*.toml") and has_expectations(path, beyond_doubt=True)


class ScenarioFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        def run_file(cellrig_run: Callable[[Path], object]) -> None:
            cellrig_run(self.path)

        yield ScenarioTest.from_parent(self, name=self.path.stem, callobj=run_file)


class ScenarioTest(pytest.Function):
    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name


@pytest.fixture(scope="session")
def cellrig_bench(pytestconfig: pytest.Config) -> "Bench":
    """The bench of --cellrig-bench, or else the virtual one."""
    from emulator.api import as_bench

    name = pytestconfig.getoption("--cellrig-bench")
    try:
        bench = as_bench(pytestconfig.invocation_params.dir / Path(name).expanduser() if name else None)
    except CellrigError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    if bench.real_time and getattr(pytestconfig, "workerinput", {}).get("workercount", 1) > 1:
        pytest.fail("A real bench runs one test at a time. Leave out -n.", pytrace=False)
    return bench


@pytest.fixture
def cellrig_run(
    cellrig_bench: "Bench",
    tmp_path_factory: pytest.TempPathFactory,
    pytestconfig: pytest.Config,
    request: pytest.FixtureRequest,
) -> Callable[..., "Result"]:
    """Runs a scenario on the bench: `cellrig_run(source, overrides=None, check=True)` gives its Result.

    The test is skipped if the bench cannot run it, and with `check` fails unless the run has passed.
    """
    from emulator.api import Result, load_scenario
    from emulator.scenario.check import check_run
    from emulator.testing.suite import run_test, unless_too_long

    def run(
        source: str | Path | Mapping[str, Any], overrides: Mapping[str, Any] | None = None, check: bool = True
    ) -> Result:
        __tracebackhide__ = True
        if halted := pytestconfig.stash.get(_HALTED, None):
            pytest.skip(halted)
        update = pytestconfig.getoption("--cellrig-update-reference")
        try:
            test = check_run(load_scenario(source, overrides), cellrig_bench)
            long = {"yes": True, "no": False}.get(pytestconfig.getoption("--cellrig-long"))
            test = unless_too_long(test, long, "--cellrig-long=yes")
            outcome = run_test(test, tmp_path_factory.mktemp("cellrig"), update_reference=update)
        except CellrigError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        request.node.add_report_section("call", _BMU_SECTION, cellrig_bench.tester.describe(cellrig_bench))
        request.node.user_properties += [(_WARNING, warning) for warning in outcome.warnings]
        if outcome.status == "skipped":
            pytest.skip(outcome.message)
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if reason := outcome.halts():
            pytestconfig.stash[_HALTED] = reason
        if outcome.folder is None or (check and outcome.status != "passed"):
            report = [f"Report: {outcome.folder / 'report.html'}"] if outcome.folder else []
            pytest.fail("\n".join([*outcome.brief, *report]), pytrace=False)
        return Result(outcome.folder, outcome.summary)

    return run
