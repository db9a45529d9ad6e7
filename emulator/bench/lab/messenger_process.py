"""The process that sends a run's notifications. It outlives the run, and its log, which holds URLs, goes nowhere.

It is run as a file, and imports nothing of cellrig. Each line in and out is a JSON object.
"""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

_LOOK_EVERY_S, _IN_ORDER_S = 0.2, 1.0


class _Sender:
    """Each message goes to each service in a thread of its own, so a server that hangs holds up no other."""

    def __init__(self, services: list[Any], reply: Callable[..., None]) -> None:
        self._services, self._reply = services, reply
        self._latest: dict[int, threading.Thread] = {}
        self._under_way: list[threading.Thread] = []

    def send(self, title: str, body: str, kind: str) -> None:
        for place in range(len(self._services)):
            message = place, title, body, kind, self._latest.get(place)
            self._latest[place] = thread = threading.Thread(target=self._deliver, args=message, daemon=True)
            thread.start()
            self._under_way = [*filter(threading.Thread.is_alive, self._under_way), thread]

    def wait(self, most_s: float) -> None:
        end_s = time.monotonic() + most_s
        for thread in self._under_way:
            thread.join(max(end_s - time.monotonic(), 0))

    def _deliver(self, place: int, title: str, body: str, kind: str, before: threading.Thread | None) -> None:
        if before:
            before.join(_IN_ORDER_S)
        is_sent = False
        with suppress(Exception):
            is_sent = bool(self._services[place].notify(body, title, kind, body_format="text"))
        self._reply(place=place, title=title, is_sent=is_sent)


class _GuardianRecord:
    """What the run's guardian writes when it has had to switch off."""

    def __init__(self, path: Path, title: str, sender: _Sender) -> None:
        self._path, self._title, self._sender = path, title, sender
        self._told, self.has_news = len(self._lines()), threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def _lines(self) -> list[bytes]:
        with suppress(OSError):
            return self._path.read_bytes().split(b"\n")[:-1]
        return []

    def _watch(self) -> None:
        while True:
            time.sleep(_LOOK_EVERY_S)
            for line in self._lines()[self._told :]:
                self._told += 1
                with suppress(ValueError, KeyError, TypeError):
                    outcome = json.loads(line)
                    headline = (
                        "Off not confirmed" if outcome["off_confirmed"] is False else outcome["cause_code"]
                    )
                    self._sender.send(f"{self._title}: {headline}", outcome["cause"], "failure")
                    self.has_news.set()


def _services(urls: list[str]) -> list[Any]:
    import apprise

    services = []
    for url in urls:
        services.append(service := apprise.Apprise())
        with suppress(Exception):
            service.add(url)
    return services


def main() -> None:
    for name in {"SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"} & set(signal.Signals.__members__):
        signal.signal(signal.Signals[name], signal.SIG_IGN)
    replies = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def reply(**values: Any) -> None:
        with suppress(OSError):
            os.write(replies, json.dumps(values).encode() + b"\n")

    orders = (json.loads(line) for line in sys.stdin.buffer if line.endswith(b"\n"))
    job = next(orders)
    sender = _Sender(services := _services(job["urls"]), reply)
    record = job["record"] and _GuardianRecord(Path(job["record"]), job["title"], sender)
    reply(services=[str(one[0].service_name) if len(one) else None for one in services])
    if_killed: dict[str, Any] | None = None
    for order in orders:
        if "send" in order:
            sender.send(**order["send"])
        if_killed = order.get("if_killed", if_killed)
    if if_killed:
        sender.send(**if_killed["send"])
        if record:
            record.has_news.wait(if_killed["guarded_s"])
    sender.wait(job["wait_s"])
    os._exit(0)  # a library's own threads may still wait for a server


if __name__ == "__main__":
    main()
