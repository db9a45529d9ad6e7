"""A run folder as the report's sections see it. Anything in it but the summary may be missing."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from emulator.errors import InputError
from emulator.report.curves import Curve, read_curves
from emulator.report.spans import Span, featured, read_spans


class Entry:
    """A JSON object in which any key may be absent or null."""

    def __init__(self, values: object) -> None:
        self.values: Mapping[str, Any] = values if isinstance(values, dict) else {}

    def number(self, key: str) -> float | None:
        value = self.values.get(key)
        return value if isinstance(value, int | float) and math.isfinite(value) else None

    def text(self, key: str) -> str:
        value = self.values.get(key)
        return "" if value is None else str(value)

    def items(self, key: str) -> list[Any]:
        value = self.values.get(key)
        return value if isinstance(value, list) else []

    def entry(self, key: str) -> "Entry":
        return Entry(self.values.get(key))

    def entries(self, key: str) -> list["Entry"]:
        return [Entry(item) for item in self.items(key)]


class Run(Entry):
    """The keys of summary.json, and the files beside it."""

    def __init__(self, folder: Path, sections: Sequence[ModuleType] = ()) -> None:
        super().__init__(_read_summary(folder))
        self.folder, self._sections = folder, sections

    def parts(self, kind: Literal["blocks", "key_figures", "panels", "bands", "marks", "views"]) -> list[Any]:
        """Collect all that the sections' functions of this name yield, in the sections' order."""
        return [part for one in self._sections if hasattr(one, kind) for part in getattr(one, kind)(self)]

    def used(self, key: str) -> str:
        """The name of a model. Truck, route and strategy have no part in a run that never drives."""
        idle = key in ("truck", "route", "strategy") and self.number("driving_s") == 0
        return "" if idle else self.text(key)

    def file(self, name: str) -> Path | None:
        """The file of this name, if the folder holds it."""
        path = self.folder / name
        return path if path.is_file() and path.resolve().is_relative_to(self.folder.resolve()) else None

    def events(self, *kinds: str) -> Iterator[Entry]:
        """Events of these kinds, or of all. A line that an interruption cut is passed over."""
        if path := self.file("events.jsonl"):
            with path.open(encoding="utf-8-sig", errors="replace") as lines:
                for line in lines:
                    try:
                        event = Entry(json.loads(line))
                    except (ValueError, RecursionError):
                        continue
                    if not kinds or event.text("kind") in kinds:
                        yield event

    @cached_property
    def spans(self) -> list[Span]:
        """Each stretch in one mode."""
        return read_spans(self.folder) if self.file("signals.parquet") else []

    def curves(self, *names: str) -> dict[str, Curve]:
        """Those of these signals that hold a number, thinned for the time plots."""
        return read_curves(self.folder, names, self.spans, featured(self.spans)) if self.spans else {}


def _read_summary(folder: Path) -> object:
    path = folder / "summary.json"
    mend = f'Rebuild it with "cellrig report {folder}".'
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. {mend}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON: {error}. {mend}") from None
