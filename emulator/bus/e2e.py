"""Counter and CRC after AUTOSAR E2E profile 1: CRC in byte 0, counter in the low nibble of byte 1."""

from vehicle_models.runtime import compiled

POLYNOMIAL = 0x1D
COUNTER_VALUES = 15


@compiled
def crc_of(data_id: int, data: int) -> int:
    """CRC-8 over the data ID, low byte first, and the seven bytes after the CRC."""
    crc = _add_byte(_add_byte(0, data_id & 0xFF), data_id >> 8)
    for byte in range(1, 8):
        crc = _add_byte(crc, (data >> (8 * byte)) & 0xFF)
    return crc


@compiled
def with_crc(data_id: int, data: int) -> int:
    return (data & ~0xFF) | crc_of(data_id, data)


@compiled
def next_counter(counter: float) -> float:
    return counter + 1 if counter + 1 < COUNTER_VALUES else 0.0


@compiled
def is_fresh(counter: float, last_counter: float) -> bool:
    """Lost frames may make the counter jump, but a sender that is alive never repeats it."""
    return counter != last_counter and counter < COUNTER_VALUES


@compiled
def _add_byte(crc: int, byte: int) -> int:
    crc ^= byte
    for _ in range(8):
        crc = ((crc << 1) ^ POLYNOMIAL if crc & 0x80 else crc << 1) & 0xFF
    return crc


def previous_counter(counter: float) -> float:
    """Count back for a frame that was not sent after all: a counter counts frames, and not ticks."""
    return (counter - 1) % COUNTER_VALUES
