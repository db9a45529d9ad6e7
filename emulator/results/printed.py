"""firmware.log: what a firmware printed, with the run's time on each line, and of bounded size."""

import re
from pathlib import Path

PRINTED = "firmware.log"
HEAD_BYTES, TAIL_BYTES = 64 * 1024, 96 * 1024
"""So much of its start and of its end is always kept. The file grows to one more tail."""
_GAP = b"[ ... ] Much was printed, and the middle is left out.\n"
_LINE = re.compile(r"\[ *(\d+\.\d+)\] (.*)")


def add_printed(log: Path, time_s: float, text: bytes) -> None:
    """Append any bytes. A line has the time at which it was begun."""
    stamp = b"[%9.2f] " % time_s
    with log.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        starts_line = file.read(1) in (b"", b"\n")
        file.write(stamp * starts_line + text[:-1].replace(b"\n", b"\n" + stamp) + text[-1:])
        if file.tell() > HEAD_BYTES + 2 * TAIL_BYTES:
            file.seek(0)
            whole = file.read()
            head, tail = whole[:HEAD_BYTES], whole[-TAIL_BYTES:]
            head = head.rpartition(b"\n")[0].partition(b"\n" + _GAP[:-1])[0] or head
            file.truncate(0)
            file.write(head + b"\n" + _GAP + (tail.partition(b"\n")[2] or stamp + tail))


def printed_before(folder: Path, time_s: float, count: int) -> list[tuple[float, str]]:
    """Give the last lines that were begun up to a time of the run, each with its own."""
    if not (folder / PRINTED).is_file():
        return []
    text = (folder / PRINTED).read_bytes().decode(errors="backslashreplace")
    found = filter(None, map(_LINE.fullmatch, text.split("\n")))
    lines = [(float(line[1]), line[2].removesuffix("\r")) for line in found]
    return [line for line in lines if line[0] <= time_s + 1e-6][-count:]
