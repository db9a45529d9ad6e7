"""A run folder's inputs.json: the hash of each file that the run read, and where its copy is."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path, PurePosixPath, PureWindowsPath

from emulator.errors import InputError
from emulator.files.limits import MB
from emulator.files.output import keep_old, remove, replacing, write_text

INDEX, COPIES = "inputs.json", "inputs"
MAX_COPY_BYTES = 10 * MB
_MARK = b'"written_by": "cellrig"'


@dataclass(frozen=True)
class KeptInput:
    key: str
    """The scenario key that led to it, as --set spells it. The first file of a key is the one that it names."""
    source: str
    """Its full path when it was first read."""
    sha256: str | None
    """None for a reference that has yet to be stored."""
    copy: str | None
    """From the run folder. None if the file is too large."""

    @property
    def name(self) -> str:
        return PureWindowsPath(self.source).name  # which splits at either slash


Contents = Sequence[tuple[KeptInput, bytes | None]]


def file_sha256(path: Path) -> str:
    status = path.stat()
    return _sha256(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=256)
def _sha256(path: Path, changed_ns: int, size: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_inputs(folder: Path) -> list[KeptInput]:
    """Give none for a run that read no file, or that release 0.1.0 wrote."""
    path = folder / INDEX
    if not path.is_file() or _MARK not in (text := path.read_bytes()):
        return []
    try:
        return [_checked(entry) for entry in json.loads(text)["inputs"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}: this file is damaged. Restore it, or delete it to use the files that scenario.toml names."
        ) from None


def _checked(entry: dict[str, str]) -> KeptInput:
    kept = KeptInput(entry["key"], entry["source"], entry["sha256"], entry["copy"])
    parts = PureWindowsPath(kept.copy or COPIES).parts
    texts = (kept.key, kept.source, kept.sha256 or "")
    if parts[:1] != (COPIES,) or ".." in parts or not all(isinstance(text, str) for text in texts):
        raise ValueError
    return kept


def store_inputs(folder: Path, contents: Contents) -> None:
    """A copy with another content, which the run had before it was resumed, is kept beside the new one."""
    for kept, content in contents:
        if kept.copy and content is not None:
            put_file(folder / kept.copy, content)
    is_listed = bool(read_inputs(folder))
    if contents and not is_listed:
        keep_old(folder / INDEX)
    if is_listed and not contents:
        remove(folder / INDEX)
    if contents:
        index = {"written_by": "cellrig", "inputs": [asdict(kept) for kept, _ in contents]}
        write_text(folder / INDEX, json.dumps(index, indent=2, ensure_ascii=False) + "\n")


def put_file(path: Path, content: bytes) -> None:
    """Write a file, and keep any other that is there."""
    if not path.is_file() or path.read_bytes() != content:
        keep_old(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)


def store_again(folder: Path, source: Path) -> None:
    """Take note of a reference that this run has just replaced."""
    content = source.read_bytes() if source.stat().st_size <= MAX_COPY_BYTES else None
    contents: list[tuple[KeptInput, bytes | None]] = []
    for kept in read_inputs(folder):
        if kept.source != str(source):
            contents.append((kept, None))
            continue
        if kept.copy:
            remove(folder / kept.copy)
        copy = None if content is None else str(PurePosixPath(COPIES, kept.key, source.name))
        contents.append((replace(kept, sha256=file_sha256(source), copy=copy), content))
    store_inputs(folder, contents)


def stand_ins(folder: Path) -> dict[tuple[str, str], Path]:
    """Give the copy to read for each key and the path that it names.

    Code finds its modules and data beside itself, so its copy serves only if all of those are there too.
    """
    by_key: dict[str, list[KeptInput]] = {}
    for kept in read_inputs(folder):
        by_key.setdefault(kept.key, []).append(kept)
    return {
        (key, files[0].source): (folder / str(files[0].copy)).resolve()
        for key, files in by_key.items()
        if all(one.copy and (folder / one.copy).is_file() for one in files)
    }


def input_records(folder: Path) -> list[Path]:
    """List inputs.json, and those of its copies that nobody has edited."""
    listed = read_inputs(folder)
    copies = {folder / kept.copy: kept.sha256 for kept in listed if kept.copy}
    unedited = [path for path, sha256 in copies.items() if path.is_file() and file_sha256(path) == sha256]
    return [*unedited, folder / INDEX] if listed else []
