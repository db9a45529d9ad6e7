"""Images under Unicorn. Most run in this process, or in a fork of it, which spares starting a worker for each."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
import unicorn
from unicorn import arm_const

from emulator import InputError, load_scenario, run
from emulator.api import as_bench
from emulator.firmware import installed
from emulator.firmware.board import Board
from emulator.firmware.build import build_image
from emulator.firmware.cortex_m3.core import RETURN_AT, Core
from emulator.firmware.cortex_m3.machine import Machine
from emulator.firmware.ending import Ending
from emulator.firmware.interface import STORAGE_AT, STRUCTS_BYTES, Unusable
from emulator.firmware.storage import Storage
from emulator.scenario.check import check_run
from tests.firmwares import REFERENCE, bench_for
from vehicle_models.records import new_rows

pytestmark = pytest.mark.slow

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="a fault ends the process that it happens in")
FAULTS = {
    "return *(volatile int *)8": "read 0x00000008, through a null pointer, in {}",
    "*(volatile int *)0x20030000 = 1": "wrote to 0x20030000, where it has no memory, in {}",
    "*(volatile int *)0x08000010 = 1": "wrote to 0x08000010, which is read-only, in {}",
    "*(volatile int *)0x4001080C = 1": "wrote to the peripheral register 0x4001080C in {}, Peripherals are not",
    "return *(volatile int *)0xE000E018": "read the peripheral register 0xE000E018 in {}",
    "__builtin_trap()": "met the undefined instruction 0xDEFE in {}",
    '__asm volatile(".inst.w 0xEE300A00")': "met the undefined instruction 0xEE30 in {}",
    '__asm volatile("wfi")': "waited for an interrupt in {}",
    '__asm volatile("bkpt 1")': "stopped at a breakpoint instruction in {}",
    '__asm volatile("svc 1")': "made a supervisor call in {}",
    "while (!zero) {}": "hung for 10,000,000 instructions in {}",
    "volatile char room[70000]; room[zero] = 1": r"overflowed its stack of 6\d+ bytes in {}",
    "((void (*)(void))zero)()": "jumped to 0x00000000, where there is no code, in {}",
    "memcpy((void *)0x30000000, &ready, zero + 4)": r"wrote to 0x30000000.* in .*, called from {}",
    "assert(zero)": "failed an assertion in {}",
    "if (!zero) abort()": r"called abort\(\) in {}",
    "eeprom->read(0, (void *)0x08000000, 4)": "passed on a bad pointer in {}",
    "eeprom->write(4095, &ready, 2)": "wrote 2 bytes at 4095 of its storage, which has 4096",
}
PRINTS = [
    ('"%d|%5d|%-5d|%05d|%+d|%.3d"', "-7, 42, 42, -42, 0, 5", "-7|   42|42   |-0042|+0|005"),
    (
        '"%u %x %02X %hhd %lld %%"',
        "4000000000u, 255, 10, 200, -5000000000LL",
        "4000000000 ff 0A -56 -5000000000 %",
    ),
    ('"%s|%4s|%.2s|%c|%*d"', '"ab", "ab", "abc", 120, 3, 1', "ab|  ab|ab|x|  1"),
    ('"%f %.2f %6.1f %.0f"', "3.25, -0.999, 12.34, 7.6", "3.250000 -1.00   12.3 8"),
]
PROBE = (
    "".join(
        f"KEPT int fault_{number}(void) {{ {code}; return zero; }}\n" for number, code in enumerate(FAULTS)
    )
    + "KEPT void print(void) {"
    + "".join(f'printf({form} "\\n", {values});' for form, values, _ in PRINTS)
    + 'char few[4]; snprintf(few, zero + 4, "%d", 12345); puts(few); }'
    + "KEPT void format(void) { char text[99];"
    + "".join(f"sprintf(text, {form}, {values});" for form, values, _ in PRINTS)
    + "}"
    + r"""
