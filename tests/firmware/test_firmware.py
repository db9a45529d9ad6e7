import ctypes
import os
import shutil

import numpy as np
import pytest

from emulator import InputError, load_scenario, run
from emulator.bundled import bundled_folder
from emulator.firmware import process as firmware_process
from emulator.firmware.build import build_library
from emulator.firmware.interface import (
    CLOCK,
    FRAME,
    INPUTS,
    INTERFACE_VERSION,
    OUTPUTS,
    STORAGE_BYTES,
    ratings_struct,
)
from emulator.results.printed import add_printed, printed_before
from tests.firmwares import edited_reference

pytestmark = pytest.mark.slow

IN_TICK, IN_START = "    read_temperatures(inputs);", "    ratings = *given;"
SHORT = {"steps": ["discharge at 20 A for 1 s"]}


def at_tick(tick, statement):
    return IN_TICK, f"static int ticks; if (++ticks == {tick}) {{ {statement}; }} {IN_TICK}"


@pytest.fixture
def run_on(tmp_path):
    def run_edited(old="", new="", scenario=SHORT):
        bench = edited_reference(tmp_path / "firmware", old, new)
        return run(load_scenario(scenario), tmp_path / "run", bench=bench, report=False, overwrite=True)

    return run_edited


def test_the_firmware_drives_the_cell_as_the_virtual_bmu_does_and_the_same_each_time(run_on, tmp_path):
    scenario = {"steps": ["discharge at 60 A for 5 s", "park for 1 min", "hold at 3.45 V for 5 s"]}
    virtual = run(load_scenario(scenario), tmp_path / "virtual", report=False).signals()
    first, second = run_on(scenario=scenario).signals(), run_on(scenario=scenario).signals()
    assert first["true_current_a"].min() < -20
    assert first["true_soc_pct"] == pytest.approx(virtual["true_soc_pct"], abs=0.02)
    assert first["voltage_v"][-1] == pytest.approx(3.45, abs=0.002)
    assert np.array_equal(first["current_a"], second["current_a"])


@pytest.mark.parametrize(
    ("edit", "cause", "said"),
    [
        (at_tick(503, "*(volatile int *)8 = 1"), "crash", "full stack) in bmu_tick at tick 503, 0.49 s"),
        (at_tick(7, 'printf("last words"); _Exit(0)'), "crash", "exit status 0 in bmu_tick at tick 7."),
        (at_tick(250, "for (;;) {}"), "hang", "in bmu_tick at tick 250, 0.23 s into the run."),
        ((IN_START, "for (;;) {}"), "hang", "in bmu_start at tick 0"),
        (("bmu.command = command;", "abort();"), "crash", "assertion) in bmu_frame_in at tick 1."),
        (("bmu.phases_due = false;", ""), "breach", "more than 80 frames in 10 ms"),
        (("    return 1;", "frame->length = 9; return 1;"), "breach", "9, where 8 is the most, at tick 10."),
        (("    return 1;", "frame->extended = 0; return 1;"), "breach", "identifier 0xCFF2080"),
        (("FULL_DUTY_PERMILLE) : 0", "FULL_DUTY_PERMILLE) - 1 : 0"), "breach", "heater_permille to -1"),
    ],
)  # fmt: skip
def test_a_broken_firmware_fails_the_run_and_the_tick_is_named(run_on, monkeypatch, edit, cause, said):
    monkeypatch.setattr(firmware_process, "HANG_S", 0.5)
    result = run_on(*edit)
    assert (result.status, result.summary["cause_code"]) == ("failed", f"firmware-{cause}")
    assert said in result.summary["cause"]
    if "last words" in edit[1]:
        assert printed_before(result.folder, 0, 1) == [(0, "last words")]
    if result.summary["simulated_s"] > 0:
        assert result.signals()["true_current_a"][[2, -1]].tolist() == [20, 0]


@pytest.mark.parametrize(
    "interruption",
    [
        {
            "steps": ["discharge at 20 A for 1 s"],
            "fault": [{"inject": "cut power", "at_s": 0.5, "for_s": 0.02}],
        },
        {"steps": ["discharge at 20 A for 0.5 s", "park for 5 s", "discharge at 20 A for 0.5 s"]},
    ],
)
def test_each_power_up_has_fresh_statics(run_on, interruption):
    assert run_on(*at_tick(800, "abort()"), scenario=interruption).status == "passed"


