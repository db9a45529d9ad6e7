"""A clock that the test sets, and a CAN bus on it. A run takes both for real, but no other work can hold it up.

Its threads take turns, and time passes only while all of them sleep. So the product's default time-outs can be
tested, and a figure is the same on a busy machine.
"""

import heapq
import select
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial
from itertools import count
from queue import Empty, Queue
from types import SimpleNamespace

import can

from emulator.bench.serve import ServedBmu
from emulator.bus.buses import Buses, BusSection
from emulator.scenario.scenario import read_scenario
from tests.benches import Hub, Seen

_POLL_S = 0.002
_really_sleep = time.sleep


class Clock:
    def __init__(self, monkeypatch):
        self.now_s, self.hubs = 1000.0, []
        self._due, self._order, self._ended = [], count(), False
        self._turns = {threading.current_thread(): threading.Semaphore(0)}
        threads = SimpleNamespace(
            Lock=threading.Lock, Event=partial(_Event, self), Thread=partial(_Thread, self)
        )
        monkeypatch.setattr("time.perf_counter", lambda: self.now_s)
        monkeypatch.setattr("time.sleep", self.sleep)
        monkeypatch.setattr("can.Bus", lambda channel, *_, **keys: self.hubs[int(channel)].open(keys))
        monkeypatch.setattr("emulator.bench.scpi.driver.threading", threads)
        monkeypatch.setattr("emulator.bench.scpi.session.select", SimpleNamespace(select=self._select))

    def after(self, duration_s, action):
        heapq.heappush(self._due, (self.now_s + duration_s, next(self._order), action))

    def sleep(self, duration_s):
        if (turn := self._turns.get(threading.current_thread())) is None:
            return _really_sleep(duration_s)
        self.after(duration_s, turn)
        self._pass_turn()
        turn.acquire()
        if self._ended:
            raise SystemExit
        return None

    def wait(self, condition, most_s=None):
        give_up_s = self.now_s + (most_s if most_s is not None else float("inf"))
        while not (result := condition()) and self.now_s < give_up_s:
            self.sleep(min(_POLL_S, give_up_s - self.now_s))
        return result

    def start(self, work):
        """Give `work` a thread, which is ended with the clock."""

        def run():
            turn.acquire()
            with suppress(SystemExit):
                try:
                    self._ended or work()
                finally:
                    self._ended or self._pass_turn()

        thread = threading.Thread(target=run, daemon=True)
        self._turns[thread] = turn = threading.Semaphore(0)
        self.after(0, turn)
        thread.start()
        return thread

    def end(self):
        self._ended = True
        del self._turns[threading.current_thread()]
        for thread in list(self._turns):
            self._turns.pop(thread).release()
            thread.join()

    def _pass_turn(self):
        while True:
            due_s, _, action = heapq.heappop(self._due)
            self.now_s = max(self.now_s, due_s)
            if isinstance(action, threading.Semaphore):
                return action.release()
            action()

    def _select(self, readers, writers, others, most_s):
        return self.wait(lambda: select.select(readers, [], [], 0)[0], most_s), [], []


class _Event(threading.Event):
    def __init__(self, clock):
        super().__init__()
        self.wait = partial(clock.wait, self.is_set)


class _Thread:
    def __init__(self, clock, target, **_):
        done = _Event(clock)
        self.start, self.join = partial(clock.start, lambda: (target(), done.set())), done.wait


class _Member:
    """What python-can gives for a bus. A frame has reached the link's reading thread before time goes on."""

    def __init__(self, hub):
        self._hub, self._inbox, self._holds_one = hub, Queue(), False

    def send(self, message, timeout=None):
        self._hub.put(message.arbitration_id, message.data, self)

    def hear(self, frame):
        self._inbox.put(can.Message(0, frame.can_id, frame.can_id > 0x7FF, data=frame.data))
        self._inbox.join()

    def recv(self, timeout):
        if self._holds_one:
            self._inbox.task_done()
        message = None
        with suppress(Empty):
            message = self._inbox.get(timeout=timeout)
        self._holds_one = message is not None
        return message

    def shutdown(self):
        self._hub.members.remove(self)


class ClockedHub(Hub):
    """As `Hub`, with no driver between it and its members. Its devices tick between the run's ticks."""

    def __init__(self, clock):
        super().__init__()
        self.clock, self.members, self._channel = clock, [], len(clock.hubs)
        clock.hubs.append(self)
        clock.after(0.003, self._tick)

    def join(self, interface="virtual"):
        return {"interface": interface, "channel": self._channel}

    def open(self, keys):
        self.opened_with = keys
        self.members.append(_Member(self))
        return self.members[-1]

    def put(self, can_id, data, sender=None):
        if self.passes(frame := Seen(self.clock.now_s, can_id, bytes(data)), sender):
            self.seen.append(frame)
            for listener in (*self.members, *self.devices):
                if listener is not sender:
                    listener.hear(frame)

    def _tick(self):
        self.clock.after(0.01, self._tick)
        for device in self.devices:
            device.tick(self)


def serve(clock, keys, hub=None, equip=lambda served, resources: None):
    """Start what `cellrig bmu serve` does, with a scenario's keys. Give what `equip` gives."""
    resources = ExitStack()
    link = Buses(resources).open("bmu", BusSection(**hub.join()), "status") if hub else None
    served = ServedBmu(read_scenario(keys), link)
    equipped = equip(served, resources)

    def work():
        with resources:
            served.serve(lambda: None, lambda _: None)

    clock.start(work)
    clock.sleep(0.0237)  # out of step with the run
    return equipped
