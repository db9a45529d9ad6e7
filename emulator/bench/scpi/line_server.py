"""A TCP port on this computer alone that answers lines of text, for `bmu serve` to stand in for an instrument."""

import socket
from collections.abc import Callable
from contextlib import suppress

from emulator.errors import BenchError

HOST = "127.0.0.1"
_LONGEST_LINE = 65_536


class LineServer:
    """Does its work in `poll`, which never waits. `answer` gives a line's reply, or None for none."""

    def __init__(
        self, port: int, answer: Callable[[str], str | None], send_end: str = "\n", reply_end: str = "\n"
    ) -> None:
        """Port 0 takes a free one. The ends are named as the client sees them."""
        try:
            self._listener = socket.create_server((HOST, port))
        except OSError as error:
            raise BenchError(f"Port {port} cannot be served: {error.strerror}. Choose another.") from None
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self.resource = f"TCPIP::{HOST}::{self.port}::SOCKET"
        self._answer, self._send_end, self._reply_end = answer, send_end[-1], reply_end
        self._clients: dict[socket.socket, str] = {}

    def poll(self) -> None:
        with suppress(OSError):
            client = self._listener.accept()[0]
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients[client] = ""
        for client in list(self._clients):
            try:
                self._serve(client)
            except BlockingIOError:
                pass
            except OSError:
                del self._clients[client]
                client.close()

    def close(self) -> None:
        for one in (self._listener, *self._clients):
            one.close()

    def _serve(self, client: socket.socket) -> None:
        if not (data := client.recv(_LONGEST_LINE)) or len(self._clients[client]) > _LONGEST_LINE:
            raise ConnectionError
        *lines, self._clients[client] = (self._clients[client] + data.decode("latin-1")).split(self._send_end)
        for line in filter(None, map(str.strip, lines)):
            if (reply := self._answer(line)) is not None:
                client.sendall((reply + self._reply_end).encode("latin-1"))
