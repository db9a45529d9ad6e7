"""Compiling a firmware: as a library for this computer, or as an image for a Cortex-M3."""

import os
import re
import shlex
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from emulator.bundled import bundled_folder
from emulator.errors import InputError
from emulator.files.output import check_output, replacing
from emulator.user_code.c_compiler import ZIG, host_compiler, shell_words

FLASH_BYTES, RAM_BYTES = 512 * 1024, 64 * 1024
"""Of the largest STM32F103 of the high-density line."""
INSTALL_EXTRA = 'Install the firmware extra: pip install "cellrig[firmware]"'

_CPP = (".cpp", ".cc", ".cxx")
# zig would drop every assert() from an optimised build.
_ALWAYS = ["-Wall", "-Wextra", "-g", "-UNDEBUG"]
# Hidden symbols keep a firmware's own `read` or `step` from being taken for the C library's.
_FOR_HOST = ["-O2", "-fvisibility=hidden", *([] if os.name == "nt" else ["-fPIC"])]
_SANITIZING = ["-O1", "-fno-omit-frame-pointer", "-fno-sanitize-recover=all"]
_SANITIZERS = {
    "gcc": "address,undefined,bounds-strict,float-cast-overflow",
    "clang": "address,undefined",
    "zig": "undefined",
}
_FOR_CORTEX_M3 = ["-Os", "-ffunction-sections", "-fdata-sections", "-fno-unwind-tables", "-Wl,--gc-sections"]
_BARE_CPP = ["-fno-exceptions", "-fno-rtti", "-fno-threadsafe-statics"]
_GNU_ARM = "arm-none-eabi-gcc"
_ELF_LOADED = 1
_ELF_WRITABLE = 2


class Size(NamedTuple):
    flash_bytes: int
    ram_bytes: int

    @property
    def fits(self) -> bool:
        return self.flash_bytes <= FLASH_BYTES and self.ram_bytes <= RAM_BYTES


@dataclass
class _Toolchain:
    command: list[str]
    """With the flags for every step."""
    for_cpp: list[str] = field(default_factory=list)
    for_link: list[str] = field(default_factory=list)
    advice: str = ""
    """For a symbol that the linker misses."""


def build_library(
    sources: Sequence[Path],
    out: Path,
    compiler: str | None = None,
    *,
    sanitize: bool = False,
    coverage: bool = False,
) -> str:
    """`sources` are C and C++ files, or folders of them. Gives the compiler's warnings."""
    files = _source_files(sources, out)
    command = host_compiler(compiler, "--compiler")
    family = _family(command) if sanitize or coverage else ""
    tools, note = _Toolchain([*command, *_FOR_HOST], for_link=["-shared", "-lm"]), ""
    tools.for_link += ["-lstdc++"] if _has_cpp(files) else []
    if sanitize:
        tools.command += [*_SANITIZING, f"-fsanitize={_SANITIZERS[family]}"]
        if family == "zig":
            note = "zig has no AddressSanitizer, so this build finds undefined behaviour only. gcc and clang find both."
    if coverage:
        if family == "zig":
            raise InputError("zig cannot count coverage. Install gcc or clang, and name it with --compiler.")
        tools.command += ["--coverage", "-O0"]
    with tempfile.TemporaryDirectory() as scratch:
        built = Path(scratch) / "bmu.so"
        # A library writes its counts beside its object files.
        objects = _empty_coverage_folder(out) if coverage else Path(scratch)
        warnings = _build(tools, sources, files, objects, built, apart=coverage)
        with replacing(out) as draft:
            shutil.copy(built, draft)
    return f"{warnings}\n{note}".strip()


def coverage_command(library: Path, compiler: str | None = None) -> str:
    """Give the shell command that shows, for each file, the share of its lines that have run."""
    tool = "llvm-cov gcov" if _family(host_compiler(compiler)) == "clang" else "gcov"
    return f"{tool} -n {shlex.quote(str(_coverage_folder(library)))}/*.gcno"


