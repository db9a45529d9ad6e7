"""Where a text instrument is, and how it is spoken to. PyVISA is imported only when it is needed."""

import re
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

EXAMPLES = '"TCPIP::192.168.0.2::5025::SOCKET", "ASRL/dev/ttyUSB0::INSTR" or "ASRL3::INSTR" for COM3'
_SOCKET = re.compile(r"TCPIP\d*::(?P<host>[^:\s]+)::(?P<port>\d+)::SOCKET", re.IGNORECASE)
_SERIAL = re.compile(r"ASRL(?P<port>.+?)(::INSTR)?", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """A VISA resource, with what its instrument needs of a message."""

    resource: str
    send_end: str = "\n"
    reply_end: str = "\n"
    encoding: str = "latin-1"
    baud_rate: int = 9600
    timeout_s: float = 1.0
    gap_s: float = 0.0
    """The least time from a command that has no reply to the next message."""
    marker: str = ""
    """A query whose reply never changes, such as *IDN?. It tells late replies from fresh ones."""

    @property
    def lock_name(self) -> str:
        """The same for every spelling of the resource."""
        if found := _SOCKET.fullmatch(self.resource):
            return (
                f"instrument {found['host'].lower().replace('localhost', '127.0.0.1')}:{int(found['port'])}"
            )
        if found := _SERIAL.fullmatch(self.resource):
            port = found["port"]
            return f"instrument {Path(port).resolve() if port.startswith('/') else port.upper()}"
        return f"instrument {self.resource.upper()}"


def resource_problem(resource: str) -> str | None:
    """Tell why a resource cannot be used on this computer, without opening it."""
    if not (find_spec("pyvisa") and find_spec("pyvisa_py")):
        return 'an instrument needs PyVISA and pyvisa-py. Install them with: pip install "cellrig[scpi]"'
    from pyvisa.rname import InvalidResourceName, parse_resource_name

    try:
        port = str(getattr(parse_resource_name(resource), "port", 1))
    except (InvalidResourceName, ValueError, IndexError):
        return f'"{resource}" is not the name of a VISA resource. Write it like {EXAMPLES}.'
    if not (port.isdecimal() and 0 < int(port) < 65536):
        return f'"{port}" is not a TCP port. Write the resource like {EXAMPLES}.'
    return None
