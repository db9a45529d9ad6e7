"""Sanitizers, coverage, C++ and gdb."""

import os
import re
import shutil
import subprocess
import sys
import threading

import pytest

from emulator import load_scenario, run
from emulator.firmware import process as firmware_process
from emulator.firmware.build import build_image, build_library, coverage_command
from emulator.firmware.debugger import DEBUG
from emulator.results.printed import printed_before
from tests.firmwares import REFERENCE, bench_for, edited_reference

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux" or not shutil.which("gcc"), reason="needs gcc on Linux"),
]
IN_TICK = "    read_temperatures(inputs);"
CUT = {"steps": ["rest for 0.5 s"], "fault": [{"inject": "cut power", "at_s": 0.2, "for_s": 0.02}]}


@pytest.fixture
def run_on(tmp_path):
    return lambda bench: run(load_scenario(CUT), tmp_path / "run", bench=bench, report=False, overwrite=True)


def line_of(text, file):
    return next(number for number, line in enumerate(file.read_text().splitlines(), 1) if text in line)


@pytest.mark.parametrize(
    ("bug", "flags", "said"),
    [
        (
            "static volatile int n = 2147483600; n++;",
            "",
            "UndefinedBehaviorSanitizer for signed integer overflow",
        ),
        (
            "static int log[50], n; int *volatile at = log; at[n++] = 1;",
            "-fsanitize=address",
            "AddressSanitizer for global-buffer-overflow, a write of 4 bytes",
        ),
    ],
)
def test_a_sanitizer_s_finding_fails_the_run_with_its_line(run_on, tmp_path, monkeypatch, bug, flags, said):
    monkeypatch.setenv("CFLAGS", flags)
    result = run_on(edited_reference(tmp_path / "my bmu", IN_TICK, bug + IN_TICK, sanitize=not flags))
    assert (result.status, result.summary["cause_code"]) == ("failed", "firmware-sanitizer")
    place = f"bmu.c:{line_of(bug, tmp_path / 'my bmu/bmu.c')}"
    assert re.search(rf"{said}.* in bmu_tick \({place}\)", result.summary["cause"])
    assert place in (result.folder / "firmware.log").read_text()


@pytest.mark.skipif(not shutil.which("gcov"), reason="gcov is not installed")
def test_coverage_adds_up_over_power_cuts_and_runs_beside_the_library(run_on, tmp_path):
    bench = edited_reference(tmp_path / "my bmu", coverage=True)
    for runs in (1, 2):
        run_on(bench)
        command = coverage_command(tmp_path / "my bmu/bmu.so")
        lines = subprocess.run(
            command.replace(" -n ", " -t "), shell=True, capture_output=True, text=True
        ).stdout
        # The check starts it once, and the run twice.
        assert re.search(rf"^ +{3 * runs}: +\d+: +ratings = \*given;", lines, re.M)
    summary = subprocess.run(command, shell=True, capture_output=True, text=True).stdout
    assert re.search(r"protection.c'\nLines executed:[1-9]\d\.\d+%", summary)


CPP = """
#include <array>
#include <cstdio>
struct Greeter {
    Greeter() { std::printf("count %d\\n", ++counts()[1]); }
    virtual ~Greeter() {}
    static std::array<int, 2> &counts() { static std::array<int, 2> all{{1, 2}}; return all; }
};
Greeter greeter;
"""


@pytest.mark.parametrize("build", [build_library, build_image])
def test_cpp_is_built_with_c_and_starts_afresh_at_each_power_up(run_on, tmp_path, monkeypatch, build):
    (tmp_path / "bmu.cpp").write_text(CPP)
    # As in a user's own build, where g++ would keep the inline function's static through a power cut.
    monkeypatch.setenv("CFLAGS", "-std=c99 -fvisibility=default")
    assert build([REFERENCE, tmp_path], tmp_path / "built") == ""
    result = run_on(bench_for(tmp_path / "built"))
    assert (result.status, printed_before(result.folder, 1, 9)) == (
        "passed",
        [(0, "count 3"), (0.22, "count 3")],
    )


@pytest.mark.skipif(not shutil.which("gdb"), reason="gdb is not installed")
def test_gdb_may_stay_at_a_breakpoint_after_each_power_up(run_on, tmp_path, monkeypatch):
    monkeypatch.setenv(DEBUG, "1")
    monkeypatch.setattr(firmware_process, "HANG_S", 0.1)
    said, (reader, writer), terminal = [], os.pipe(), os.dup(2)

    def debug():
        with os.fdopen(reader) as lines:
            command = (
                next(line for line in lines if "gdb -p" in line).replace("bmu_tick", "bmu_start").strip()
            )
            stays = "-ex continue -ex continue -ex 'shell sleep 0.4' -ex 'print given->command_timeout_ms'"
            said.append(
                subprocess.run(f"{command} -batch -nx {stays}", shell=True, capture_output=True, text=True)
            )

    bench, user = edited_reference(tmp_path / "firmware"), threading.Thread(target=debug, daemon=True)
    user.start()
    os.dup2(writer, 2)
    try:
        result = run_on(bench)
    finally:
        os.dup2(terminal, 2)
        firmware_process.close_spare_processes()
        os.close(writer), os.close(terminal)
    user.join()
    assert result.status == "passed"
    assert len(re.findall(r"bmu_start \(given=.*\) at .*bmu.c:\d+", said[0].stdout)) == 3
    assert "$1 = 100" in said[0].stdout