def build_image(sources: Sequence[Path], out: Path, compiler: str | None = None) -> str:
    """Link an ELF file for a Cortex-M3, with a bare main loop and no drivers. Gives the compiler's warnings."""
    image, warnings = _image(sources, _source_files(sources, out), compiler)
    with replacing(out) as draft:
        draft.write_bytes(image)
    if not (size := _size_of(image)).fits:
        warnings += (
            f"\nIt takes {size.flash_bytes} bytes of flash and {size.ram_bytes} of RAM, "
            f"and an STM32F103 has {FLASH_BYTES} and {RAM_BYTES}."
        )
    return warnings.strip()


def cortex_m3_size(sources: Sequence[Path]) -> Size:
    """Of the firmware linked with a bare main loop and a stack, but no drivers."""
    return _size_of(_image(sources, _source_files(sources), None)[0])


def _image(sources: Sequence[Path], files: list[Path], compiler: str | None) -> tuple[bytes, str]:
    board = bundled_folder("firmware") / "cortex-m3"
    if compiler is None and find_spec("ziglang") is None and shutil.which(_GNU_ARM):
        compiler = _GNU_ARM
    if compiler in (None, "zig"):
        tools, files = _zig_for_cortex_m3(), [*files, board / "libc.c"]
    else:
        tools = _gcc_for_cortex_m3(host_compiler(compiler, "--compiler"), _has_cpp(files))
    tools.for_link += ["-Wl,--entry=reset", "-T", str(board / "memory.ld")]
    with tempfile.TemporaryDirectory() as scratch:
        image = Path(scratch) / "bmu.elf"
        warnings = _build(tools, sources, [*files, board / "main.c"], Path(scratch), image)
        return image.read_bytes(), warnings


def _zig_for_cortex_m3() -> _Toolchain:
    """zig has no C library for a bare core. The declarations are musl's, and libc.c defines the usual few."""
    if (package := find_spec("ziglang")) is None:
        raise InputError(f"The cross-compiler is missing. {INSTALL_EXTRA}")
    headers = Path(package.origin or "").parent / "lib" / "libc" / "include"
    command = [*ZIG, "-target", "thumb-freestanding-eabi", "-mcpu=cortex_m3", *_FOR_CORTEX_M3]
    # Only for a system does zig bring the headers of C++.
    as_if_hosted = [
        "-target",
        "thumb-linux-musleabi",
        "-lc++",
        "-ffreestanding",
        "-fno-pic",
        "-U__linux__",
        "-U__unix__",
        "-D_LIBCPP_HAS_THREAD_API_PTHREAD=1",
    ]
    return _Toolchain(
        [*command, "-fno-sanitize=undefined", "-fno-stack-protector"],
        for_cpp=[*as_if_hosted, *_BARE_CPP],
        for_link=[
            word for name in ("arm-linux-musl", "generic-musl") for word in ("-isystem", str(headers / name))
        ],
        advice=f"Only a little of the C library is here. For all of it, add --compiler {_GNU_ARM}.",
    )


def _gcc_for_cortex_m3(command: list[str], has_cpp: bool) -> _Toolchain:
    if not _said([*command, "-dumpmachine"]).startswith(("arm", "thumb")):
        raise InputError(
            f'"{command[0]}" does not compile for ARM. Name {_GNU_ARM}, or leave out --compiler.'
        )
    # Debian has it in a package of its own, and C++ without its headers needs none of it.
    has_cpp = has_cpp and Path(_said([*command, "-print-file-name=libstdc++.a"]).strip()).is_absolute()
    return _Toolchain(
        [*command, "-mcpu=cortex-m3", "-mthumb", *_FOR_CORTEX_M3],
        for_cpp=_BARE_CPP,
        for_link=[
            "-nostartfiles",
            "--specs=nano.specs",
            "--specs=nosys.specs",
            *["-lstdc++"] * has_cpp,
            "-lm",
        ],
    )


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


