"""An image on Unicorn's Cortex-M3: its memory, and the functions that the board does in its place."""

import ctypes
import os
import struct
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
import unicorn
from unicorn import arm_const as arm
from unicorn.unicorn_py3.unicorn import uclib

from emulator.firmware.cortex_m3.core import (
    RETURN_AT,
    TRAPPED,
    Page,
    call_core_of,
    enter_block,
    find_page,
    new_scratch,
)
from emulator.firmware.cortex_m3.faults import Faults
from emulator.firmware.cortex_m3.image import Area, Image
from emulator.firmware.ending import Ending
from emulator.firmware.interface import STORAGE_AT, FirmwareEnded, Unusable
from emulator.firmware.storage import Storage
from vehicle_models.records import Rows, new
from vehicle_models.runtime.callbacks import c_address_of
from vehicle_models.runtime.calls import CALLBACK, compile_for

_READ_AT, _WRITE_AT = RETURN_AT + 2, RETURN_AT + 4
_STRUCTS_AT = RETURN_AT + 0x4000
_BRANCH_TO_SELF = b"\xfe\xe7"
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2)


class Machine:
    """It stays the same from one power-up to the next, which spares translating its code again."""

    missing_advice = "If they are there, the linker has dropped them: add -Wl,--undefined=NAME for each."
    structs_at = _STRUCTS_AT

    def __init__(self, code: bytes, cores: Rows, structs: Rows, storage: Storage, ending: Ending) -> None:
        self.code, self._cores, self._structs, self._storage, self._ending = (
            code,
            cores,
            structs,
            storage,
            ending,
        )
        self._image = image = Image(code)
        # UC_MODE_MCLASS would put a Cortex-M33 in the place of this model.
        self._engine = engine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        engine.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M3)
        self._faults = faults = Faults(engine, image, cores[0], ending)
        self._areas = [*image.areas, Area(RETURN_AT, 6, False, True, 3 * _BRANCH_TO_SELF)]
        try:
            self._map_memory()
        except unicorn.UcError as error:
            raise Unusable(
                f"this ELF file does not fit a Cortex-M3: {error}. Check its linker script."
            ) from None
        of_libc: dict[str, Callable[[int, int, int], int]] = {
            "_write": self._print,
            "abort": faults.abort,
            **dict.fromkeys(("exit", "_exit"), faults.exit),
            **dict.fromkeys(("__assert_func", "__assert_fail"), faults.fail_assertion),
        }
        self._traps = {_READ_AT: self._read_storage, _WRITE_AT: self._write_storage} | {
            image.functions[name]: act for name, act in of_libc.items() if name in image.functions
        }
        self._at_reset, self._scratch, self._on_stop = (
            engine.context_save(),
            new_scratch(),
            CALLBACK(self._stopped),
        )
        self._wire_core()

    def load(self) -> None:
        self._engine.context_restore(self._at_reset)
        for area in sorted(self._areas, key=lambda area: bool(area.content)):
            if area.writable:
                self._engine.mem_write(area.start, area.content or bytes(area.size))
        self._cores["lowest_stack"] = self._image.stack_top
        self._structs[STORAGE_AT : STORAGE_AT + 8] = list(struct.pack("<2I", _READ_AT | 1, _WRITE_AT | 1))
        for constructor in self._image.constructors:
            self.call(constructor, 0)

    def unload(self) -> None:
        """Nothing is left of it that `load` does not overwrite."""

    def address_of(self, name: str) -> int | None:
        return self._image.functions.get(name)

    def call(self, function: int, argument: int) -> int:
        return call_core_of(self._cores, function, argument)

    def _map_memory(self) -> None:
        """Each page gets only the rights that it needs, and what the image does not name stays unmapped."""
        engine, rights = self._engine, dict[int, int]()
        page_bytes = engine.ctl_get_page_size()
        for area in self._areas:
            asked = unicorn.UC_PROT_WRITE * area.writable | unicorn.UC_PROT_EXEC * area.executable
            for page in range(area.start // page_bytes, -(-(area.start + area.size) // page_bytes)):
                rights[page] = rights.get(page, unicorn.UC_PROT_READ) | asked
        pages = enumerate(sorted(rights))
        for (_, right), run in groupby(pages, key=lambda one: (one[1] - one[0], rights[one[1]])):
            first, *others = (page for _, page in run)
            engine.mem_map(first * page_bytes, (1 + len(others)) * page_bytes, right)
        for area in self._areas:
            engine.mem_write(area.start, area.content)
        read_and_write = unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
        engine.mem_map_ptr(_STRUCTS_AT, self._structs.size, read_and_write, self._structs.ctypes.data)

    def _wire_core(self) -> None:
        """Compiled code calls Unicorn's C functions, as its Python ones take longer than a tick's instructions."""
        cores, handle = self._cores, self._engine._uch
        cores[:] = np.zeros(1, cores.dtype)
        core = cores[0]
        core.engine, core.on_stop = handle.value, _address(self._on_stop)
        for name in ("emu_start", "emu_stop", "reg_read", "reg_write", "mem_read"):
            core[name] = _address(getattr(uclib, f"uc_{name}"))
        core.scratch, core.register_at = self._scratch.ctypes.data, cores["register"].ctypes.data
        core.traps[:] = -1
        core.traps[: len(self._traps)] = list(self._traps)
        core.stack_top, core.stack_limit = self._image.stack_top, self._image.stack_limit
        compile_for(call_core_of, cores, 0, 0)
        self._engine.ctl_set_tlb_mode(unicorn.UC_TLB_VIRTUAL)
        self._add_hook(unicorn.UC_HOOK_BLOCK, c_address_of(enter_block, 0, 0, np.uint32(0), core))
        self._add_hook(unicorn.UC_HOOK_TLB_FILL, c_address_of(find_page, 0, 0, np.uint32(0), new(Page)))

    def _add_hook(self, kind: int, function: int) -> None:
        added, everywhere = ctypes.byref(ctypes.c_size_t()), (ctypes.c_uint64(1), ctypes.c_uint64(0))
        hook = kind, ctypes.c_void_p(function), self._cores.ctypes
        if status := uclib.uc_hook_add(self._engine._uch, added, *hook, *everywhere):
            raise unicorn.UcError(status)

    def _stopped(self, _: int) -> None:
        core, engine = self._cores[0], self._engine
        try:
            if core.state != TRAPPED:
                raise self._faults.of_stop()
            try:
                result = self._traps[core.block_at](*map(engine.reg_read, _ARGUMENTS))
            except unicorn.UcError:
                raise self._faults.at_caller("firmware-crash", "passed on a bad pointer") from None
            engine.reg_write(arm.UC_ARM_REG_R0, result)
            core.resume_at = engine.reg_read(arm.UC_ARM_REG_LR)
        except FirmwareEnded as ended:
            self._ending.end(ended)
        except Exception as error:  # ctypes would swallow it, and the core would stop again for ever
            self._ending.end(FirmwareEnded("firmware-crash", f"stopped its emulator with {error!r}"))

    def _print(self, _file: int, text_at: int, length: int) -> int:
        os.write(1, self._engine.mem_read(text_at, min(length, 1 << 24)))
        return length

    def _read_storage(self, at: int, to: int, length: int) -> int:
        content = self._storage.read(at, length)
        if length and not any(
            start <= to <= end and right & unicorn.UC_PROT_WRITE
            for start, end, right in self._engine.mem_regions()
        ):
            raise unicorn.UcError(unicorn.UC_ERR_WRITE_PROT)
        self._engine.mem_write(to, content)
        return 0

    def _write_storage(self, at: int, source: int, length: int) -> int:
        self._storage.write(at, length, lambda: bytes(self._engine.mem_read(source, length)))
        return 0


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0
