"""Telling someone of a fault, of the end and of each day. Another process does the sending, so nothing waits."""

import json
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, cast

from emulator.ecu.feedback import has_answered
from emulator.errors import BenchError, CellrigError, InputError
from emulator.results.run_folder import GUARDIAN
from emulator.results.warnings import OFF_NOT_CONFIRMED
from emulator.scenario.bench import Bench
from emulator.scenario.lab import NotifySection
from emulator.world.world import World
from vehicle_models.units import S_PER_H

_START_S, _EXIT_S, _GUARDIAN_SPARE_S = 120.0, 1.0, 20.0
_URGENT_WARNINGS = ("chamber-not-left",)


class Messenger:
    """The run's end of the sending process. The URLs go to it through a pipe, and never come back."""

    def __init__(self, bench: Bench, title: str = "", record: Path | None = None) -> None:
        """Raises InputError for a URL that Apprise does not know. `record` is the guardian's file."""
        self.settings = bench.lab.tables.notify or NotifySection()
        self.failed = deque[str]()
        """A sentence for each message that has not left."""
        self.services: list[str] = []
        self._title, self._orders = title, SimpleQueue[dict[str, Any] | None]()
        self._sent = self._answered = 0
        self._process, self._is_ready = _start_apart(), threading.Event()
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._write, self._read)]
        for thread in self._threads:
            thread.start()
        job = {"title": title, "record": record and str(record.resolve()), "wait_s": self.settings.wait_s}
        self._orders.put(job | {"urls": bench.lab.urls})
        try:
            self._check_start(bench)
        except BaseException:
            self._process.kill()
            self.close()
            raise

    def send(self, headline: str, body: str, kind: str) -> None:
        self._sent += len(self.services)
        self._orders.put({"send": self._message(headline, body, kind)})

    def if_killed(self, headline: str, body: str, guarded_s: float) -> None:
        """Leave what is sent if this process vanishes, and for how long a guardian may then still be at work."""
        self._orders.put(
            {"if_killed": {"send": self._message(headline, body, "failure"), "guarded_s": guarded_s}}
        )

    def close(self) -> None:
        """Wait for what is under way, for `wait_s` at most."""
        self._orders.put({"if_killed": None})
        self._orders.put(None)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(self.settings.wait_s + _EXIT_S)
        self._process.kill()
        self._process.wait()
        for thread in self._threads:
            thread.join(_EXIT_S)
        if self._answered < self._sent:
            self.failed.append(
                f"Not every notification had left {self.settings.wait_s:g} s after the run's end."
            )
            self._sent = self._answered

    def _message(self, headline: str, body: str, kind: str) -> dict[str, str]:
        return {"title": f"{self._title}: {headline}", "body": body, "kind": kind}

    def _check_start(self, bench: Bench) -> None:
        if not (self._is_ready.wait(_START_S) and self.services):
            raise BenchError(
                'Apprise could not be started. Install it anew with: pip install "cellrig[notify]"'
            )
        if "" in self.services:
            raise InputError(
                f"{bench.file}: Apprise cannot use URL number {self.services.index('') + 1} of [notify], which is "
                "not shown because it may hold a secret. Write it as Apprise's page for that service does."
            )

    def _write(self) -> None:
        with suppress(OSError), cast(IO[bytes], self._process.stdin) as pipe:
            while order := self._orders.get():
                pipe.write(json.dumps(order).encode() + b"\n")
                pipe.flush()

    def _read(self) -> None:
        with cast(IO[bytes], self._process.stdout) as pipe:
            for reply in (json.loads(line) for line in pipe if line.endswith(b"\n")):
                if "services" in reply:
                    self.services = [name or "" for name in reply["services"]]
                    self._is_ready.set()
                    continue
                self._answered += 1
                if not reply["is_sent"]:
                    to = f"URL number {reply['place'] + 1} ({self.services[reply['place']]})"
                    self.failed.append(f'The notification "{reply["title"]}" could not be sent to {to}.')
        self._is_ready.set()


