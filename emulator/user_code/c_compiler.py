"""Finding this computer's C compiler."""

import os
import shlex
import shutil
import sys
from importlib.util import find_spec

from emulator.errors import InputError

ZIG = [sys.executable, "-m", "ziglang", "cc"]
INSTALL_ZIG = "install one with: pip install ziglang"


def host_compiler(asked: str | None = None, option: str = "CC") -> list[str]:
    """Give the command that was asked for, that of CC, or the first that is installed. `option` names another."""
    asked = asked or os.environ.get("CC")
    if not asked:
        if found := next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None):
            return [found]
    elif asked != "zig":
        command = [asked] if shutil.which(asked) else shell_words(asked, "the compiler")
        if not command or not shutil.which(command[0]):
            raise InputError(f'There is no compiler "{asked}". Name another with {option}, such as zig.')
        return command
    if find_spec("ziglang") is None:
        raise InputError(f"No C compiler was found; {INSTALL_ZIG}")
    return ZIG


def shell_words(text: str, what: str) -> list[str]:
    try:
        return shlex.split(text, posix=os.name != "nt")
    except ValueError:
        raise InputError(f"There is an open quotation mark in {what}: {text}. Close it.") from None
