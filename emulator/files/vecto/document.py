"""VECTO's JSON files, and finding the files that they name."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from emulator.errors import InputError
from emulator.files.text import read_text
from emulator.files.toml.file import child_at
from emulator.files.toml.messages import shown

_NO_FILE = ("", "-", "<nofile>")
_NO_EFFECT: tuple[Any, ...] = (None, False, 0, "", "-", "none", "off", "<nofile>", [], {})
# Labels, and what only a declaration or VECTO's own output needs.
_LABELS = {
    *(
        "savedindeclmode",
        "model",
        "modelname",
        "massmax",
        "rim",
        "legislativeclass",
        "vehcat",
        "vehicleheight",
    ),
    *("whtc-urban", "whtc-rural", "whtc-motorway", "coldhotbalancingfactor", "manufacturer"),
}


@dataclass
class Reading:
    """What has been met so far in reading one job."""

    given: Mapping[str, Any]
    """The scenario's own tables. What they settle is not read from the job."""
    within: Path | None
    """The folder of a run's copies, outside which nothing is looked for."""
    files: dict[Path, Path] = field(default_factory=dict)
    """Each file, with the place at which it was found."""
    documents: list["Document"] = field(default_factory=list)
    missing: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """By the file that names them, and the key that could stand in."""
    left_out: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def has(self, *dotted: str) -> bool:
        return any(child_at(self.given, key.split(".")) is not None for key in dotted)

    def number(self, dotted: str, otherwise: float) -> float:
        """The scenario's value, which is checked later, or else the job's."""
        value = child_at(self.given, dotted.split("."))
        return float(value) if isinstance(value, int | float) and value > 0 else otherwise

    def open(self, path: Path) -> "Document":
        self.files.setdefault(path.resolve(), path)
        self.documents.append(Document(self, path, _body(path)))
        return self.documents[-1]

    def refuse_missing(self) -> None:
        """Stop with all the files that are missing, so that one more try is enough."""
        lines = [
            f"  in {owner}: {', '.join(dict.fromkeys(names))}" + (f"; or give {instead}" if instead else "")
            for (owner, instead), names in self.missing.items()
        ]
        if lines:
            job = self.documents[0].path
            raise InputError(
                "\n".join(
                    [f"{job}: files of this job are missing. Copy them to where it names them:", *lines]
                )
            )


def _body(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        raise InputError(
            f"{path}: this is an XML file, as for a declaration. Save the job and its components from VECTO's "
            "engineering mode, as .vecto, .vveh, .veng and .vgbx."
        )
    try:
        data = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}:{error.lineno}: this is not JSON as VECTO 2 and later save it ({error.msg}). "
            "Open it in VECTO, and save it again."
        ) from None
    except (ValueError, RecursionError):
        data = None
    body = (
        {str(key).lower(): value for key, value in data.items()}.get("body")
        if isinstance(data, dict)
        else None
    )
    if not isinstance(body, dict):
        raise InputError(
            f'{path}: this is not a VECTO file: it has no "Body". Check that it is the right file.'
        )
    return body