def _start_apart() -> "subprocess.Popen[bytes]":
    """Outside the run's process group and console, so that it can tell of a run that is killed."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("messenger_process.py"))]
    options: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    return subprocess.Popen(command, start_new_session=True, **options)


class Notifier:
    """Decides what is told of one run."""

    def __init__(
        self, messenger: Messenger, world: World, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._messenger, self._world, self._clock = messenger, world, clock
        self._every_s = messenger.settings.every_h * S_PER_H
        self._due_s, self._warnings = clock() + self._every_s, 0
        self._was_live: bool | None = None
        world.listeners.append(self._hear)
        world.watchers.append(self._watch)

    def finish(self) -> None:
        """Tell of the end, and wait a bounded time for that. Call it once the current is off."""
        world = self._world
        stop, off = world.stop, " Off is confirmed." if world.tester.output.confirmed else ""
        if stop is None:
            said = (
                f"The run has done all its steps.{off} Its report says whether it has met its expectations."
            )
            self._send("ended", said, "success")
        else:
            headline = OFF_NOT_CONFIRMED if world.tester.output.alarm else f"ended early, {stop.cause}"
            self._send(headline, f"{stop}{off}", "failure" if stop.status == "fault" else "warning")
        self._messenger.close()
        self._warn_of_failures()
        world.recorder.save()

    def _hear(self, event: dict[str, Any]) -> None:
        kind, said = event["kind"], event["message"]
        self._warnings += kind == "warning"
        if kind in ("fault", "pause"):
            headline = (
                OFF_NOT_CONFIRMED if said.startswith(OFF_NOT_CONFIRMED) else f"{kind}, {event.get('cause')}"
            )
            self._send(headline, said, "failure")
        elif kind == "resumed":
            self._send("goes on", said, "info")
        elif event.get("code") in _URGENT_WARNINGS:
            self._send(event["code"], said, "failure")

    def _watch(self) -> None:
        if self._clock() >= self._due_s:
            self._due_s = self._clock() + self._every_s
            self._send("running", self._state(), "info")
        if (live := self._world.tester.output.live) != self._was_live:
            self._was_live = live
            self._leave_word(live)
        self._warn_of_failures()

    def _leave_word(self, live: bool) -> None:
        tester, killed = self._world.tester, f"The run in {self._world.recorder.writer.folder} was killed"
        if not live:
            self._messenger.if_killed("killed", f"{killed}, with no current on.", 0.0)
        elif tester.output.guardian:
            said = f"{killed}. Its guardian is switching the tester off. If no message confirms that, cut the power."
            self._messenger.if_killed("killed", said, tester.off_wait_s + _GUARDIAN_SPARE_S)
        else:
            said = f"{killed}. {OFF_NOT_CONFIRMED}: only the tester's own time-out has ended the current. Look at it."
            self._messenger.if_killed(f"killed, {OFF_NOT_CONFIRMED}", said, 0.0)

    def _state(self) -> str:
        world, feedback = self._world, self._world.ecu.feedback
        said = [f"Step: {world.step_name}", f"SOC {world.ecu.bcon.estimator.soc_pct:.1f} %"]
        if world.rig.plant.awake and has_answered(feedback):
            status, cell_c = feedback.status, feedback.conditions.cell_temperature_c
            said.append(f"{status.voltage_v:.3f} V, {status.current_a:z.2f} A and {cell_c:.1f} °C")
        return ". ".join([*said, f"Warnings so far: {self._warnings}."])

    def _send(self, headline: str, said: str, kind: str) -> None:
        where = f"At {self._world.now_s / S_PER_H:,.2f} h of the run in {self._world.recorder.writer.folder}."
        self._messenger.send(headline, f"{said}\n{where}", kind)

    def _warn_of_failures(self) -> None:
        while self._messenger.failed:
            self._world.warn(
                "notify-failed", f"{self._messenger.failed.popleft()} Check [notify] and the network."
            )


@contextmanager
def messenger_for(bench: Bench, name: str, folder: Path) -> Iterator[Messenger | None]:
    """Give the bench's messenger, if it has one. It also tells of a run that cannot start, or breaks off."""
    if not bench.lab.urls:
        yield None
        return
    with closing(Messenger(bench, f"cellrig {name}", folder / GUARDIAN)) as messenger:
        try:
            yield messenger
        except Exception as error:
            said = str(error) if isinstance(error, CellrigError) else f"{type(error).__name__}: {error}"
            messenger.send("broke off", f"{said}\nThe run is in {folder}.", "failure")
            raise
