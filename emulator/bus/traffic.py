"""What has passed a real bus."""

import time
from typing import Any

from emulator.bus.frames import EXTENDED, Frame

# A frame without its payload, the space after it included. Stuff bits add up to a fifth.
_STANDARD_BITS, _EXTENDED_BITS = 47, 67


class Traffic:
    """The reading thread counts what is received and the sending one what is sent, so they share no counter."""

    def __init__(self, bitrate: int) -> None:
        self.bitrate = bitrate
        self.restart()

    def restart(self) -> None:
        self.sent = self.unsent = self.received = self.errors = 0
        self.load_pct = self.peak_load_pct = 0.0
        self._sent_bits = self._received_bits = self._earlier_bits = 0
        self._began_s = self._second_began_s = time.perf_counter()

    def count_sent(self, frame: Frame) -> None:
        self.sent += 1
        self._sent_bits += _bits(frame)

    def count_received(self, frame: Frame) -> None:
        self.received += 1
        self._received_bits += _bits(frame)

    def figures(self) -> dict[str, Any]:
        """Call often: the peak is that of the stretches of a second or more between calls."""
        now_s, bits = time.perf_counter(), self._sent_bits + self._received_bits
        if now_s - self._second_began_s >= 1:
            self.load_pct = self._pct(bits - self._earlier_bits, now_s - self._second_began_s)
            self.peak_load_pct = max(self.peak_load_pct, self.load_pct)
            self._earlier_bits, self._second_began_s = bits, now_s
        mean_pct = self._pct(bits, now_s - self._began_s)
        return {
            "sent": self.sent,
            "unsent": self.unsent,
            "received": self.received,
            "errors": self.errors,
            "load_pct": mean_pct,
            "peak_load_pct": max(self.peak_load_pct, mean_pct),
        }

    def _pct(self, bits: int, span_s: float) -> float:
        return 100 * bits / (self.bitrate * span_s) if span_s > 0 else 0.0


def _bits(frame: Frame) -> int:
    return (_EXTENDED_BITS if frame.can_id & EXTENDED else _STANDARD_BITS) + 8 * frame.length
