"""A linked ELF file for a Cortex-M: what it puts where in memory, and what an address is called."""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from emulator.firmware.interface import Unusable

_RAM = range(0x1000_0000, 0x4000_0000)
"""Where chips have theirs. Linkers mark some sections in flash as writable too."""
_RAM_BANK_BYTES = 0x10_0000
_STACK_TOPS = ("_estack", "__StackTop", "__stack", "_stack")
_CONSTRUCTORS = (("__preinit_array", ".preinit_array"), ("__init_array", ".init_array"))


class Area(NamedTuple):
    start: int
    size: int
    writable: bool
    executable: bool
    content: bytes = b""


class Source(NamedTuple):
    function: str
    file: Path | None
    line: int

    @property
    def is_library(self) -> bool:
        """Whether it is of the C library or the compiler, so that its caller tells more."""
        file = self.file
        return file is None or not file.is_file() or file.name == "libc.c"

    def __str__(self) -> str:
        return f"{self.function} ({self.file.name}:{self.line})" if self.file else self.function


class Image:
    """Its reset handler is never run, so its variables are put in RAM as that would leave them."""

    def __init__(self, code: bytes) -> None:
        try:
            self._read(ELFFile(io.BytesIO(code)))
        except Unusable:
            raise
        except Exception as error:  # pyelftools raises whatever a damaged file leads to
            raise Unusable(f"this ELF file is damaged ({error}). Link it again.") from None

    def _read(self, elf: Any) -> None:
        self._elf = elf
        if (table := elf.get_section_by_name(".symtab")) is None:
            raise Unusable(
                "this ELF file has no symbols, so its functions cannot be found. Name it as it is before `strip`."
            )
        symbols = [one for one in table.iter_symbols() if one.name and one["st_shndx"] != "SHN_UNDEF"]
        self._values = {one.name: one["st_value"] for one in symbols}
        self._functions, self._objects = (
            [(one["st_value"], one["st_size"], one) for one in symbols if one["st_info"]["type"] == kind]
            for kind in ("STT_FUNC", "STT_OBJECT")
        )
        self.functions = {
            one.name: start & ~1 for start, _, one in self._functions if one["st_info"]["bind"] != "STB_LOCAL"
        }
        """The addresses of those that are not static."""
        self._sections = [
            one for one in elf.iter_sections() if one["sh_flags"] & SH_FLAGS.SHF_ALLOC and one["sh_size"]
        ]
        self.areas = [area for section in self._sections for area in self._areas_of(section)]
        self.stack_top = self._stack_top() & ~7
        self.stack_limit = self._stack_limit()
        self.areas.append(Area(self.stack_limit, self.stack_top - self.stack_limit, True, False))
        self.constructors = [address for names in _CONSTRUCTORS for address in self._array(*names) if address]

    def _areas_of(self, section: Any) -> Iterator[Area]:
        start, size, flags = section["sh_addr"], section["sh_size"], section["sh_flags"]
        content = b"" if section["sh_type"] == "SHT_NOBITS" else section.data()
        writable = bool(flags & SH_FLAGS.SHF_WRITE) and start in _RAM
        yield Area(start, size, writable, bool(flags & SH_FLAGS.SHF_EXECINSTR), content)
        for segment in self._elf.iter_segments("PT_LOAD"):
            if content and segment["p_paddr"] != segment["p_vaddr"] and segment.section_in_segment(section):
                yield Area(start + segment["p_paddr"] - segment["p_vaddr"], size, False, False, content)

    def _stack_top(self) -> int:
        """The first word of the vector table, which the core itself takes."""
        named = [one.data() for one in self._sections if "vector" in one.name.lower()]
        first = min((area for area in self.areas if area.content), key=lambda area: area.start).content
        words = [int.from_bytes(table[:4], "little") for table in (*named, first)]
        for top in (*words, *(self._values.get(name, 0) for name in _STACK_TOPS)):
            if top - 1 in _RAM and top % 4 == 0:
                return top
        raise Unusable(
            "this ELF file does not say where its stack is. Link it with its vector table, or define _estack."
        )

    def _stack_limit(self) -> int:
        """The stack may grow until it meets a variable, or the start of the array that was set aside for it."""
        last = self.stack_top - 1
        ends = [last - last % _RAM_BANK_BYTES]
        spans = [(start, size) for start, size, _ in self._objects]
        for section in self._sections:
            start, size, name = section["sh_addr"], section["sh_size"], section.name.lower()
            if "stack" in name or "heap" in name:
                ends += [start] if start <= last else []
            else:
                spans.append((start, size))
        ends += [start if start + size > last else start + size for start, size in spans if start <= last]
        return int(max(ends))

    def _array(self, symbol: str, section_name: str) -> list[int]:
        section = self._elf.get_section_by_name(section_name)
        content = section.data() if section else b""
        start, end = (self._values.get(f"{symbol}_{side}", 0) for side in ("start", "end"))
        for area in self.areas:
            if area.start <= start < end <= area.start + len(area.content):
                content = area.content[start - area.start : end - area.start]
        return [address for (address,) in struct.iter_unpack("<I", content)]

    def source_of(self, address: int) -> Source | None:
        """Give None for an address in no function."""
        names = (one.name for start, size, one in self._functions if 0 <= address - (start & ~1) < size)
        if (name := min(names, key=len, default=None)) is None:
            return None
        # Debug information of any shape must not hide the fault that is being told.
        with suppress(Exception):
            for unit in self._debug.iter_CUs():
                if self._may_hold(unit, address) and (line := self._line(unit, address)):
                    return Source(self._innermost(unit, address) or name, *line)
        return Source(name, None, 0)

    @cached_property
    def _debug(self) -> Any:
        return self._elf.get_dwarf_info()

    def _may_hold(self, unit: Any, address: int) -> bool:
        """zig's own runtime is left out, as reading it takes seconds."""
        top = unit.get_top_DIE()
        is_runtime = getattr(top.attributes.get("DW_AT_name"), "value", b"").startswith(b"compiler_rt")
        return not is_runtime and any(address in span for span in self._spans(unit, top))

    def _line(self, unit: Any, address: int) -> tuple[Path, int] | None:
        program, before = self._debug.line_program_for_CU(unit), None
        for state in (entry.state for entry in program.get_entries() if entry.state) if program else ():
            if before and before.line and before.address <= address < state.address:
                home = unit.get_top_DIE().attributes.get("DW_AT_comp_dir")
                folders, files = list(program["include_directory"]), list(program["file_entry"])
                if program["version"] < 5:  # which counts both from 1
                    folders, files = [b"", *folders], [None, *files]
                file = files[before.file]
                parts = home.value if home else b"", folders[file.dir_index], file.name
                return Path(*(os.fsdecode(part).replace("\\", "/") for part in parts)), before.line
            before = None if state.end_sequence else state
        return None

    def _innermost(self, unit: Any, address: int) -> str | None:
        """Name the function as it was written, also where the compiler has put it inside its caller."""
        found = None
        for entry in unit.iter_DIEs():
            is_function = entry.tag in ("DW_TAG_subprogram", "DW_TAG_inlined_subroutine")
            if is_function and any(address in span for span in self._spans(unit, entry)):
                found = entry
        for link in ("DW_AT_abstract_origin", "DW_AT_abstract_origin", "DW_AT_specification"):
            if found and link in found.attributes:
                found = found.get_DIE_from_attribute(link)
        name = found and found.attributes.get("DW_AT_name")
        return os.fsdecode(name.value) if name else None

    def _spans(self, unit: Any, entry: Any) -> Iterator[range]:
        given = entry.attributes
        if "DW_AT_high_pc" in given:
            low, high = given["DW_AT_low_pc"].value, given["DW_AT_high_pc"]
            yield range(low, high.value + (0 if high.form.startswith("DW_FORM_addr") else low))
        elif "DW_AT_ranges" in given:
            base = getattr(unit.get_top_DIE().attributes.get("DW_AT_low_pc"), "value", 0)
            for one in self._debug.range_lists().get_range_list_at_offset(given["DW_AT_ranges"].value, unit):
                if hasattr(one, "base_address"):
                    base = one.base_address
                else:
                    shift = 0 if one.is_absolute else base
                    yield range(shift + one.begin_offset, shift + one.end_offset)
