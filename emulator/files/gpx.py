"""Routes from GPX files: with times a speed trace, and without them target speeds."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from xml.parsers import expat

import numpy as np

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.text import open_text
from emulator.files.track import Track, planned_route, recorded_route
from vehicle_models.truck.route import Route

_POINTS = ("trkpt", "rtept")
_BLOCK_CHARS = 1 << 16
_DECLARATION = re.compile(r"\A\s*(<\?xml.*?\?>)?", re.DOTALL)
# Some programs write a name such as "A & B" as it is.
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")


def is_gpx(path: Path) -> bool:
    if ".gpx" in (suffix.lower() for suffix in path.suffixes[-2:]):
        return path.suffix.lower() in (".gpx", ".gz")
    if path.suffix.lower() != ".xml":
        return False
    with open_text(path, long_lines=True) as stream:
        return "<gpx" in stream.read(4096)


def read_gpx(path: Path) -> Route:
    points = _Points(path)
    notes = list(points.read())
    rows = np.array(points.found["trkpt"] or points.found["rtept"]).reshape(-1, 4)
    # Without a fix, a receiver writes 0° north and 0° east.
    rows = rows[rows[:, 0].astype(bool) | rows[:, 1].astype(bool)]
    if len(rows) < 2:
        raise InputError(
            f"{path}: has no track or route of at least two points. Export one, and not only waypoints."
        )
    track, times_s = Track.on_earth(path, *rows.T), rows[:, 3][np.isfinite(rows[:, 3])]
    is_timed = len(times_s) > len(rows) / 2 and np.ptp(times_s) > 0
    route = recorded_route(track, notes) if is_timed else planned_route(track, notes)
    return replace(route, notes=tuple(notes))


class _Points:
    """Latitude, longitude, elevation and time of each point, in any version of GPX."""

    def __init__(self, path: Path) -> None:
        self.found: dict[str, list[list[float]]] = {name: [] for name in _POINTS}
        self._path, self._parser = path, expat.ParserCreate()
        self._open: list[str] = []
        self._text: list[str] = []
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._refuse_entities

    def read(self) -> Iterator[str]:
        """Gives notes."""
        with open_text(self._path, limits.MAX_GPX_BYTES, long_lines=True) as stream:
            # The text is decoded already, whatever its declaration says.
            text = _DECLARATION.sub(lambda head: "\n" * head[0].count("\n"), stream.read(_BLOCK_CHARS))
            try:
                while text:
                    self._parser.Parse(_BARE_AMPERSAND.sub("+", text.rstrip("\0")), False)
                    text = stream.read(_BLOCK_CHARS)
            except expat.ExpatError as error:
                problem = (
                    f"this is not sound XML ({expat.ErrorString(error.code)}). Export the GPX file again."
                )
                raise self._error(problem) from None
        if self._open:
            yield "The file is cut short. It is read as far as it goes."

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._path}:{self._parser.CurrentLineNumber}: {problem}")

    def _refuse_entities(self, *_: object) -> None:
        raise self._error("this declares an XML entity, which GPX has no use for. Remove the DOCTYPE.")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append(name := name.rpartition(":")[2].lower())
        self._text.clear()
        if name in _POINTS:
            place = [
                self._number(attributes.get(key, ""), key, most) for key, most in (("lat", 90), ("lon", 360))
            ]
            self.found[name].append([*place, math.nan, math.nan])

    def _end(self, _: str) -> None:
        name, text = self._open.pop(), "".join(self._text).strip()
        if self._open and self._open[-1] in _POINTS and text.lower() not in ("", "nan"):
            point = self.found[self._open[-1]][-1]
            if name == "ele":
                point[2] = self._number(text, "ele", 100_000)
            elif name == "time":
                point[3] = self._seconds(text)

    def _number(self, text: str, name: str, most: float) -> float:
        try:
            if abs(number := float(text.replace(",", "."))) <= most:
                return number
        except ValueError:
            pass
        raise self._error(
            f"{name} is {text[:40]!r}, but must be a number within ±{most:,}. Correct the point."
        )

    def _seconds(self, text: str) -> float:
        try:
            moment = datetime.fromisoformat(text.upper())
        except ValueError:
            raise self._error(
                f"the time {text[:40]!r} is not of the form 2024-05-17T08:30:00Z. Correct it."
            ) from None
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
