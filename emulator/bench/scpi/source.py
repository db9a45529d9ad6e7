"""What charges and discharges the cell: one instrument, or a supply and a load of which only one is ever on.

Every call waits for the instruments, and may raise InstrumentError.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial

from emulator.bench.scpi.device import Device, Refusal, Values
from emulator.bench.scpi.session import InstrumentError, instrument_lock
from emulator.errors import RunWarning
from emulator.scenario.instrument import CHARGE, CURRENT, DISCHARGE, Instrument

_RELAY_S, _HALVINGS = 0.3, 8
_UNDER_PRESENT = 0.95


class Source:
    def __init__(self, instruments: Sequence[Instrument], zero_a: float, rating_a: float = math.inf) -> None:
        self.devices = [Device(one, zero_a) for one in instruments]
        self.by_way = {way: device for device in self.devices for way in device.profile.drive}
        self.ratings_a = dict.fromkeys(self.by_way, rating_a)
        """The most that can be set in each direction, as far as that is known."""
        self.active: Device | None = None
        """The one that has been switched on."""
        self.way = CHARGE
        self.on_set: Callable[[float], None] = lambda current_a: None
        """Told of each current at the moment it is set."""
        self._zero_a, self._last_v = zero_a, 0.0
        self._values: dict[str, float] = {}
        self._proven_a = dict.fromkeys(self.by_way, 0.0)
        self._unconfirmed, self._just_on = list(self.devices), False
        self._voltmeter: Device | None = None
        self._just_off: Device | None = None
        self._checks = self._each_check()

    def close(self) -> None:
        for device in self.devices:
            device.session.close()

    def look(self) -> tuple[float, float]:
        """Make the instruments harmless without taking control, and give the voltage and current as they are."""
        self.active = self._just_off = None
        for device in self.devices:
            device.identify()
            for command in device.profile.first:
                device.write(command.send)
        return self.voltage_v(), self.current_a()

    def prepare(self, values: Values, after_loss: bool) -> None:
        """Take control, and arm all that the instruments have, with their outputs off."""
        self._values = {**values, CURRENT: 0.0}
        if 0 < _UNDER_PRESENT * self._last_v < values["under_voltage_v"]:  # or was the reply garbled?
            self._last_v = max(self._last_v, self.voltage_v())
        if self._last_v:  # a cell that is under its limit may be brought back
            self._values["under_voltage_v"] = min(values["under_voltage_v"], _UNDER_PRESENT * self._last_v)
        for device in self.devices:
            profile, device.sent = device.profile, {}
            device.status()
            device.errors()
            device.set_up(profile.first + profile.remote, {})
            self._switch_off(device)
            self._confirm_off(device)
            for command in profile.clear if after_loss else ():
                device.write(command.send)
            self._raise_faults(device, device.status())
            device.errors()
            device.set_up(profile.setup, self._values)
            for way in sorted(profile.drive, reverse=True):
                zero = self._with_current(device, 0.0)
                device.set_up(tuple(one for one in profile.drive[way] if not device.holds(one, zero)), zero)
            self._warn_of(device)
        self.way, self._proven_a = CHARGE, dict.fromkeys(self.by_way, 0.0)

    def try_rating(self, way: int, wanted_a: float) -> None:
        """Find out whether a current can be set, while the output is known to be off."""
        device = self.by_way[way]
        command, taken_a, refused_a = device.profile.current_command(way), 0.0, math.inf
        if device.is_on() is not False or not command.ask or command.ask in device.unanswered:
            return
        trial_a = wanted_a = min(wanted_a, self.ratings_a[way])
        for _ in range(_HALVINGS):
            device.send(command, self._with_current(device, trial_a))
            errors, held_a = device.errors(), device.read_back(command) or 0.0
            is_taken = held_a >= trial_a - device.tolerance(command, trial_a)
            is_clamped = not is_taken and held_a > taken_a + device.tolerance(command, taken_a)
            taken_a, refused_a = (trial_a, refused_a) if is_taken else (max(held_a, taken_a), trial_a)
            if taken_a == wanted_a or is_clamped or not (errors or is_taken):
                break
            trial_a = (taken_a + refused_a) / 2 if taken_a else refused_a / 4
        device.set_up((command,), self._with_current(device, 0.0))
        self._proven_a[way] = taken_a
        if self._zero_a < taken_a < wanted_a:
            self.ratings_a[way] = taken_a

    def drive(self, current_a: float, limits: Values) -> None:
        way = int(math.copysign(1, current_a)) if current_a else self.way
        device = self.by_way[way]
        if way != self.way:
            self._leave_way()
            self.way = way
        self._values |= {**limits, CURRENT: abs(current_a)}
        values = self._with_current(device, abs(current_a))
        *settings, current = device.profile.drive[way]
        for command in settings:
            if not device.holds(command, values):
                device.set_checked(command, values)
        if self.active is not device:
            for other in self.devices if current_a else ():
                if other is not device:
                    self._confirm_off(other)
        if not device.holds(current, values):
            device.send(current, values)
        if self.active is not device and (current_a or device.profile.blind_when_off):
            self.active, self._just_on = device, True
            self._unconfirmed = []
            for command in device.profile.on:
                device.write(command.send)
        self.on_set(current_a)

    def break_current(self) -> None:
        """Stop the current, as a change of direction begins."""
        device = self.by_way[self.way]
        command, zero = device.profile.current_command(self.way), self._with_current(device, 0.0)
        if len(self.devices) > 1:
            if self.active:
                self._switch_off(device)
        elif not device.holds(command, zero):
            device.send(command, zero)
            self.on_set(0.0)

    def rest(self) -> None:
        """Stop the current by the shortest way. An instrument that is blind when off stays on, at its least."""
        if self.by_way[self.way].profile.blind_when_off:
            self.drive(0.0, {})
        elif self.active:
            self._switch_off(self.active)

    def stop(self, anew: bool) -> None:
        """Send Off to every instrument, whatever the others do. `anew` takes control first."""
        failures = []
        for device in sorted(self.devices, key=lambda device: device is not self.active):
            profile, zero = device.profile, self._with_current(device, 0.0)
            try:
                for command in (profile.first + profile.remote if anew else ()) + profile.off:
                    device.send(command, {})
                for way in profile.drive:
                    device.send(profile.current_command(way), zero)
            except InstrumentError as error:
                failures.append(error)
        self.active, self._just_off, self._unconfirmed = None, None, list(self.devices)
        self.on_set(0.0)
        if failures:
            raise failures[0]

    def is_off(self) -> bool:
        """Whether no instrument says that it is on."""
        return not any(device.is_on() for device in self.devices)

    def release(self) -> None:
        for device in self.devices:
            for command in device.profile.release:
                device.write(command.send)
            device.errors()

    def voltage_v(self) -> float:
        """A load measures the cell even while it is off, and most supplies do not."""
        load = self.by_way[DISCHARGE]
        if self._voltmeter is None:
            usable = len(self.devices) == 1 or load.answers(load.profile.read.voltage_v)
            self._voltmeter = load if usable else self.by_way[CHARGE]
        if not self._is_blind(self._voltmeter):
            self._last_v = self._voltmeter.voltage_v()
        return self._last_v

    def own_voltage_v(self) -> float:
        """Give what the instrument that is on measures, which is what it holds its limit by."""
        return (
            self._last_v
            if self.active in (None, self._voltmeter) or not self.active
            else self.active.voltage_v()
        )

    def current_a(self) -> float:
        """With none switched on it is the largest, so that a current between the two cannot hide."""
        device, self._just_off = self.active or self._just_off, None
        if device:
            return device.current_a()
        return max((device.idle_current_a() for device in self.devices), key=abs)

    def distrust(self) -> None:
        for device in self.devices:
            device.session.distrust()

    def check_changes(self) -> None:
        """Read back what the last `drive` or `rest` did, as far as that has not been seen to work before."""
        for device in self._unconfirmed[:]:
            self._confirm_off(device)
        if self._just_on and self.active:
            self._check_output(self.active)
            self._just_on = False
        if self.active and self._values[CURRENT] > self._proven_a[self.way]:
            self._check_current(self.active)

    def check_next(self) -> None:
        """Do one of the checks that take turns."""
        next(self._checks)()

    def check_all(self) -> None:
        """Look for the cause of a current that is not as set."""
        for device in self.devices:
            self._check_output(device)
            self._check_errors(device)
        if self.active:
            self._check_current(self.active)

    def _each_check(self) -> Iterator[Callable[[], None]]:
        while True:
            for device in self.devices:
                yield partial(self._check_output, device)
                yield partial(self._check_errors, device)
            yield self._check_limits

    def _check_output(self, device: Device) -> None:
        wanted = device is self.active
        if device.wait_for_output(wanted, _RELAY_S if wanted and self._just_on else 0.0) is not (not wanted):
            return
        if not wanted:
            raise Refusal(f"{device.profile} is on, though it was switched off. Check who else controls it.")
        status = device.status()
        said = [*device.faults(status), *device.errors(), *([f"status {status}"] if status else [])]
        raise Refusal(
            f"{device.profile} has its output off, though it was switched on{': ' if said else ''}"
            f"{'; '.join(said)}. Look at its panel for a protection that has tripped, and clear it there."
        )

    def _check_errors(self, device: Device) -> None:
        status = device.status()
        self._raise_faults(device, status)
        if errors := device.errors():
            raise Refusal(
                f"{device.profile} reports the error {errors[0]}. Look at its panel, and at the profile."
            )

    def _check_limits(self) -> None:
        device = self.by_way[self.way]
        for command in device.profile.drive[self.way][:-1] if self.active else ():
            if device.mismatch(command, self._values):
                device.set_checked(command, self._values)

    def _check_current(self, device: Device) -> None:
        command, size_a = device.profile.current_command(self.way), self._values[CURRENT]
        values = self._with_current(device, size_a)
        if device.mismatch(command, values):
            device.send(command, values)
            errors, held_a = device.errors(), device.read_back(command) or 0.0
            if abs(held_a - size_a) > device.tolerance(command, size_a):
                if errors or not self._zero_a < held_a < size_a:
                    raise Refusal(
                        f"{device.profile} does not take {command.text(values)}: {(errors or ['it'])[0]} reads back "
                        f"{held_a:g} A. If that is over its rating, give max_current_a in the bench file's [bmu]."
                    )
                self.ratings_a[self.way] = size_a = self._values[CURRENT] = held_a
        self._proven_a[self.way] = max(size_a, self._proven_a[self.way])

    def _raise_faults(self, device: Device, status: int) -> None:
        if faults := device.faults(status):
            raise Refusal(f"{device.profile} reports {' and '.join(faults)}. Check the leads and its panel.")

    def _leave_way(self) -> None:
        """A second set value must be seen at zero. One that both directions share is read back in its turn."""
        self.break_current()
        device = self.by_way[self.way]
        command, zero = device.profile.current_command(self.way), self._with_current(device, 0.0)
        others = {one.header for one in device.profile.drive.get(-self.way, ())}
        if others and command.header not in others and device.mismatch(command, zero):
            device.set_checked(command, zero)

    def _switch_off(self, device: Device) -> None:
        for command in device.profile.off:
            device.write(command.send)
        self._unconfirmed += [] if device in self._unconfirmed else [device]
        self.active, self._just_off = None, self.active
        self.on_set(0.0)

    def _confirm_off(self, device: Device) -> None:
        for tries_left in (True, True, False):
            state = device.wait_for_output(False, _RELAY_S)
            if state is False or (state is None and self._falls_to_zero(device)):
                with suppress(ValueError):
                    self._unconfirmed.remove(device)
                return
            if tries_left:
                self._switch_off(device)
        raise Refusal(f"{device.profile} stays on, though it is told to switch off. Check the profile's off.")

    def _falls_to_zero(self, device: Device) -> bool:
        """A reading may be some tenths of a second old."""
        give_up_s = time.perf_counter() + _RELAY_S
        while (flows := abs(device.idle_current_a()) > self._zero_a) and time.perf_counter() < give_up_s:
            time.sleep(0.02)
        return not flows

    def _is_blind(self, device: Device) -> bool:
        return device.profile.blind_when_off and device is not self.active and not device.is_on()

    def _with_current(self, device: Device, size_a: float) -> Values:
        return self._values | {CURRENT: max(size_a, device.profile.least_current_a)}

    def _warn_of(self, device: Device) -> None:
        profile = device.profile
        if not profile.fits(identity := device.session.identity):
            device.warnings.append(other_identity(profile, identity))
        if missing := sorted(device.unanswered - {profile.read.status, profile.read.done}):
            said = f"{profile} does not answer {', '.join(missing)}, so that is not checked. Check it at the panel."
            device.warnings.append(RunWarning("not-read-back", said))


def locked_source(
    instruments: Sequence[Instrument], zero_a: float, rating_a: float, resources: ExitStack
) -> Source:
    """Hold all the instruments against other commands, for as long as `resources`. None is opened yet."""
    for instrument in instruments:
        resources.enter_context(instrument_lock(instrument.line))
    return resources.enter_context(closing(Source(instruments, zero_a, rating_a)))


def other_identity(profile: Instrument, identity: str) -> RunWarning:
    return RunWarning(
        "other-instrument",
        f"{profile.line.resource} calls itself {identity[:100]!a}, which does not match the profile {profile.name}: "
        f"that is for {' or '.join(profile.identity)}. Check the resource and the profile.",
    )
