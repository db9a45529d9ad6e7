"""Saying why an emulated Cortex-M3 has stopped, and where in the firmware's source."""

from contextlib import suppress
from typing import Any, NoReturn

import unicorn
from unicorn import arm_const as arm

from emulator.firmware.cortex_m3.core import ENDLESS, MOST_INSTRUCTIONS, STACK_FULL, Core
from emulator.firmware.cortex_m3.image import Image
from emulator.firmware.ending import Ending
from emulator.firmware.interface import FirmwareEnded

_CRASH, _HANG = "firmware-crash", "firmware-hang"
_PERIPHERALS = (range(0x4000_0000, 0x6000_0000), range(0xE000_0000, 2**32))
_BIT_BAND = range(0x2200_0000, 0x2400_0000)
_NO_PERIPHERALS = (
    "Peripherals are not emulated: keep the drivers out of what the functions of cellrig_bmu.h call."
)
_NO_INTERRUPTS = "Interrupts are not emulated: each function of cellrig_bmu.h must return."
_READS = (unicorn.UC_ERR_READ_UNMAPPED, unicorn.UC_ERR_READ_PROT)
_WRITES = (unicorn.UC_ERR_WRITE_UNMAPPED, unicorn.UC_ERR_WRITE_PROT)
_WAITS = (0xBF20, 0xBF30)
_BKPT, _SVC = 0xBE, 0xDF
_NULL_BYTES = 1024


class Faults:
    def __init__(self, engine: Any, image: Image, core: Core, ending: Ending) -> None:
        self._engine, self._image, self._core, self._ending = engine, image, core, ending

    def of_stop(self) -> FirmwareEnded:
        core, at = self._core, self._engine.reg_read(arm.UC_ARM_REG_PC)
        if core.state == STACK_FULL:
            room = core.stack_top - core.stack_limit
            return self._at(core.block_at, _CRASH, f"overflowed its stack of {room} bytes")
        if core.state == ENDLESS:
            return self._at(core.block_at, _HANG, f"hung for {MOST_INSTRUCTIONS:,} instructions")
        if core.error in (*_READS, *_WRITES):
            return self._bad_access(at)
        if not any(area.executable and 0 <= at - area.start < area.size for area in self._image.areas):
            return self._at(self._last_branch(), _CRASH, f"jumped to 0x{at:08X}, where there is no code,")
        this, before = self._halfword(at), self._halfword(at - 2)
        if before in _WAITS:
            return self._at(at - 2, _HANG, "waited for an interrupt", _NO_INTERRUPTS)
        if core.error == unicorn.UC_ERR_EXCEPTION and this >> 8 == _BKPT:
            return self._at(at, _CRASH, "stopped at a breakpoint instruction")
        if core.error == unicorn.UC_ERR_EXCEPTION and before >> 8 == _SVC:
            return self._at(at - 2, _CRASH, "made a supervisor call", _NO_INTERRUPTS)
        advice = "That is a trap, or code for another core: a Cortex-M3 has no FPU."
        return self._at(at, _CRASH, f"met the undefined instruction 0x{this:04X}", advice)

    def abort(self, *_: int) -> NoReturn:
        raise self.at_caller(_CRASH, "called abort()")

    def exit(self, status: int, *_: int) -> NoReturn:
        raise self.at_caller(_CRASH, f"called exit({status})")

    def fail_assertion(self, *_: int) -> NoReturn:
        raise self.at_caller(_CRASH, "failed an assertion")

    def at_caller(self, cause: str, how: str) -> FirmwareEnded:
        return self._at(self._caller(), cause, how)

    def _bad_access(self, at: int) -> FirmwareEnded:
        """A hook for bad accesses slows every access, so it is added only now, and the instruction run again."""
        engine, error, addresses = self._engine, self._core.error, list[int]()
        engine.hook_add(unicorn.UC_HOOK_MEM_INVALID, lambda _uc, _kind, to, *_: addresses.append(to))
        self._core.stack_limit = 0
        with suppress(unicorn.UcError):
            engine.emu_start(at | 1, 0)
        verb, address = "read" if error in _READS else "wrote to", addresses[0]
        if any(address in registers for registers in _PERIPHERALS):
            return self._at(at, _CRASH, f"{verb} the peripheral register 0x{address:08X}", _NO_PERIPHERALS)
        if address in _BIT_BAND:
            return self._at(at, _CRASH, f"{verb} 0x{address:08X}", "Bit-banding is not emulated.")
        what = "where it has no memory" if error != unicorn.UC_ERR_WRITE_PROT else "which is read-only"
        what = "through a null pointer" if address < _NULL_BYTES else what
        return self._at(at, _CRASH, f"{verb} 0x{address:08X}, {what},")

    def _at(self, address: int, cause: str, how: str, advice: str = "") -> FirmwareEnded:
        self._ending.announce()
        source = self._image.source_of(address)
        place = f"in {source}" if source else f"at 0x{address:08X}"
        caller = self._image.source_of(self._caller()) if source is None or source.is_library else None
        if caller and caller.function != (source and source.function):
            place += f", called from {caller}"
        return FirmwareEnded(cause, f"{how} {place},", advice)

    def _caller(self) -> int:
        return int(self._engine.reg_read(arm.UC_ARM_REG_LR) & ~1) - 2

    def _last_branch(self) -> int:
        """The end of the last block that ran."""
        core = self._core
        size = next((block.key & 0xFFFF for block in core.blocks if block.key >> 16 == core.block_at), 2)
        return int(core.block_at + size - 2)

    def _halfword(self, address: int) -> int:
        return int.from_bytes(self._engine.mem_read(address, 2), "little")
