"""Finding the data files that a user's code reads: they are inputs of a run, as the code is."""

import ast
import os
import re
import site
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

WORKING_FOLDER = ".working-folder"
"""Beside the copy of a user's file, this stands for the current folder while the file is loaded."""
_READER = re.compile(r"(?i)read\w*|load\w*|genfromtxt|fromfile|ParquetFile|open")
_WRITING_MODE = re.compile(r"[bt]?[wax][bt+]*")
_SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share")


@dataclass
class Opened:
    """What a user's file, or a module beside it, has opened since the file was loaded."""

    read: dict[Path, Path] = field(default_factory=dict)
    """Each full path, with the path as the code wrote it."""
    written: set[Path] = field(default_factory=set)


_watched: dict[str, Opened] = {}


def watch(module: str) -> Opened:
    """Note from now on what is opened while code of this module runs."""
    if not _watched:
        sys.addaudithook(_on_event)
    _watched[module] = opened = Opened()
    return opened


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and not isinstance(arguments[0], int) and (opened := _opener(sys._getframe(1))):
        with suppress(OSError, ValueError, TypeError):
            given = Path(os.fsdecode(arguments[0]))
            if arguments[2] & (os.O_WRONLY | os.O_RDWR):
                opened.written.add(_full(given))
            else:
                opened.read[_full(given)] = given


def _opener(frame: FrameType | None) -> Opened | None:
    """What a library reads while it is imported is its own affair."""
    if frame is None or frame.f_code.co_filename.startswith("<frozen importlib"):
        return None
    importer = None
    while frame is not None:
        if watched := _watched.get(frame.f_globals.get("__name__", "")):
            return None if importer and is_installed(Path(importer)) else watched
        if importer is None and frame.f_code.co_name == "<module>":
            importer = frame.f_code.co_filename
        frame = frame.f_back
    return None


def data_files(code: Sequence[Path], opened: Opened) -> dict[Path, Path]:
    """Give each data file, with where its copy must lie in relation to the code for that to find it."""
    home, seats = code[0].parent, {}
    for path, given in (dict(_named_in(code)) | opened.read).items():
        # A library may read a password from a hidden file, and that must not travel with a run folder.
        is_hidden = not path.is_relative_to(home) and any(
            one.name.startswith(".") and not home.is_relative_to(one) for one in (path, *path.parents)
        )
        is_code = path in code or "__pycache__" in path.parts
        if path.is_file() and not (is_hidden or is_code or path in opened.written or is_installed(path)):
            is_relative = not given.anchor and ".." not in given.parts
            seats[path] = home / WORKING_FOLDER / given if is_relative else path
    return dict(sorted(seats.items(), key=lambda pair: pair[1]))


def _named_in(code: Sequence[Path]) -> Iterator[tuple[Path, Path]]:
    """Find files by their names in calls that read: one may come only later, or from a library in C."""
    for file in code:
        with suppress(OSError, SyntaxError, ValueError):
            for text in _texts_read(file.read_bytes()):
                with suppress(OSError, ValueError):
                    if (path := _full(file.parent / text)).is_file():
                        yield path, path


@cache
def _texts_read(source: bytes) -> set[str]:
    nodes = list(ast.walk(ast.parse(source)))
    assigned = {
        target.id: node.value
        for node in nodes
        if isinstance(node, ast.Assign)
        for target in node.targets
        if isinstance(target, ast.Name)
    }
    found = set()
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        if _READER.fullmatch(getattr(call.func, "attr", None) or getattr(call.func, "id", "")):
            parts = [call, *(assigned.get(one.id) for one in ast.walk(call) if isinstance(one, ast.Name))]
            texts = {text for part in filter(None, parts) for text in _texts(part)}
            found |= set() if any(map(_WRITING_MODE.fullmatch, texts)) else texts
    return found


def _texts(node: ast.AST) -> list[str]:
    """The strings in an expression, and all of them joined, as in `HERE / "data" / "map.csv"`."""
    found = [one for one in ast.walk(node) if isinstance(one, ast.Constant) and isinstance(one.value, str)]
    texts = [str(one.value) for one in sorted(found, key=lambda one: (one.lineno, one.col_offset))]
    return [*texts, *("/".join(texts[:count]) for count in range(2, len(texts) + 1))]


def _full(path: Path) -> Path:
    """A link keeps its own name, which is the one that the code asks for."""
    return Path(os.path.normpath(path.absolute()))


def is_installed(path: Path) -> bool:
    return any(path.is_relative_to(root) for root in _libraries())


@cache
def _libraries() -> list[Path]:
    ours = [Path(__file__).parents[2] / name for name in ("emulator", "vehicle_models", "dbc")]
    others = [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM]
    return [*ours, Path(os.__file__).parent, *(Path(root) for root in others if root != sys.prefix)]
