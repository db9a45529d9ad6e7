"""Where a Modbus device is, in the words of a VISA resource. pymodbus is not imported here."""

import re
from importlib.util import find_spec

_SOCKET = re.compile(r"TCPIP\d*::([^:\s]+)::(\d{1,5})::SOCKET", re.IGNORECASE)
_SERIAL = re.compile(r"ASRL(.+?)(?:::INSTR)?", re.IGNORECASE)
MISSING = 'Modbus needs pymodbus. Install it with: pip install "cellrig[modbus]"'


def has_pymodbus() -> bool:
    return find_spec("pymodbus") is not None


def modbus_place(resource: str) -> tuple[str, int] | str | None:
    """Give the host and the TCP port, or the serial port's name, or None if it names neither."""
    if found := _SOCKET.fullmatch(resource):
        return (found[1], int(found[2])) if 0 < int(found[2]) < 65_536 else None
    if found := _SERIAL.fullmatch(resource):
        return f"COM{found[1]}" if found[1].isdecimal() else found[1]
    return None


def modbus_problem(resource: str) -> str | None:
    """Tell why a resource cannot be used for Modbus on this computer, without opening it."""
    if not has_pymodbus():
        return MISSING
    if modbus_place(resource) is None:
        return (
            f'"{resource}" is no place of a Modbus device. Write it like "TCPIP::192.168.0.3::502::SOCKET", '
            '"ASRL/dev/ttyUSB0::INSTR" or "ASRL3::INSTR" for COM3.'
        )
    return None
