"""Text logs: find the format from the first lines, then read line by line."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from emulator.errors import InputError
from emulator.files.can_logs.asc import AscParser
from emulator.files.can_logs.candump import CandumpParser, is_untimed
from emulator.files.can_logs.cl3000 import Cl3000Parser
from emulator.files.can_logs.kvaser import KvaserParser
from emulator.files.can_logs.parser import LineParser
from emulator.files.can_logs.tally import LogFrame, Tally
from emulator.files.can_logs.trc import TrcParser
from emulator.files.limits import MAX_UNREADABLE_LOG_LINES
from emulator.files.text import open_binary, open_text

_PARSERS: tuple[type[LineParser], ...] = (CandumpParser, AscParser, TrcParser, KvaserParser, Cl3000Parser)
FORMATS = "candump, ASC, BLF, TRC, MF4, CL3000 or Kvaser text, or a table with the columns time, ID and data"
_HEAD_LINES = 400
_MOST_HEAD_CHARS = 2000
_TAIL_BYTES = 1 << 15


def read_lines(path: Path, tally: Tally) -> Iterator[LogFrame]:
    lines = lines_until_cut(path, tally)
    head = _head(lines)
    parser = _recognise(path, head)(head, tally)
    tally.kind, parse = parser.name, parser.parse
    last_frame_line = unreadable_in_a_row = 0
    for number, line in enumerate(chain(head, lines), 1):
        try:
            frame = parse(line)
        except (ValueError, IndexError):
            _count_unreadable(line, number, tally)
            unreadable_in_a_row += 1
            if unreadable_in_a_row > MAX_UNREADABLE_LOG_LINES:
                raise InputError(
                    f"{path}:{last_frame_line + 1}: from here on, {MAX_UNREADABLE_LOG_LINES} lines are not "
                    f"{parser.name} frames. Cut the file here, or split it if it joins two formats."
                ) from None
            continue
        if frame is None:
            continue
        if line[-1] != "\n" and _may_be_cut(frame, parser, head):
            tally.cut = True
        else:
            last_frame_line, unreadable_in_a_row = number, 0
            yield frame


def last_channels(path: Path, frame_count: int) -> set[str]:
    """Those of the file's last frames; none for a packed file, whose end cannot be read alone."""
    head = _head(lines_until_cut(path, Tally()))
    parser = _recognise(path, head)(head, Tally())
    with open_binary(path) as stream:
        stream.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        # Without its zero bytes, UTF-16 reads well enough for this.
        tail = stream.read().replace(b"\0", b"").decode("ascii", "ignore")
    frames = list(filter(None, _parsed(parser, tail.splitlines()[1:])))
    return {frame[1] for frame in frames[-frame_count:]}


def is_line_log(path: Path) -> bool:
    """Whether a parser finds frames in its first lines, and knows its header too or every line."""
    head = [line for line in _head(lines_until_cut(path, Tally())) if line.strip()]
    scores = (_score(kind, head) for kind in _PARSERS)
    return any(frames and (understood > frames or understood == len(head)) for frames, understood in scores)


def _head(lines: Iterator[str]) -> list[str]:
    return [line[-_MOST_HEAD_CHARS:] for line in islice(lines, _HEAD_LINES)]


def lines_until_cut(path: Path, tally: Tally) -> Iterator[str]:
    with open_text(path) as stream:
        yield from islice(stream, 1)  # With nothing to keep, the cause is worth more than "empty".
        try:
            yield from stream
        except InputError:  # A packed file that ends early, or the zeros that a power cut leaves.
            tally.cut = True


def _may_be_cut(last_frame: LogFrame, parser: LineParser, head: list[str]) -> bool:
    """Whether a last line with no line end may have lost bytes unnoticed."""
    _, _, last_id, last_payload = last_frame
    if parser.lines_give_length or len(last_payload) >= 8:
        return False
    earlier = filter(None, _understood(type(parser), [line for line in head if line.endswith("\n")]))
    return (last_id, len(last_payload)) not in {(can_id, len(payload)) for _, _, can_id, payload in earlier}


def _count_unreadable(line: str, number: int, tally: Tally) -> None:
    if not line.strip():
        return
    if line[-1] != "\n":
        tally.cut = True
    else:
        tally.count_unreadable(number)


def _recognise(path: Path, head: list[str]) -> type[LineParser]:
    scores = {kind: _score(kind, head) for kind in _PARSERS}
    best = max(_PARSERS, key=scores.__getitem__)
    frames, understood = scores[best]
    written = [line.strip() for line in head if line.strip()]
    if frames or understood > len(written) / 2:
        return best
    if not written:
        raise InputError(f"{path}: the file is empty. Record the log again.")
    if any(map(is_untimed, written)):
        raise InputError(f"{path}: these candump lines have no times. Record with `candump -L` or `-ta`.")
    raise InputError(
        f"{path}:1: not a CAN log that cellrig reads; it begins {written[0][:40]!r}. Save it as {FORMATS}."
    )


def _score(kind: type[LineParser], head: list[str]) -> tuple[int, int]:
    """How many of the lines are frames to this parser, and how many it understands at all."""
    results = _understood(kind, head)
    return sum(result is not None for result in results), len(results)


def _understood(kind: type[LineParser], head: list[str]) -> list[LogFrame | None]:
    return _parsed(kind(head, Tally()), head)


def _parsed(parser: LineParser, lines: list[str]) -> list[LogFrame | None]:
    results = []
    for line in lines:
        with suppress(ValueError, IndexError):
            results.append(parser.parse(line))
    return results
