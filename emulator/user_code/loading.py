"""Loading `file.py:name` afresh, with the modules beside it that it imports."""

import hashlib
import importlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType

from emulator.errors import InputError, hint
from emulator.user_code.data_files import WORKING_FOLDER, Opened, data_files, is_installed, watch
from vehicle_models.runtime import uncompiled
from vehicle_models.runtime.reach import is_ours

OBSTACLE = "cellrig_obstacle"
"""The attribute of a function that only passes a call on to an object, which says so."""
_loaded_neighbours: set[str] = set()
_added_folders: set[str] = set()
"""What users' files have put on sys.path."""
_loaded: dict[Path, tuple[tuple[Path, ...], Opened]] = {}


@dataclass(frozen=True)
class UserFunction:
    function: FunctionType
    module: ModuleType
    files: tuple[Path, ...]
    """Its own file, then those beside it that this imports."""
    is_object: bool = False
    """Whether it was given from Python. Its files then need not exist, and it outlives the run."""

    @property
    def place(self) -> str:
        return f"{self.function.__code__.co_filename}:{self.function.__code__.co_firstlineno}"

    def explain(self, error: BaseException) -> str:
        return _explained(error, self.files, self.place)


def split_name(name: str) -> tuple[str, str] | None:
    """The file and the function in `file.py:name`, if `name` has a file. The function may be left out."""
    found = re.fullmatch(r"(?is)(.+\.py)(?::([^:/\\]*))?", name)
    return (found[1], found[2] or "") if found else None


def load_function(path: Path, name: str) -> UserFunction:
    """The file is run anew each time, so nothing that it keeps passes from one run to the next."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's name and folder.") from None
    if b"\0" in source:
        raise InputError(f"{path}: Python cannot read this file. Save it as UTF-8 text.")
    # Compiled code in the cache asks for its module by name, so the name must not depend on the process.
    module = ModuleType(f"cellrig_user_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    opened = Opened() if _is_bundled(path) else watch(module.__name__)
    kept_cwd = path.parent / WORKING_FOLDER
    with _importing_from(path.parent) as neighbours, chdir(kept_cwd) if kept_cwd.is_dir() else nullcontext():
        try:
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(_import_failure(error, path)) from None
    _loaded[path] = (path, *neighbours), opened
    return UserFunction(_function_in(module, name), module, (path, *neighbours))


def files_of(path: Path) -> dict[Path, Path]:
    """Give a loaded file, the modules beside it and the data that it has read so far.

    With each comes where its copy must lie, in relation to the others, for the code to find it.
    """
    if path not in _loaded:
        return {path: path}
    code, opened = _loaded[path]
    files = [Path(os.path.normpath(file.absolute())) for file in code]
    return {file: file for file in files} | data_files(files, opened)


def _is_bundled(path: Path) -> bool:
    return path.is_relative_to(Path(__file__).resolve().parents[1])


@contextmanager
def _importing_from(folder: Path) -> Iterator[list[Path]]:
    """Gives a list that afterwards holds the files that were imported from `folder`, or from one they add."""
    while _loaded_neighbours:
        sys.modules.pop(_loaded_neighbours.pop(), None)
    known, writes_none = set(sys.modules), sys.dont_write_bytecode
    files: list[Path] = []
    sys.path.insert(0, str(folder))
    searched = set(sys.path)
    sys.dont_write_bytecode = True
    importlib.invalidate_caches()
    try:
        yield files
    finally:
        _added_folders.update(one for one in set(sys.path) - searched if not is_installed(Path(one)))
        for name in sorted(set(sys.modules) - known):
            file = Path(vars(sys.modules[name]).get("__file__") or "") if sys.modules[name] else Path()
            if any(_is_beside(name, file, home) for home in (folder, *map(Path, _added_folders))):
                _loaded_neighbours.add(name)
                files.append(file)
        sys.dont_write_bytecode = writes_none
        sys.path.remove(str(folder))


def _is_beside(module: str, file: Path, folder: Path) -> bool:
    package = module.partition(".")[0]
    at_home = file == folder / f"{package}.py" or file.is_relative_to(folder / package)
    return at_home and not is_ours(module)


def _import_failure(error: BaseException, path: Path) -> str:
    if isinstance(error, SyntaxError):
        return f"{error.filename or path}:{error.lineno or 1}: {type(error).__name__}: {error.msg}."
    files = (Path(frame.filename) for frame in traceback.extract_tb(error.__traceback__))
    own = [file for file in files if file.parent == path.parent]
    return _explained(error, tuple(own), str(path))


def _function_in(module: ModuleType, name: str) -> FunctionType:
    # What the user has given to Numba, or wrapped, is still a plain function underneath.
    plain = {key: uncompiled(value) for key, value in vars(module).items() if callable(value)}
    functions = {key: value for key, value in plain.items() if inspect.isfunction(value)}
    if name in functions:
        return functions[name]
    own = [key for key, function in functions.items() if function.__module__ == module.__name__]
    if not own:
        raise InputError(f"{module.__file__}: this file has no function. Define one with def.")
    if not name:
        example = f"{Path(module.__file__ or '').name}:{own[0]}"
        raise InputError(f'{module.__file__}: name the function too, as in "{example}".')
    raise InputError(f'{module.__file__}: there is no function "{name}". {hint(name, own)}')


def _explained(error: BaseException, files: tuple[Path, ...], otherwise: str) -> str:
    """The error at the innermost of the user's lines that led to it."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename) in files]
    place = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else otherwise
    said = " ".join(str(error).split())[:300].rstrip(".")
    return f"{place}: {type(error).__name__}{said and ': '}{said}."
