"""Compiling a firmware: as a library for this computer, or as an image for a Cortex-M3 to learn its size."""

import os
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from emulator.bundled import bundled_folder
from emulator.errors import InputError
from emulator.files.output import check_output, replacing
from emulator.user_code.c_compiler import INSTALL_ZIG, ZIG, host_compiler, shell_words

HEADER = "cellrig_bmu.h"
FLASH_BYTES, RAM_BYTES = 512 * 1024, 64 * 1024
"""Of the largest STM32F103 of the high-density line."""

_WARNINGS = ["-Wall", "-Wextra"]
# Hidden symbols keep a firmware's own `read` or `step` from being taken for the C library's.
_FOR_HOST = ["-shared", "-O2", "-g", "-fvisibility=hidden", *([] if os.name == "nt" else ["-fPIC"])]
_FOR_CORTEX_M3 = ["-target", "thumb-freestanding-eabi", "-mcpu=cortex_m3", "-Os", "-fno-unwind-tables"]
_ELF_LOADED = 1
_ELF_WRITABLE = 2


class Size(NamedTuple):
    flash_bytes: int
    ram_bytes: int

    @property
    def fits(self) -> bool:
        return self.flash_bytes <= FLASH_BYTES and self.ram_bytes <= RAM_BYTES


def build_library(sources: Sequence[Path], out: Path, compiler: str | None = None) -> str:
    """`sources` are C files, or folders of them. Gives the compiler's warnings."""
    files = _c_files(sources)
    check_output(out, files)
    if out.suffix in (".c", ".h", ".toml"):
        raise InputError(f"{out}: a library would replace this file. Give --out a name such as bmu.so.")
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / "bmu.so"
        warnings = _compile([*host_compiler(compiler, "--compiler"), *_FOR_HOST], sources, files, built)
        with replacing(out) as draft:
            shutil.copy(built, draft)
    return warnings


def cortex_m3_size(sources: Sequence[Path]) -> Size:
    """Of the firmware linked with a bare main loop and a stack, but no drivers."""
    if find_spec("ziglang") is None:
        raise InputError(f"The cross-compiler is missing; {INSTALL_ZIG}")
    board = bundled_folder("firmware") / "cortex-m3"
    with tempfile.TemporaryDirectory() as folder:
        image = Path(folder) / "bmu.elf"
        command = [*ZIG, *_FOR_CORTEX_M3, "-T", str(board / "memory.ld")]
        _compile(command, sources, [*_c_files(sources), board / "main.c"], image)
        return _size_of(image.read_bytes())


def _size_of(elf: bytes) -> Size:
    """From the segments of a 32-bit ELF file: all that is stored is in flash, all that is writable in RAM."""
    (table,), (entry_bytes, entries) = struct.unpack_from("<I", elf, 28), struct.unpack_from("<HH", elf, 42)
    flash_bytes = ram_bytes = 0
    for entry in range(entries):
        kind, stored, in_memory, flags = struct.unpack_from("<I12xIII", elf, table + entry * entry_bytes)
        if kind == _ELF_LOADED:
            flash_bytes += stored
            ram_bytes += in_memory if flags & _ELF_WRITABLE else 0
    return Size(flash_bytes, ram_bytes)


def _c_files(sources: Sequence[Path]) -> list[Path]:
    files: list[Path] = []
    for source in sources:
        if not source.exists():
            raise InputError(f"{source}: there is no such file or folder. Name C files, or a folder of them.")
        files += sorted(source.glob("[!.]*.c")) if source.is_dir() else [source]
    if not files:
        raise InputError(
            f"{', '.join(map(str, sources))}: there is no C file here. Name the folder that holds them, "
            "or start one with: cellrig firmware new"
        )
    return list(dict.fromkeys(file.absolute() for file in files))


def _compile(command: list[str], sources: Sequence[Path], files: list[Path], out: Path) -> str:
    """A header beside the sources is preferred to the bundled one."""
    folders = [(source if source.is_dir() else source.parent).absolute() for source in sources]
    includes = [f"-I{folder}" for folder in dict.fromkeys([*folders, bundled_folder("firmware")])]
    flags = shell_words(os.environ.get("CFLAGS", ""), "CFLAGS")
    done = subprocess.run(
        [*command, *_WARNINGS, *includes, *map(str, files), *flags, "-o", str(out)],
        capture_output=True,
        text=True,
        errors="replace",
    )
    said = (done.stdout + done.stderr).strip()
    if done.returncode != 0 or not out.is_file():
        raise InputError(f"{said}\nThe firmware does not compile. Correct the errors above.")
    return said
