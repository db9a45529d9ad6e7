"""Calling into an emulated Cortex-M3 from compiled code, and counting its instructions and its stack.

Unicorn runs code in blocks, each up to the next branch, and calls `enter_block` before each.
"""

from typing import Annotated

import numpy as np

from vehicle_models.records import Address, Record, Rows, Shape
from vehicle_models.runtime import compiled, outlined
from vehicle_models.runtime.calls import call_c, call_c_int32
from vehicle_models.runtime.pointers import rows_at

RETURN_AT = 0x9FFF_0000
"""Where every call returns to. No Cortex-M3 has memory here, yet it may hold code."""
MOST_INSTRUCTIONS = 10_000_000
"""In one call: more than a tenth of a second at 72 MHz."""
MOST_TRAPS = 16
RUNNING, RETURNED, TRAPPED, ENDLESS, STACK_FULL = range(5)
# As Unicorn numbers them.
_LR, _SP, _R0, _R1 = 10, 12, 66, 67
_FETCH, _READ_WRITE, _READ_WRITE_EXECUTE = 18, 3, 7
_KNOWN_BLOCKS = 8192
_MOST_BLOCK_BYTES = 4096
_HALFWORD = np.dtype(np.uint16)


class Block(Record):
    key: int
    """Its address and its size."""
    instructions: int
    pushed_bytes: int
    is_trap: bool


class Page(Record):
    """Unicorn's uc_tlb_entry."""

    address: int
    rights: int


class Core(Record):
    engine: int
    emu_start: Address
    emu_stop: Address
    reg_read: Address
    reg_write: Address
    mem_read: Address
    on_stop: Address
    """Called when the core stops before it has returned. It sets `resume_at`, or ends the process."""
    scratch: int
    """The address of room for a block's code."""
    register: int
    register_at: int
    """The address of the field above."""
    traps: Annotated[list[int], Shape(MOST_TRAPS)]
    """Addresses of functions that the board does in the firmware's place."""
    stack_top: int
    stack_limit: int
    lowest_stack: int
    instructions: int
    give_up_at: int
    state: int
    error: int
    block_at: int
    resume_at: int
    blocks: Annotated[list[Block], Shape(_KNOWN_BLOCKS)]


def new_scratch() -> Rows:
    return np.zeros(_MOST_BLOCK_BYTES, _HALFWORD)


@outlined
def call_core(core: Core, function: int, first: int, second: int) -> int:
    """Call a function of up to two arguments, and give its result without a sign."""
    _write(core, _R0, first)
    _write(core, _R1, second)
    _write(core, _SP, core.stack_top)
    _write(core, _LR, RETURN_AT | 1)
    core.resume_at, core.give_up_at = function, core.instructions + MOST_INSTRUCTIONS
    while True:
        core.state = RUNNING
        core.error = call_c_int32(core.emu_start, (core.engine, core.resume_at | 1, 0, 0, 0))
        if core.state == RETURNED:
            return _read(core, _R0)
        call_c(core.on_stop, (core,))


@compiled
def call_core_of(cores: Rows, function: int, first: int) -> int:
    return call_core(cores[0], function, first, 0)


@compiled
def enter_block(engine: int, address: int, size: int, core: Core) -> None:
    block, key = core.blocks[(address >> 1) & (_KNOWN_BLOCKS - 1)], address << 16 | size
    if block.key != key:
        block.key = key
        _decode(core, block, address, int(size))
    if address == RETURN_AT:
        core.state = RETURNED
    else:
        core.block_at = address
        lowest = _read(core, _SP) - block.pushed_bytes
        core.lowest_stack = min(core.lowest_stack, lowest)
        core.instructions += block.instructions
        if lowest < core.stack_limit:
            core.state = STACK_FULL
        elif core.instructions > core.give_up_at:
            core.state = ENDLESS
        elif block.is_trap:
            core.state = TRAPPED
    if core.state != RUNNING:
        call_c(core.emu_stop, (engine,))


@compiled
def find_page(engine: int, address: int, access: int, page: Page) -> bool:
    """Unicorn writes slowly to any page that it takes for code, as a Cortex-M3's RAM may be. Its map still holds."""
    page.address, page.rights = address, _READ_WRITE_EXECUTE if access == _FETCH else _READ_WRITE
    return True


@outlined
def _decode(core: Core, block: Block, address: int, size: int) -> None:
    block.instructions, block.pushed_bytes, block.is_trap = 0, 0, False
    for trap in core.traps:
        if trap == address:
            block.instructions, block.is_trap = 1, True
            return
    size = min(size, _MOST_BLOCK_BYTES)
    call_c(core.mem_read, (core.engine, address, core.scratch, size))
    code, at = rows_at(core.scratch, _MOST_BLOCK_BYTES, _HALFWORD), 0
    while at < size // 2:
        first = int(np.int64(code[at]))
        block.instructions += 1
        block.pushed_bytes += _pushed_bytes(first, int(np.int64(code[at + 1])))
        at += 2 if first >= 0xE800 else 1


@compiled
def _pushed_bytes(first: int, second: int) -> int:
    """How far a Thumb instruction lowers SP by a constant. Any other change shows at the next block."""
    if first & 0xFE00 == 0xB400:  # PUSH
        return 4 * _set_bits(first & 0x1FF)
    if first & 0xFF80 == 0xB080:  # SUB SP, #n
        return 4 * (first & 0x7F)
    if first == 0xE92D:  # PUSH.W
        return 4 * _set_bits(second)
    if first == 0xF84D and second & 0x0F00 == 0x0D00:  # STR r, [SP, #-n]!
        return second & 0xFF
    if first == 0xE96D:  # STRD r, r, [SP, #-n]!
        return 4 * (second & 0xFF)
    if second & 0x8F00 != 0x0D00:
        return 0
    immediate = (first & 0x400) << 1 | (second & 0x7000) >> 4 | second & 0xFF
    if first & 0xFBFF == 0xF2AD:  # SUBW SP, SP, #n
        return immediate
    if first & 0xFBEF == 0xF1AD:  # SUB.W SP, SP, #n, with n as a rotated byte
        return immediate if immediate < 0x400 else (0x80 | immediate & 0x7F) << (32 - (immediate >> 7))
    return 0


@compiled
def _set_bits(bits: int) -> int:
    count = 0
    for bit in range(16):
        count += bits >> bit & 1
    return count


@compiled
def _read(core: Core, register: int) -> int:
    call_c(core.reg_read, (core.engine, register, core.register_at))
    return core.register & 0xFFFF_FFFF


@compiled
def _write(core: Core, register: int, value: int) -> None:
    core.register = value
    call_c(core.reg_write, (core.engine, register, core.register_at))
