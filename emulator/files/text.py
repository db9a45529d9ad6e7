"""The one decoder of users' text files: any usual encoding and line end, packed with gzip or not."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from emulator.errors import InputError, hint
from emulator.files import limits

_BLOCK_BYTES = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected office document",
    b"MATLAB ": "a MATLAB file",
    b"BIO-LOGIC MODULAR": "a binary BioLogic file",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich text document",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


class CutFileError(InputError):
    """A packed file ends early. All that it holds has been read by the time this is raised."""


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Deciding byte by byte needs no second pass over a log whose first "°" comes after an hour.
codecs.register_error("cellrig-cp1252", _as_cp1252)


def read_text(path: Path, max_bytes: int = limits.MAX_TEXT_BYTES) -> str:
    """A small file's text, with "\\n" for every line end."""
    with open_text(path, max_bytes) as stream:
        return stream.read()


def open_text(path: Path, max_bytes: int | None = None, *, long_lines: bool = False) -> TextIO:
    """A stream of the file's text in constant memory. Reading it may raise InputError too."""
    raw = _Utf8Stream(_decoded(Path(path), max_bytes, long_lines))
    return io.TextIOWrapper(io.BufferedReader(raw, _BLOCK_BYTES), encoding="utf-8")


def open_binary(path: Path) -> io.BufferedReader:
    """The file as it is on disk, or an InputError that says why not."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. {_similar_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)!r}: this is not a file name.") from None


def too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(
        f"{path}: holds more than {max_bytes / limits.MB:g} MB, the limit for this kind of file. "
        "Check that it is the right file, or split it."
    )


def _similar_file(path: Path) -> str:
    try:
        advice = hint(path.name, (other.name for other in path.parent.iterdir()))
    except OSError:
        return f'There is no folder "{path.parent}".'
    return advice if advice.startswith("Did") else "Check the name."


def _blocks(path: Path, max_bytes: int | None) -> Iterator[bytes]:
    with open_binary(path) as file:
        if max_bytes is not None and path.stat().st_size > max_bytes:
            raise too_large(path, max_bytes)
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        size = 0
        try:
            while block := stream.read1(_BLOCK_BYTES):
                size += len(block)
                if max_bytes is not None and size > max_bytes:
                    raise too_large(path, max_bytes)
                yield block
        except EOFError:
            raise CutFileError(f"{path}: the packed file is cut short. Copy it again.") from None
        except (gzip.BadGzipFile, zlib.error):
            raise InputError(f"{path}: the packed file is damaged. Copy it again.") from None


def _decoder(path: Path, start: bytes) -> codecs.IncrementalDecoder:
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not plain text. Save or export it as text.")
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    # Without a mark, UTF-16 shows in its zeros: every other byte of a Latin text.
    even, odd = (part.count(0) / max(len(part), 1) for part in (start[:400:2], start[1:400:2]))
    if encoding is None and max(even, odd) > 0.6 and min(even, odd) < 0.1:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")
    errors = "replace" if encoding else "cellrig-cp1252"
    sample = decoder(errors).decode(start[:4096])
    sample = sample.rstrip("\0") or sample
    if len(_CONTROL.findall(sample)) > len(sample) / 50:
        raise InputError(f"{path}: this is a binary file, not plain text. Save or export it as text.")
    return decoder(errors)


def _decoded(path: Path, max_bytes: int | None, long_lines: bool) -> Iterator[str]:
    decoder = None
    line_chars = 0
    for block in _blocks(path, max_bytes):
        decoder = decoder or _decoder(path, block)
        text = decoder.decode(block)
        ends = [at for at in (text.find("\n"), text.find("\r")) if at >= 0]
        line_chars += min(ends, default=len(text))
        if line_chars > limits.MAX_LINE_CHARS and not long_lines:
            raise InputError(
                f"{path}: a line is longer than the limit of {limits.MAX_LINE_CHARS:,} characters. "
                "Check that it is the right file."
            )
        if ends:
            line_chars = len(text) - 1 - max(text.rfind("\n"), text.rfind("\r"))
        # Joined files have marks inside, and DOS tools end a file with Ctrl-Z.
        yield _without_escapes(text.replace("\ufeff", "").replace("\x1a", ""))
    if decoder:
        yield decoder.decode(b"", final=True)


def _without_escapes(text: str) -> str:
    """A message may quote the file, and a terminal would obey these."""
    return text.replace("\x1b", "\ufffd").replace("\x9b", "\ufffd")


class _Utf8Stream(io.RawIOBase):
    """Pieces of text as a byte stream, so that the io module does the splitting into lines."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces
        self._held = memoryview(next(pieces, "").encode())  # so a wrong file is refused on opening

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._held:
            if (piece := next(self._pieces, None)) is None:
                return 0
            self._held = memoryview(piece.encode())
        count = min(len(buffer), len(self._held))
        buffer[:count], self._held = self._held[:count], self._held[count:]
        return count

    def close(self) -> None:
        self._pieces = iter(())  # dropping the generator closes the file
        super().close()