class Document:
    """A JSON object whose keys have any letter case. It remembers which of them were asked for."""

    def __init__(self, reading: Reading, path: Path, data: Mapping[str, Any], place: str = "") -> None:
        self.reading, self.path, self._place = reading, path, place
        self._values = {key.lower(): value for key, value in data.items()}
        self._unasked = {key.lower(): key for key in data if key.lower() not in _LABELS}

    def get(self, key: str) -> Any:
        self._unasked.pop(key.lower(), None)
        return self._values.get(key.lower())

    def is_set(self, *keys: str) -> bool:
        """Whether any of them has a value that does something."""
        values = [self.get(key) for key in keys]
        return any((one.strip().lower() if isinstance(one, str) else one) not in _NO_EFFECT for one in values)

    def pass_over(self, *beginnings: str) -> None:
        """These keys belong to something that is switched off, or that is listed as left out."""
        self._unasked = {low: key for low, key in self._unasked.items() if not low.startswith(beginnings)}

    def unused(self) -> list[str]:
        return [key for key in list(self._unasked.values()) if self.is_set(key)]

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f'{self.path}: "{self._place}{key}" {problem}')

    def text(self, key: str) -> str:
        """In lower case, to be compared."""
        return str(self.get(key) or "").strip().lower()

    def flag(self, key: str, default: bool = False) -> bool:
        return default if self.get(key) is None else self.text(key) in ("true", "1")

    def number(self, key: str, default: float | None = None, *, signed: bool = False) -> float:
        """Without a default, it must be above zero."""
        value = self.get(key)
        if value is None or value == "":
            if default is None:
                raise self.error(
                    key, "is missing. Check that this is the right kind of file, and save it again in VECTO."
                )
            return default
        try:
            number = float(str(value).replace(",", "."))
        except ValueError:
            number = math.nan
        if not abs(number) < 1e12 or (number < 0 and not signed) or (number == 0 and default is None):
            kind = "above zero" if default is None else "a number" if signed else "a number, and not negative"
            raise self.error(key, f"is {shown(value)}, but must be {kind}. Correct it.")
        return number

    def part(self, key: str) -> "Document":
        value = self.get(key)
        return Document(
            self.reading, self.path, value if isinstance(value, dict) else {}, f"{self._place}{key}."
        )

    def parts(self, key: str) -> list["Document"]:
        values = self.get(key) or []
        if not isinstance(values, list) or not all(isinstance(value, dict) for value in values):
            raise self.error(key, "must be a list of objects. Save the file again in VECTO.")
        return [
            Document(self.reading, self.path, one, f"{self._place}{key}[{at}].")
            for at, one in enumerate(values)
        ]

    def file(self, key: str, instead: str = "") -> Path | None:
        """The file that a key names. If there is none, `refuse_missing` will say so."""
        name = self.get(key)
        name = str(next(iter(name.values()), "") if isinstance(name, dict) else name or "").strip()
        path = None if name.lower() in _NO_FILE else self.find(name)
        if path is None:
            said = (
                f'a file for "{self._place}{key}"'
                if name.lower() in _NO_FILE
                else shown(PureWindowsPath(name).as_posix())
            )
            self.reading.missing.setdefault((self.path.name, instead), []).append(said)
            return None
        self.reading.files.setdefault(path.resolve(), path)
        return path

    def find(self, name: str) -> Path | None:
        """As Windows would; or, for a job that has been moved, by as much of the path's end as is there."""
        named, folder, within = PureWindowsPath(name), self.path.parent, self.reading.within
        start = Path(named.anchor.replace("\\", "/")) if named.anchor else folder
        parts = named.parts[1:] if named.anchor else named.parts
        path = _in_any_case(start, parts) if start.is_absolute() else None
        if path and (within is None or path.is_relative_to(within)):
            return path
        path = next(
            filter(None, self._moved(tuple(part for part in parts if part != ".."), bool(named.anchor))), None
        )
        note = f"{self.path.name} names {named}, which is not there. {path} is read in its place."
        if path and within is None and note not in self.reading.notes:
            self.reading.notes.append(note)
        return path

    def _moved(self, parts: tuple[str, ...], is_absolute: bool) -> Iterator[Path | None]:
        folder, within = self.path.parent, self.reading.within
        above = [one for one in folder.parents if (one.is_relative_to(within) if within else is_absolute)]
        for first in range(len(parts)):
            # A bare name further up would too easily be another vehicle's.
            for start in (folder, *(above if within or first < len(parts) - 1 else ())):
                yield _in_any_case(start, parts[first:])


def _in_any_case(folder: Path, parts: tuple[str, ...]) -> Path | None:
    path = folder
    try:
        for part in parts:
            if part != ".." and not (path / part).exists():
                part = next(
                    (
                        one
                        for one in sorted(entry.name for entry in path.iterdir())
                        if one.casefold() == part.casefold()
                    ),
                    part,
                )
            path = Path(os.path.normpath(path / part))
        return path if path.is_file() else None
    except (OSError, ValueError):
        return None
