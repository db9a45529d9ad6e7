"""Running a library that was built with -fsanitize, and reading what a sanitizer has found."""

import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from emulator.firmware.interface import FirmwareEnded, Unusable

# Python's own memory is no leak of the firmware's, and a finding must not pass as a line of output.
_OPTIONS = {
    "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=1:print_legend=0:color=never",
    "UBSAN_OPTIONS": "print_stacktrace=1:color=never",
}
_UNDEFINED = re.compile(r"^(?P<file>.+?):(?P<line>\d+)(?::\d+)?: runtime error: (?P<what>.+)", re.M)
_UNDEFINED_BY_ZIG = re.compile(r"^thread \d+ panic: (?P<what>.+)", re.M)
_BY_ADDRESS = re.compile(r"==ERROR: (?P<tool>\w+Sanitizer): (?P<what>attempting [\w-]+|[\w-]+)")
_ACCESS = re.compile(r"^(READ|WRITE) of size (\d+)", re.M)
_FRAME = re.compile(
    r"^ +#\d+ 0x\w+ in (?P<function>.+?) (?P<file>(?:/.+?|\S+?)):(?P<line>\d+)(?::\d+)?$", re.M
)
_ZIG_FRAME = re.compile(r"^(?P<file>.+?):(?P<line>\d+):\d+: 0x\w+ in (?P<function>\S+)", re.M)
_NOT_THEIRS = re.compile(r"libsanitizer|compiler-rt|^/usr/include/|sysdeps/|\.zig$")


def sanitizer_environment(code: bytes) -> dict[str, str]:
    """Give the variables that the process for a library must start with. Most need none."""
    if b"__asan_init" not in code and b"__ubsan_handle" not in code:
        return {}
    variables = {
        name: f"{ours}:{os.environ.get(name, '')}:halt_on_error=1" for name, ours in _OPTIONS.items()
    }
    if sys.platform == "linux" and (runtimes := _runtimes(code)):
        variables["LD_PRELOAD"] = " ".join([*runtimes, os.environ.get("LD_PRELOAD", "")]).strip()
    return variables


def _runtimes(code: bytes) -> list[str]:
    """AddressSanitizer must be the first library of a process, and must find C++'s there as it starts."""
    for_cpp = [name.decode() for name in re.findall(rb"\0(libstdc\+\+\.so\.\d+)\0", code)[:1]]
    if b"__asan_init" in code:
        if named := re.search(rb"\0(libasan\.so\.\d+)\0", code):
            return [_file_of(named[1].decode(), "cc", "gcc") or named[1].decode(), *for_cpp]
        return [_runtime_of_clang("asan"), *for_cpp]
    # Unlike gcc and zig, clang leaves its runtime for the program to bring.
    brought = b"\0libubsan.so" in code or b"ubsan_rt" in code
    return [] if brought or b"clang version" not in code else [_runtime_of_clang("ubsan_standalone")]


def _runtime_of_clang(name: str) -> str:
    for file in (f"libclang_rt.{name}-{platform.machine()}.so", f"libclang_rt.{name}.so"):
        if found := _file_of(file, "clang", "cc"):
            return found
    raise Unusable(
        f"this library needs clang's libclang_rt.{name}, which was not found. "
        "Put its clang on the PATH or in $CC, or build with gcc."
    )


@lru_cache
def _file_of(name: str, *compilers: str) -> str | None:
    for compiler in filter(None, (os.environ.get("CC"), *compilers)):
        with suppress(OSError):
            said = subprocess.run([compiler, f"-print-file-name={name}"], capture_output=True).stdout
            if (path := Path(os.fsdecode(said.strip()))).is_absolute() and path.is_file():
                return str(path)
    return None


def sanitizer_finding(printed: bytes) -> FirmwareEnded | None:
    text = printed.decode(errors="backslashreplace")
    if found := _UNDEFINED.search(text) or _UNDEFINED_BY_ZIG.search(text):
        tool, what = "UndefinedBehaviorSanitizer", found["what"]
    elif found := _BY_ADDRESS.search(text):
        tool, what = found["tool"], found["what"]
        if access := _ACCESS.search(text, found.end()):
            what += f", a {access[1].lower()} of {access[2]} byte{'s' * (access[2] != '1')}"
    else:
        return None
    frames = [frame for form in (_FRAME, _ZIG_FRAME) for frame in form.finditer(text, found.end())]
    frame = next((frame for frame in frames if not _NOT_THEIRS.search(frame["file"])), None)
    source = found if "file" in found.groupdict() else frame
    place = f"{Path(source['file']).name}:{source['line']}" if source else ""
    place = f" in {frame['function']} ({place})," if frame else f" at {place}," if place else ""
    advice = "Its report is in firmware.log." + ("" if place else " Build with -g to get the file and line.")
    return FirmwareEnded(
        "firmware-sanitizer", f"was stopped by {tool} for {what}{',' * bool(place)}{place}", advice
    )
