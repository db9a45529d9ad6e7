"""`bmu serve` as a SCPI instrument: any profile's commands, acting on the virtual BMU and its cell."""

import math
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, closing

from emulator.bench.scpi.line_server import LineServer
from emulator.bench.scpi.session import parse_number
from emulator.bmu.controller import Bmu
from emulator.bus.bmu_messages import MODE_ALL_PHASES, MODE_OFF, STATE_FAULT
from emulator.scenario.instrument import CHARGE, CURRENT, DISCHARGE, LIMITS, Command, Instrument
from vehicle_models.units import TICK_S

_MOST_ERRORS = 20
# A voltage source with one current limit turns round when its voltage is this far on the cell's other side.
_TURN_V = 0.005
_NO_LIMIT_V = {CHARGE: math.inf, DISCHARGE: 0.0}


class StandIn:
    """It keeps every setting that the profile names, clamps at its rating, and has its trips and its watchdog."""

    def __init__(self, profile: Instrument, bmu: Bmu, rating_a: float) -> None:
        self.profile, self._status = profile, bmu.status
        self._rating_a = min(rating_a, profile.max_current_a or math.inf)
        self.on, self.silent_s, self._way = False, math.inf, min(profile.drive)
        lists = (
            profile.first,
            profile.remote,
            profile.clear,
            profile.setup,
            profile.on,
            profile.off,
            profile.release,
        )
        self._commands = [command for one in (*lists, *profile.drive.values()) for command in one]
        self._numbers: dict[str, float] = {}
        self._words: dict[str, str] = {}
        self._errors, self._selected, self._watching = deque[str](maxlen=_MOST_ERRORS), "", False

    def answer(self, line: str) -> str | None:
        self.silent_s, text = 0.0, _plain(line)
        reply = self._reply(text) if "?" in text else self._obey(text)
        if reply is None:
            self._errors.append('-113,"Undefined header"')
        return reply or None

    def tick(self) -> tuple[float, float]:
        """Give the current that it drives, and the voltage that limits it."""
        self.silent_s += TICK_S
        voltage_v = self._status.voltage_v
        is_late = self._watching and self.silent_s > self._setting("watchdog_s", math.inf)
        is_within = (
            self._setting("under_voltage_v", 0.0) <= voltage_v <= self._setting("over_voltage_v", math.inf)
        )
        self.on &= bool(is_within and not is_late and self._status.state != STATE_FAULT)
        if -self._way in self.profile.drive:
            here_a, there_a = self._size_a(self._way), self._size_a(-self._way)
            is_past = self._way * (self._limit_v(self._way) - voltage_v) > _TURN_V
            self._way *= -1 if there_a and (not here_a or is_past) else 1
        return self.on * self._way * self._size_a(self._way), self._limit_v(self._way)

    def _setting(self, name: str, default: float, way: int | None = None) -> float:
        commands = self.profile.setup if way is None else self.profile.drive[way]
        for command in commands:
            if command.value_name == name and command.header in self._numbers:
                return command.sign * self._numbers[command.header]
        return default

    def _size_a(self, way: int) -> float:
        return max(self._setting(CURRENT, 0.0, way), 0.0)

    def _limit_v(self, way: int) -> float:
        return self._setting(LIMITS[way], _NO_LIMIT_V[way], way)

    def _obey(self, text: str) -> str | None:
        profile = self.profile
        if text in map(_plain, (*profile.read.voltage_v, *profile.read.current_a)):
            self._selected = text
            return ""
        for command in self._commands:
            if self._takes_number(command, text) or (command.send and text == _plain(command.send)):
                self._words[command.header] = command.expect
                self.on = (self.on or command is profile.on[-1]) and text != _plain(profile.off[0].send)
                self._watching |= command.value_name == "watchdog_s"
                self._watching &= command not in profile.release
                return ""
        return None

    def _takes_number(self, command: Command, text: str) -> bool:
        header, after = _plain(command.header), _plain(command.send.partition("}")[2])
        if not (command.value_name and text.startswith(header)):
            return False
        try:
            number = parse_number(text.removeprefix(header).removesuffix(after))
        except ValueError:
            return False
        most = self._rating_a if command.value_name == CURRENT else math.inf
        self._numbers[command.header] = min(max(number, -most), most)
        return True

    def _reply(self, text: str) -> str | None:
        profile, read = self.profile, self.profile.read
        current_a = profile.sign * self._status.current_a if self.on else 0.0
        for messages, value in ((read.voltage_v, self._status.voltage_v), (read.current_a, current_a)):
            if text == _plain(messages[-1]) and (
                len(messages) == 1 or self._selected == _plain(messages[-2])
            ):
                return f"{value if self.on or not profile.blind_when_off else 0:z.4f}"
        if text == _plain(read.errors):
            return self._errors.popleft() if self._errors else '0,"No error"'
        identity = f"cellrig,stand-in for {' '.join(profile.identity) or 'an instrument'},0,0"
        fixed = {"*IDN?": identity, read.output: str(int(self.on)), read.status: "0", read.done: "1"}
        for command in self._commands:
            word = self._words.get(command.header, command.expect)
            fixed.setdefault(
                command.ask, f"{self._numbers.get(command.header, 0):g}" if command.value_name else word
            )
        return next((reply for query, reply in fixed.items() if _plain(query) == text), None)


class ServedInstruments:
    """Serves one instrument, or a supply and a load, and commands the virtual BMU by what they are set to."""

    def __init__(
        self,
        profiles: Sequence[Instrument],
        ports: Sequence[int],
        bmu: Bmu,
        rating_a: float,
        resources: ExitStack,
    ) -> None:
        self._bmu, self._instruments = bmu, [StandIn(profile, bmu, rating_a) for profile in profiles]
        self._servers = [
            resources.enter_context(closing(LineServer(port, one.answer, line.send_end, line.reply_end)))
            for one, port in zip(self._instruments, ports, strict=False)
            for line in [one.profile.line]
        ]
        self.title = " with ".join(
            f"{profile.name} at {server.resource}"
            for profile, server in zip(profiles, self._servers, strict=True)
        )

    def tick(self) -> None:
        for server in self._servers:
            server.poll()
        driven, command = [one.tick() for one in self._instruments], self._bmu.command
        command.mode = MODE_ALL_PHASES if any(one.on for one in self._instruments) else MODE_OFF
        command.current_a = current_a = sum(one_a for one_a, _ in driven)
        limit_v = max(driven, key=lambda pair: pair[0] * current_a)[1]
        command.min_voltage_v, command.max_voltage_v = (
            (limit_v, math.inf) if current_a > 0 else (0.0, limit_v)
        )
        command.counter, self._bmu.command_age_ticks = 0, 0


def _plain(text: str) -> str:
    return " ".join(text.upper().split()).removeprefix(":")
