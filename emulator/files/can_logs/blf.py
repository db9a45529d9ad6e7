"""Vector's binary BLF format. python-can decodes the objects, once they are known to be whole.

By itself it takes half a file for a whole one, never returns from an object of size zero, and unpacks
without limit.
"""

import struct
import zlib
from collections.abc import Iterator
from io import BufferedIOBase, BytesIO

from emulator.files.can_logs.tally import LogFrame, Tally

SIGNATURE = b"LOGG"
_OBJECT_SIGNATURE = b"LOBJ"
_MAX_OBJECT_BYTES = 32_000_000
_MAX_PADDING = 3

_FILE = struct.Struct("<4sL8xQ48x")  # Signature, header size, file size.
_OBJECT = struct.Struct("<4s4xLL")  # Signature, object size, type.
_CONTAINER = struct.Struct("<H14x")  # Compression.
_CONTAINER_TYPE = 10


def read_blf(stream: BufferedIOBase, tally: Tally) -> Iterator[LogFrame]:
    from can import BLFReader

    try:
        _, header_size, stated_size = _FILE.unpack(stream.read(_FILE.size))
        stream.seek(header_size)
        rest = b""
        for content in _contents(stream):
            rest += content
            end, sound = _whole_objects(rest)
            yield from tally.data_frames(BLFReader(_as_file(rest[:end])))
            if not sound:
                raise ValueError("damaged object")
            rest = rest[end:]
        tally.cut = len(rest) > _MAX_PADDING or stream.tell() + _MAX_PADDING < stated_size
    except (struct.error, zlib.error, ValueError):
        tally.cut = True


def _contents(stream: BufferedIOBase) -> Iterator[bytes]:
    """Yield the stream of objects, which runs on from one container to the next."""
    while header := stream.read(_OBJECT.size):
        signature, size, kind = _OBJECT.unpack(header)
        if signature != _OBJECT_SIGNATURE or not _OBJECT.size <= size <= _MAX_OBJECT_BYTES:
            raise ValueError("damaged container")
        body = stream.read(size - _OBJECT.size)
        stream.read(size % 4)
        if kind != _CONTAINER_TYPE:
            yield header + body
        elif _CONTAINER.unpack_from(body) == (0,):
            yield body[_CONTAINER.size :]
        else:
            # Some loggers leave the checksum out, so a cut shows only in the objects and the file's size.
            unpacker = zlib.decompressobj()
            yield unpacker.decompress(body[_CONTAINER.size :], _MAX_OBJECT_BYTES)
            if unpacker.unconsumed_tail:
                raise ValueError("too large a container")


def _whole_objects(content: bytes) -> tuple[int, bool]:
    """Give where the last whole object ends, and whether what follows may be the start of another."""
    end = 0
    while len(content) - end >= _OBJECT.size + _MAX_PADDING:
        at = content.find(_OBJECT_SIGNATURE, end, end + _MAX_PADDING + len(_OBJECT_SIGNATURE))
        size = _OBJECT.unpack_from(content, at)[1] if at >= 0 else 0
        if not _OBJECT.size <= size <= _MAX_OBJECT_BYTES:
            return end, False
        if at + size > len(content):
            break
        end = at + size
    return end, True


def _as_file(objects: bytes) -> BytesIO:
    container = _OBJECT.pack(
        _OBJECT_SIGNATURE, _OBJECT.size + _CONTAINER.size + len(objects), _CONTAINER_TYPE
    )
    return BytesIO(_FILE.pack(SIGNATURE, _FILE.size, 0) + container + _CONTAINER.pack(0) + objects)