/* 2 instructions, 3 in each round, and 4 more, of which the MOVNE is passed over. It takes 8 + 1000 bytes. */
KEPT __attribute__((naked)) void rounds(void) {
    __asm volatile("push {r4, lr}; sub.w sp, sp, #1000; 1: add.w r4, r4, #1; subs r0, #1; bne 1b;"
                   "it ne; movne r0, #1; add.w sp, sp, #1000; pop {r4, pc}");
}
KEPT int counted(void) { static int from_data = 40, from_bss; return ++from_data + ++from_bss + ready; }
__attribute__((constructor)) static void get_ready(void) { ready += 100 + zero; }
void bmu_use_storage(const bmu_storage *storage) { eeprom = storage; }
"""
)
PREAMBLE = """#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "cellrig_bmu.h"
#define KEPT __attribute__((used, retain))
static volatile int zero; static int ready; static const bmu_storage *eeprom;
"""


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The reference, and beside it functions for the tests to call."""
    folder = tmp_path_factory.mktemp("image")
    (folder / "probe.c").write_text(PREAMBLE + PROBE)
    assert build_image([REFERENCE, folder], folder / "bmu.elf") == ""
    return folder / "bmu.elf"


class OnCore:
    def __init__(self, image, folder):
        self.cores, self.structs, self.ending = (
            new_rows(Core, 1),
            np.zeros(STRUCTS_BYTES, np.uint8),
            Ending(folder),
        )
        self.machine = Machine(
            image.read_bytes(), self.cores, self.structs, Storage(new_rows(Board, 1)), self.ending
        )
        self.machine.load()

    def call(self, name, argument=0):
        """Gives the result, the instructions and the bytes of stack."""
        core = self.cores[0]
        core.instructions, core.lowest_stack = 0, core.stack_top
        result = self.machine.call(self.machine.address_of(name), argument)
        return result, core.instructions, core.stack_top - core.lowest_stack


@pytest.fixture(scope="module")
def core(image):
    return OnCore(image, image.parent)


@pytest.mark.parametrize("rounds", [1, 2, 1000])
def test_instructions_and_stack_are_those_of_a_loop_in_assembler(core, rounds):
    assert core.call("rounds", rounds)[1:] == (2 + 3 * rounds + 4, 1008)


def test_counting_by_blocks_agrees_with_watching_each_instruction(image, tmp_path):
    core, seen, stacks, conditional = OnCore(image, tmp_path), [], [], set()
    engine = core.machine._engine

    def watch(_, address, size, __):
        """Unicorn does not show an instruction whose condition fails, so the IT before it counts for it."""
        stacks.append(engine.reg_read(arm_const.UC_ARM_REG_SP))
        low, high = engine.mem_read(address, 2)
        if address != RETURN_AT and address not in conditional:
            seen.append(address)
        if high == 0xBF and low & 0xF:
            for _ in range(len(f"{low & 0xF:04b}".rstrip("0"))):
                address, size = address + size, 4 if engine.mem_read(address + size + 1, 1)[0] >= 0xE8 else 2
                conditional.add(address)
                seen.append(address)

    engine.hook_add(unicorn.UC_HOOK_CODE, watch)
    engine.ctl_flush_tb()
    core.structs.view(np.int32)[:15] = np.arange(1, 16) * 100_000
    for name in ("bmu_start", "bmu_frame_in", "format"):
        seen.clear(), stacks.clear()
        _, instructions, stack_bytes = core.call(name, core.machine.structs_at)
        assert instructions == len(seen) > 10
        assert stack_bytes == core.cores[0].stack_top - min(stacks)
    assert instructions > 3000 and conditional


def test_each_power_up_has_fresh_variables_and_runs_the_constructors(core):
    core.machine.load()
    assert [core.call("counted")[0] for _ in range(2)] == [142, 144]
    core.machine.load()
    assert core.call("counted")[0] == 142


def test_the_little_c_library_prints_as_the_standard_says(core, capfd):
    core.call("print")
    assert capfd.readouterr().out.splitlines() == [*(printed for *_, printed in PRINTS), "123"]


@needs_fork
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(("number", "said"), list(enumerate(FAULTS.values())))
def test_a_fault_is_named_with_its_function_and_line(core, number, said):
    core.call("bmu_use_storage", core.machine.structs_at + STORAGE_AT)
    core.ending._file.unlink(missing_ok=True)
    if not (child := os.fork()):
        try:
            core.call(f"fault_{number}")
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    ended, line = core.ending.read(), PREAMBLE.count("\n") + number + 1
    assert re.match(said.format(rf"fault_{number} \(probe.c:{line}\)"), f"{ended} {ended.advice}")