def test_sleep_is_no_power_up(run_on):
    counted = "    if (!inputs->wake_up) {"
    edit = counted, f"static int n; if (++n == 800) {{ outputs->heater_permille = -1; return; }} {counted}"
    asleep = SHORT | {"fault": [{"inject": "cut wake-up", "at_s": 0.5, "for_s": 0.02}]}
    assert "at tick 800" in run_on(*edit, scenario=asleep).summary["cause"]


def test_what_the_firmware_prints_is_kept_for_its_run_with_the_time_and_does_no_harm(run_on):
    loud = 'printf("hello\\n\\n"); fputs("\\xff\\x1b", stderr); putchar(0); puts("!"); getchar()'
    folder = run_on(*at_tick(503, loud)).folder
    assert (folder / "firmware.log").read_bytes().endswith(b"[     0.49] \xff\x1b\0!\n")
    assert printed_before(folder, 1, 9) == [(0.49, "hello"), (0.49, ""), (0.49, "\\xff\x1b\0!")]
    assert printed_before(folder, 0.48, 9) == []
    assert not (run_on().folder / "firmware.log").exists()


@pytest.mark.parametrize("line", [b"%d is a line\n", b"%d has no end "])
def test_the_log_keeps_its_start_and_its_end_and_no_more(tmp_path, line):
    for number in range(300):
        add_printed(tmp_path / "firmware.log", number, line % number * 200)
    kept = (tmp_path / "firmware.log").read_bytes()
    assert kept.startswith(b"[     0.00] " + line % 0) and kept.endswith(line % 299)
    assert (len(kept) <= 256 * 1024, kept.count(b"left out")) == (True, 1)


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (("int32_t bmu_frame_out(", "int32_t frame_out("), "lacks the symbol bmu_frame_out."),
        (("uint32_t bmu_interface_version(", "uint32_t version("), "lacks the symbol bmu_interface_version."),
        (
            ("return BMU_INTERFACE_VERSION;", "return 7;"),
            "interface version 7, and this cellrig has version 1",
        ),
        ((IN_START, "extern void hal_init(void); hal_init();"), "hal_init"),
    ],
)
def test_an_unusable_library_is_refused_with_the_reason(run_on, tmp_path, edit, said):
    with pytest.raises(InputError) as refusal:
        run_on(*edit)
    assert str(refusal.value).startswith(str(tmp_path / "firmware" / "bmu.so"))
    assert said in str(refusal.value)


def test_a_file_that_is_no_library_is_refused(cellrig, tmp_path):
    shutil.copy(bundled_folder("firmware") / "project" / "bench.toml", tmp_path)
    (tmp_path / "bmu.so").write_text("int main() {}")
    status, _, err = cellrig("test", "bus-idle", "--bench", "bench.toml")
    assert status == 2
    assert "cannot be loaded as a library" in err


def test_the_structs_are_laid_out_as_in_the_header(tmp_path):
    ratings = ratings_struct(load_scenario(SHORT).settings.tester).dtype
    kinds = {"bmu_inputs": INPUTS, "bmu_outputs": OUTPUTS, "bmu_frame": FRAME, "bmu_ratings": ratings}
    kinds["bmu_clock"] = CLOCK
    figures = {"BMU_INTERFACE_VERSION": INTERFACE_VERSION, "BMU_STORAGE_BYTES": STORAGE_BYTES}
    for name, kind in kinds.items():
        figures[f"sizeof({name})"] = kind.itemsize
        figures |= {f"offsetof({name}, {field})": kind.fields[field][1] for field in kind.names}
    (tmp_path / "layout.c").write_text(
        f'#include <stddef.h>\n#include "cellrig_bmu.h"\nBMU_EXPORT int32_t figures[] = {{{", ".join(figures)}}};'
    )
    build_library([tmp_path], tmp_path / "layout.so")
    compiled = (ctypes.c_int32 * len(figures)).in_dll(
        ctypes.CDLL(os.fspath(tmp_path / "layout.so")), "figures"
    )
    assert dict(zip(figures, compiled, strict=True)) == figures