def _source_files(sources: Sequence[Path], out: Path | None = None) -> list[Path]:
    """List them, and refuse an `out` that would replace one or its like."""
    files: list[Path] = []
    for source in sources:
        if not source.exists():
            raise InputError(f"{source}: there is no such file or folder. Name C files, or a folder of them.")
        inside = (path for path in sorted(source.glob("[!.]*")) if path.suffix in (".c", *_CPP))
        files += inside if source.is_dir() else [source]
    if not files:
        raise InputError(
            f"{', '.join(map(str, sources))}: there is no C file here. Name the folder that holds them, "
            "or start one with: cellrig firmware new"
        )
    files = list(dict.fromkeys(file.absolute() for file in files))
    if out is not None:
        check_output(out, files)
        if out.suffix in (".c", ".h", ".hpp", ".toml", *_CPP):
            raise InputError(f"{out}: a library would replace this file. Give --out a name such as bmu.so.")
    return files


def _has_cpp(files: list[Path]) -> bool:
    return any(file.suffix in _CPP for file in files)


def _family(command: list[str]) -> str:
    if command == ZIG or "zig" in Path(command[0]).name:
        return "zig"
    return "clang" if "clang" in _said([*command, "--version"]) else "gcc"


def _said(command: list[str]) -> str:
    return subprocess.run(command, capture_output=True, text=True, errors="replace").stdout


def _coverage_folder(library: Path) -> Path:
    return library.with_name(f"{library.stem}-coverage")


def _empty_coverage_folder(library: Path) -> Path:
    """The counts of an earlier build do not fit the new one."""
    folder = _coverage_folder(library).absolute()
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"{folder}: the counts need a folder of this name. Move the file, or choose another --out."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for path in list(folder.glob("*.gc[dn][ao]")):
        path.unlink()
    return folder


def _build(
    tools: _Toolchain,
    sources: Sequence[Path],
    files: list[Path],
    objects: Path,
    out: Path,
    apart: bool = False,
) -> str:
    """C++ files are compiled one by one, and the C files as it links, unless `apart` is set."""
    # A header beside the sources is preferred to the bundled one.
    folders = [(source if source.is_dir() else source.parent).absolute() for source in sources]
    includes = [f"-I{folder}" for folder in dict.fromkeys([*folders, bundled_folder("firmware")])]
    command, said, linked = [*tools.command, *_ALWAYS, *includes], [], []
    for_c, for_cpp = (shell_words(os.environ.get(name, ""), name) for name in ("CFLAGS", "CXXFLAGS"))
    for_cpp = [*tools.for_cpp, *(flag for flag in for_c if not re.fullmatch(r"-std=\w+", flag)), *for_cpp]
    for number, file in enumerate(files):
        if not (apart or file.suffix in _CPP):
            linked.append(file)
            continue
        is_twice = sum(other.stem.lower() == file.stem.lower() for other in files) > 1
        linked.append(objects / f"{file.stem}{f'-{number}' * is_twice}.o")
        step = [*command, "-c", str(file), *(for_cpp if file.suffix in _CPP else for_c)]
        said.append(_run([word for word in step if not word.startswith("-Wl,")], linked[-1]))
    said.append(_run([*command, *map(str, linked), *for_c, *tools.for_link], out, tools.advice))
    return "\n".join(filter(None, said))


def _run(command: list[str], out: Path, advice: str = "") -> str:
    done = subprocess.run([*command, "-o", str(out)], capture_output=True, text=True, errors="replace")
    said = (done.stdout + done.stderr).strip()
    if done.returncode != 0 or not out.is_file():
        advice = advice if re.search(r"undefined symbol: (?!bmu_)", said) else ""
        raise InputError(f"{said}\nThe firmware does not compile. Correct the errors above. {advice}".strip())
    return said
