"""What J1939 says of any message: which identifiers carry it, and which raw values are no numbers."""

from typing import TYPE_CHECKING

from emulator.bus.frames import EXTENDED

if TYPE_CHECKING:
    from cantools.database.can import Message, Signal

ADDRESS_MASK = 0xFF
_PGN_MASK = 0x03FFFF00
_DESTINATION_MASK = 0xFF00
_FIRST_BROADCAST_FORMAT = 240


def is_j1939(message: "Message") -> bool:
    return message.protocol == "j1939" and message.is_extended_frame


def pgn_mask(can_id: int) -> int:
    """The bits of the identifier that stay the same at any priority, source and destination."""
    addressed = (can_id >> 16) & 0xFF < _FIRST_BROADCAST_FORMAT
    return EXTENDED | (_PGN_MASK & ~_DESTINATION_MASK if addressed else _PGN_MASK)


def special_raws(message: "Message", signal: "Signal") -> tuple[int, int] | None:
    """The lowest raw values that mean an error and "not available", for a signal that has J1939's."""
    bits = signal.length
    if not is_j1939(message) or signal.is_signed or signal.is_float or bits < 2:
        return None
    return (0xFB << bits - 8, 0xFF << bits - 8) if bits >= 8 else (2**bits - 2, 2**bits - 1)
