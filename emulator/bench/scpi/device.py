"""One instrument, spoken to as its profile says. Nothing that is set is believed before it is read back."""

import re
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TypeVar

from emulator.bench.scpi.session import BadReply, InstrumentError, NoReply, Session, parse_number
from emulator.errors import RunWarning
from emulator.scenario.instrument import CURRENT, Command, Commands, Instrument

Value = TypeVar("Value")
Values = Mapping[str, float]

_TRIES, _MOST_ERRORS = 3, 20
_SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}
# How far a read-back may be off, for the instrument's resolution.
_VOLTAGE_SHARE, _LEAST_V, _CURRENT_SHARE, _LEAST_A = 0.003, 0.006, 0.01, 0.011
# A query that timed out and was followed by another leaves one of these.
_QUERY_ERRORS = range(-499, -399)


class Refusal(InstrumentError):
    """The instrument answers, but does not do as it is told."""

    cause_code = "bmu-fault"


class Device:
    def __init__(self, instrument: Instrument, zero_a: float) -> None:
        self.profile, self.session = instrument, Session(instrument.line)
        self.warnings = deque[RunWarning]()
        self.before_message: Callable[[], None] = lambda: None
        """May raise, to let something more urgent go first."""
        self.unanswered: set[str] = set()
        """Queries that this instrument turned out not to have."""
        self.sent: dict[str, str] = {}
        """The last text of each setting."""
        self._answered: set[str] = set()
        self._reads_when_off: bool | None = None
        self._step_a = max(zero_a / 4, _LEAST_A)

    def identify(self) -> str:
        self.before_message()
        return self.session.identify()

    def write(self, text: str) -> None:
        if text:
            self.before_message()
            self.session.write(text)
            if done := self.profile.read.done:
                self._ask_if_known(done, parse_number)

    def send(self, command: Command, values: Values) -> None:
        """Write a setting. If that fails, it is not known what the instrument holds."""
        self.sent.pop(command.header, None)
        self.write(text := command.text(values))
        self.sent[command.header] = text

    def holds(self, command: Command, values: Values) -> bool:
        return self.sent.get(command.header) == command.text(values)

    def set_up(self, commands: Commands, values: Values) -> None:
        """Send each command, look for errors and read it back. Raises Refusal unless it is optional."""
        for command in commands:
            try:
                self.set_checked(command, values, with_errors=True)
            except Refusal as refusal:
                if not command.optional:
                    raise
                self.warnings.append(
                    RunWarning("instrument-setting", f"{refusal} The run goes on without it.")
                )

    def set_checked(self, command: Command, values: Values, with_errors: bool = False) -> None:
        """Twice if need be, because a command may be garbled on its way."""
        for _ in range(2):
            self.send(command, values)
            sent = self.sent.pop(command.header)
            errors = self.errors() if with_errors else []
            if not (wrong := f"gives the error {errors[0]}" if errors else self.mismatch(command, values)):
                self.sent[command.header] = sent
                return
        raise Refusal(
            f"{self.profile} does not take {sent or 'SCPI commands'}: it {wrong}. "
            "Check the profile, and the instrument's own limits and settings."
        )

    def mismatch(self, command: Command, values: Values) -> str | None:
        """Read a setting back, and tell how it differs."""
        if command.value_name:
            held, wanted = self.read_back(command), values[command.value_name]
            same = held is None or abs(held - wanted) <= self.tolerance(command, wanted)
            return None if same else f"reads back {command.sign * (held or 0):g}"
        reply = self._ask_if_known(command.ask, _word)
        return (
            None
            if reply is None or _is_same_word(reply, command.expect)
            else f"answers {command.ask} with {reply}"
        )

    def read_back(self, command: Command) -> float | None:
        unit = command.value_name.rpartition("_")[2]
        held = self._ask_if_known(command.ask, partial(parse_number, unit=unit))
        return None if held is None else command.sign * held

    def tolerance(self, command: Command, value: float) -> float:
        if command.value_name == CURRENT:
            return _CURRENT_SHARE * value + self._step_a
        return max(_VOLTAGE_SHARE * value, _LEAST_V)

    def voltage_v(self) -> float:
        return self._measure(self.profile.read.voltage_v, "V")

    def current_a(self) -> float:
        return self.profile.sign * self._measure(self.profile.read.current_a, "A")

    def idle_current_a(self) -> float:
        """Give the current while it is not known to be on. One that is blind when off may then refuse to measure."""
        if self.profile.blind_when_off and not (is_on := self.is_on()):
            if self._reads_when_off is None or is_on is None:  # one that cannot be asked may be on by now
                self._reads_when_off = self.answers(self.profile.read.current_a)
            if not self._reads_when_off:
                return 0.0
        return self.current_a()

    def answers(self, messages: tuple[str, ...]) -> bool:
        """Whether it gives a reading, as it now stands."""
        for text in messages[:-1]:
            self.write(text)
        return self._try(messages[-1], parse_number) is not None

    def is_on(self) -> bool | None:
        """None if it cannot be asked."""
        return self._ask_if_known(self.profile.read.output, _switch)

    def status(self) -> int:
        return int(self._ask_if_known(self.profile.read.status, parse_number) or 0)

    def faults(self, status: int) -> list[str]:
        return [name for bit, name in self.profile.status_faults.items() if status & bit]

    def errors(self) -> list[str]:
        """Empty its error queue."""
        found = []
        for _ in range(_MOST_ERRORS):
            code, text = self._ask_if_known(self.profile.read.errors, _error) or (0, "")
            if not code:
                break
            found += [] if code in _QUERY_ERRORS else [text]
        if found:  # some answer a bad command too, which would shift all later replies
            self.session.distrust()
        return found

    def _measure(self, messages: tuple[str, ...], unit: str) -> float:
        for text in messages[:-1]:
            self.write(text)
        return self._ask(messages[-1], partial(parse_number, unit=unit))

    def _ask(self, query: str, parse: Callable[[str], Value], tries: int = _TRIES) -> Value:
        for _ in range(tries - 1):
            with suppress(NoReply, BadReply):
                return self._ask_once(query, parse)
        return self._ask_once(query, parse)

    def _ask_once(self, query: str, parse: Callable[[str], Value]) -> Value:
        self.before_message()
        reply = self.session.ask(query)
        try:
            return parse(reply)
        except ValueError:
            raise self.session.bad_reply(query, reply) from None

    def _ask_if_known(self, query: str, parse: Callable[[str], Value]) -> Value | None:
        """A profile's read-backs are mostly guessed from its commands, so the first use finds out."""
        if not query or query in self.unanswered:
            return None
        if query in self._answered:
            return self._ask(query, parse)
        value = self._try(query, parse)
        (self.unanswered if value is None else self._answered).add(query)
        return value

    def _try(self, query: str, parse: Callable[[str], Value]) -> Value | None:
        for _ in range(2):
            with suppress(NoReply, BadReply):
                return self._ask_once(query, parse)
            self.identify()  # raises if it is the link that is silent
            if query not in (self.profile.read.errors, self.profile.read.done) and self.errors():
                break
        return None

    def wait_for_output(self, on: bool, most_s: float) -> bool | None:
        """Give the output's state once it is as wanted, or after the time: a relay takes a moment."""
        give_up_s = time.perf_counter() + most_s
        while (state := self.is_on()) is (not on) and time.perf_counter() < give_up_s:
            time.sleep(0.02)
        return state


def _word(reply: str) -> str:
    if not re.fullmatch(r"[\w.+:]+", word := reply.strip("\"'"), re.ASCII) or word.upper().startswith("ERR"):
        raise ValueError(reply)
    return word.upper()


def _switch(reply: str) -> bool:
    if (word := _word(reply)) not in _SWITCH:
        raise ValueError(reply)
    return _SWITCH[word]


def _is_same_word(reply: str, expected: str) -> bool:
    """SCPI has a short and a long form of each word, and answers ON with 1."""
    expected = expected.upper()
    return _SWITCH.get(reply) is _SWITCH[expected] if expected in _SWITCH else reply.startswith(expected)


def _error(reply: str) -> tuple[int, str]:
    if found := re.match(r"[-+]?\d+(?=$|\s*[,:\"]|\s+[A-Za-z]{2})", reply):
        return int(found[0]), re.sub(r"[^ -~]", "?", reply[:200])
    if "no error" in reply.lower():
        return 0, ""
    raise ValueError(reply)