def test_an_expectation_bounds_instructions_and_stack_and_is_not_judged_on_a_library(image, tmp_path):
    bounds = ["instructions_per_tick_max < 9000", "stack_bytes < 1000", "instructions_per_tick_mean < 100"]
    expect = [{"summary": f"firmware.{bound}"} for bound in bounds]
    scenario = load_scenario({"steps": ["discharge at 20 A for 0.3 s"], "expect": expect})
    result = run(scenario, tmp_path / "run", bench=bench_for(image), report=False)
    assert [one["passed"] for one in result.summary["expectations"]] == [True, True, False]
    assert result.signals()["true_current_a"][-1] == pytest.approx(20, abs=0.01)
    figures = result.summary["firmware"]
    assert (
        figures["stack_bytes"] > 100
        and figures["instructions_per_tick_mean"] < figures["instructions_per_tick_max"]
    )
    (tmp_path / "bmu.so").write_bytes(b"\x7fELF\x02")
    assert (
        "only on a firmware for a Cortex-M3"
        in check_run(scenario, as_bench(bench_for(tmp_path / "bmu.so"))).refusal
    )


def test_without_the_extra_or_with_a_damaged_file_the_fix_is_named(image, tmp_path, monkeypatch):
    (tmp_path / "cut.elf").write_bytes(image.read_bytes()[:5000])
    with pytest.raises(Unusable, match="is damaged"):
        OnCore(tmp_path / "cut.elf", tmp_path)
    monkeypatch.setattr(installed, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"bmu.elf: .* pip install \"cellrig\[firmware\]\""):
        run("city-delivery", tmp_path / "run", bench=bench_for(image))


LINKER_SCRIPT = """
ENTRY(Reset_Handler)
MEMORY { RAM (xrw) : ORIGIN = 0x20000000, LENGTH = 20K  FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 128K }
_estack = ORIGIN(RAM) + LENGTH(RAM);
SECTIONS {
  .isr_vector : { KEEP(*(.isr_vector)) } > FLASH
  .text : { *(.text*) *(.rodata*) } > FLASH
  .init_array : { KEEP(*(.init_array*)) } > FLASH
  .data : { *(.data*) *(.RamFunc) } > RAM AT > FLASH
  .bss : { *(.bss*) *(COMMON) } > RAM
  ._user_heap_stack : { . = ALIGN(8); end = .; . += 0x600; } > RAM
}
"""
OWN_PROJECT = r"""
#include <stdio.h>
#include <string.h>
extern char _estack[];
static char greeting[8] = "hello"; static volatile int ready, length = 6;
__attribute__((constructor)) static void get_ready(void) { ready = 42; }
__attribute__((section(".RamFunc"), noinline)) int twice(int value) { return 2 * value; }
int _write(int file, char *text, int count) { *(volatile int *)0x40013804 = *text; return count; }
void greet(void) { char copy[8]; memcpy(copy, greeting, length); greeting[0]++; printf("%s %d\n", copy, twice(ready)); }
void Reset_Handler(void) { *(volatile int *)0x40021000 = 1; for (;;) {} }
__attribute__((section(".isr_vector"))) void *const vectors[] = {_estack, Reset_Handler};
"""


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="arm-none-eabi-gcc is not installed")
def test_an_image_of_the_user_s_own_toolchain_and_linker_script_runs(tmp_path, capfd):
    (tmp_path / "chip.ld").write_text(LINKER_SCRIPT)
    (tmp_path / "main.c").write_text(OWN_PROJECT)
    flags = "-mcpu=cortex-m3 -mthumb -O2 -g -nostartfiles --specs=nano.specs --specs=nosys.specs -T chip.ld"
    subprocess.run(["arm-none-eabi-gcc", *flags.split(), "main.c", "-o", "own.elf"], cwd=tmp_path, check=True)
    core = OnCore(tmp_path / "own.elf", tmp_path)
    for _ in range(2):
        core.call("greet")
        core.machine.load()
    assert capfd.readouterr().out == "hello 84\n" * 2
    assert core.cores[0].stack_top == 0x20005000
