"""Vector's binary BLF format.

python-can's reader takes half a file for a whole one and never returns from an object of size zero.
"""

import struct
import zlib
from collections.abc import Generator, Iterator
from io import BufferedIOBase

from emulator.bus.frames import EXTENDED
from emulator.formats.logs.parser import HIGHEST_ID
from emulator.formats.logs.tally import LogFrame, Tally

SIGNATURE = b"LOGG"
_OBJECT_SIGNATURE = b"LOBJ"
_MAX_OBJECT_BYTES = 32_000_000
_MAX_PADDING = 3

_FILE = struct.Struct("<4xL8xQ")  # Header size, file size.
_OBJECT = struct.Struct("<4sH2xLL")  # Signature, header size, object size, type.
_CONTAINER = struct.Struct("<H14x")  # Compression.
_TIME = struct.Struct("<L4xQ")  # Unit, time.
_CLASSIC = struct.Struct("<HBBL8s")  # Channel, flags, length, identifier, data.
_FD = struct.Struct("<HBxL6xB5x64s")  # Channel, flags, identifier, length, data.
_FD_64 = struct.Struct("<BxBxL4xL19xB4x")  # Channel, length, identifier, flags, end of the data.

_CONTAINER_TYPE = 10
_CLASSIC_TYPES = (1, 86)
_ERROR_TYPES = (2, 73, 104)
_FD_TYPE = 100
_FD_64_TYPE = 101
_REMOTE = 0x80
_REMOTE_FD_64 = 0x10
_TEN_MICROSECONDS = 1


def read_blf(stream: BufferedIOBase, tally: Tally) -> Iterator[LogFrame]:
    try:
        header_size, stated_size = _FILE.unpack(stream.read(_FILE.size))
        stream.seek(header_size)
        rest = b""
        for content in _contents(stream):
            rest = yield from _frames(rest + content, tally)
        tally.cut = len(rest) > _MAX_PADDING or stream.tell() + _MAX_PADDING < stated_size
    except (struct.error, zlib.error, ValueError, EOFError):
        tally.cut = True


def _contents(stream: BufferedIOBase) -> Iterator[bytes]:
    """The stream of objects, which runs on from one container to the next."""
    while header := stream.read(_OBJECT.size):
        signature, _, size, kind = _OBJECT.unpack(header)
        _check(signature, size)
        body = stream.read(size - _OBJECT.size)
        stream.read(size % 4)
        if kind != _CONTAINER_TYPE:
            yield header + body
        elif _CONTAINER.unpack_from(body) == (0,):
            yield body[_CONTAINER.size :]
        else:
            unpacker = zlib.decompressobj()
            yield unpacker.decompress(body[_CONTAINER.size :], _MAX_OBJECT_BYTES)
            if not unpacker.eof:
                raise EOFError


def _check(signature: bytes, size: int) -> None:
    if signature != _OBJECT_SIGNATURE or not _OBJECT.size <= size <= _MAX_OBJECT_BYTES:
        raise ValueError("damaged object")


def _frames(content: bytes, tally: Tally) -> Generator[LogFrame, None, bytes]:
    """The frames in whole objects. Returns the start of an object that the next container ends."""
    at = 0
    while len(content) - at >= _OBJECT.size + _MAX_PADDING:
        at = content.index(_OBJECT_SIGNATURE, at, at + 2 * len(_OBJECT_SIGNATURE))
        signature, header_size, size, kind = _OBJECT.unpack_from(content, at)
        _check(signature, size)
        if at + size > len(content):
            break
        if kind in _ERROR_TYPES:
            tally.error_frames += 1
        elif frame := _frame(content[at : at + size], header_size, kind, tally):
            yield frame
        at += size
    return content[at:]


def _frame(item: bytes, body_at: int, kind: int, tally: Tally) -> LogFrame | None:
    if kind in _CLASSIC_TYPES:
        channel, flags, length, can_id, data = _CLASSIC.unpack_from(item, body_at)
        remote = flags & _REMOTE
    elif kind == _FD_TYPE:
        channel, flags, can_id, length, data = _FD.unpack_from(item, body_at)
        remote = flags & _REMOTE
    elif kind == _FD_64_TYPE:
        channel, length, can_id, flags, data_end = _FD_64.unpack_from(item, body_at)
        data = item[body_at + _FD_64.size : data_end or len(item)].ljust(length, b"\0")
        remote = flags & _REMOTE_FD_64
    else:
        return None
    if remote:
        tally.remote_frames += 1
        return None
    unit, time = _TIME.unpack_from(item, _OBJECT.size)
    time_s = time / (1e5 if unit == _TEN_MICROSECONDS else 1e9)
    return time_s, str(channel), can_id & (EXTENDED | HIGHEST_ID), data[:length]
