"""The optional parts of the header, on a firmware that uses them rightly and on one with the usual bugs."""

import shutil

import pytest

from emulator import load_scenario, run
from emulator.api import as_bench
from emulator.firmware.build import build_image, build_library
from emulator.firmware.installed import installed_firmware
from emulator.firmware.storage import stored_bytes
from emulator.results.printed import printed_before
from emulator.scenario.check import check_run
from tests.firmwares import REFERENCE, bench_for

pytestmark = pytest.mark.slow

# It counts tenths of a second in storage, and stops driving once it finds its count damaged or running too fast.
COUNTER = r"""
#include <stdio.h>
static const bmu_storage *eeprom;
static uint32_t count, due_us, since_ms;
static bool broken;

void bmu_use_storage(const bmu_storage *storage)
{
    uint32_t slots[2][2], found = 0, blank = 0;
    (eeprom = storage)->read(0, slots, sizeof slots);
    for (int slot = 0; slot < 2; slot++) {
        blank += slots[slot][0] == UINT32_MAX;
        if (slots[slot][0] == ~slots[slot][1] && slots[slot][0] >= count) count = slots[slot][0], found = 1;
    }
    broken = !found && blank < 2;
    due_us = board_clock->us + 100000;
    printf("count %u at %u us, %u ms\n", (unsigned)count, (unsigned)board_clock->us, (unsigned)board_clock->ms);
}

static void keep_count(void)
{
    since_ms++;
    if (BUGS ? board_clock->us < due_us : (int32_t)(board_clock->us - due_us) < 0) return;
    broken |= since_ms != 100;
    since_ms = 0, due_us += 100000, count++;
    uint32_t slot[2] = {count, ~count};
    eeprom->write(BUGS ? 0 : count % 2 * sizeof slot, slot, sizeof slot);
}
"""
STEPS = {"steps": ["discharge at 20 A for 1 s"], "expect": [{"always": "true_current_a > 19", "at_s": 0.9}]}
WRAP = STEPS | {"firmware": {"clock_start_ms": -450}}


def torn(after_bytes, at_s=0.33):
    fault = {"inject": f"cut power after {after_bytes} bytes written", "at_s": at_s, "for_s": 0.08}
    return STEPS | {"fault": [fault]}


@pytest.fixture(scope="module", params=["so", "elf"])
def benches(request, tmp_path_factory):
    """The right firmware's, and the faulty one's."""
    folder = shutil.copytree(REFERENCE, tmp_path_factory.mktemp("counter"), dirs_exist_ok=True)
    source = (folder / "bmu.c").read_text().replace("void bmu_start(", f"{COUNTER}\nvoid bmu_start(")
    source = source.replace(
        "    drive_phases(inputs", "    keep_count(); driving &= !broken; drive_phases(inputs"
    )
    libraries = [folder / f"{name}.{request.param}" for name in ("right", "faulty")]
    for bugs, library in enumerate(libraries):
        (folder / "bmu.c").write_text(f"#define BUGS {bugs}\n{source}")
        (build_library if request.param == "so" else build_image)([folder], library)
    return list(map(bench_for, libraries))


@pytest.fixture
def run_on(tmp_path):
    return lambda bench, keys: run(
        load_scenario(keys), tmp_path / "run", bench=bench, report=False, overwrite=True
    )


def printed(result):
    return [text for _, text in printed_before(result.folder, 9, 9)]


def test_a_clock_that_starts_before_its_wrap_finds_the_wrong_comparison(benches, run_on):
    right, faulty = benches
    result = run_on(right, WRAP)
    assert (result.status, printed(result)) == (
        "passed",
        [f"count 0 at {2**32 - 450_000} us, {2**32 - 450} ms"],
    )
    assert run_on(faulty, WRAP).status != "passed"


def test_a_write_cut_halfway_finds_the_firmware_without_a_second_copy(benches, run_on):
    right, faulty = benches
    result = run_on(right, torn(4))
    assert (result.status, printed(result)) == ("passed", ["count 0 at 0 us, 0 ms", "count 3 at 0 us, 0 ms"])
    assert result.summary["firmware"]["power_ups"] == 2
    assert result.signals()["true_current_a"][3:5].min() < 19
    assert run_on(faulty, torn(4)).status != "passed"
    # Neither bug shows while no write is torn and no clock wraps.
    whole = run_on(faulty, torn(0))
    assert (whole.status, printed(whole)[1]) == ("passed", "count 3 at 0 us, 0 ms")


@pytest.mark.parametrize("benches", ["so"], indirect=True)
def test_a_cut_that_no_write_reaches_fails_the_test(benches, run_on):
    result = run_on(benches[0], torn(8))
    assert (result.status, "did not write so many bytes" in result.summary["cause"]) == ("failed", True)


@pytest.mark.parametrize("benches", ["so"], indirect=True)
def test_a_checkpoint_keeps_the_storage_and_a_new_run_does_not(benches):
    parts = as_bench(benches[0]), load_scenario(STEPS)
    with installed_firmware(*parts) as firmware:
        stored_bytes(firmware.process.boards)[[0, 9]] = 7
        saved = firmware.save()
    with installed_firmware(*parts) as firmware:
        stored = stored_bytes(firmware.process.boards)
        assert set(stored) == {255}
        firmware.restore(saved)
        assert stored[:11].tolist() == [7, *[255] * 8, 7, 255]


@pytest.mark.parametrize(("keys", "function"), [(WRAP, "bmu_use_clock"), (torn(1), "bmu_use_storage")])
def test_a_bmu_without_the_part_is_not_tested_for_it(tmp_path, keys, function):
    (tmp_path / "bmu.so").write_bytes(b"bmu_tick\0")
    for bench in (None, bench_for(tmp_path / "bmu.so")):
        assert f"defines {function}" in check_run(load_scenario(keys), as_bench(bench)).refusal
