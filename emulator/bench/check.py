"""What is on each bus of a bench, and what a run would miss. No current is ever commanded."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from typing import cast

from cantools.j1939 import pgn_from_frame_id

from emulator.bench.device_feedback import DeviceFeedback
from emulator.bench.device_link import DeviceLink
from emulator.bench.findings import BusFindings, Sender, stop_current
from emulator.bench.lab.check import check_lab
from emulator.bench.scpi.check import check_instruments
from emulator.bench.snapshots import state_name
from emulator.bus.bmu_messages import (
    COMMAND_TIMEOUT,
    STATE_FAULT,
    BmuCommand,
    BmuConditions,
    BmuStatus,
    MessageCodec,
)
from emulator.bus.buses import Buses
from emulator.bus.can_link import CanLink
from emulator.bus.dbc import bundled_dbc, can_id_of
from emulator.bus.e2e import COUNTER_VALUES
from emulator.bus.frames import EXTENDED, Frame, id_digits
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.scenario.bench import Bench
from emulator.scenario.device import DeviceProfile
from emulator.scenario.scenario import Scenario
from emulator.world.off import OffWatch
from vehicle_models.units import TICK_S, TICK_US

LISTEN_S = 2.0
# What an adapter had queued before it was opened says nothing of the bus as it is now.
_BACKLOG_S = 0.4
_ASK_TICKS = 100
_SILENT = "Nothing was heard. Check the power, the wiring, both 120 Ω terminators and the bit rate."

Heard = list[tuple[float, Frame]]


def check_bench(bench: Bench, scenario: Scenario) -> Iterator[BusFindings]:
    """`scenario` says how the truck's frames are read, and what current counts as zero."""
    with ExitStack() as resources:
        buses = Buses(resources)
        links = {"bmu": buses.open("bmu", bench.bmu, bench.commands)} if bench.bmu.interface else {}
        links |= {"truck": buses.open("truck", bench.truck, "", bench.listens)} if bench.truck else {}
        heard: dict[str, Heard] = {role: [] for role in links}
        time.sleep(_BACKLOG_S if links else 0)
        for role, link in links.items():
            link.receive()
            link.traffic.restart()
            link.taps.append(lambda time_s, frame, log=heard[role]: log.append((time_s, frame)))  # type: ignore[misc]
        time.sleep(LISTEN_S if links else 0)
        found = {role: _overview(role, link, heard[role][:], bench.profile) for role, link in links.items()}
        if "bmu" in links:
            _check_bmu(found["bmu"], links["bmu"], bench, scenario.current_floor_a)
    if bench.listens:
        found["truck"].facts += map(str, filter(None, [links["truck"].adapter.silence_warning()]))
        _check_truck(found["truck"], heard["truck"], scenario)
    elif bench.truck is not None:
        found["truck"].facts.append("A run sends the truck model's frames here.")
    yield from found.values()
    yield from check_instruments(bench, scenario)
    yield from check_lab(bench, scenario)


def _overview(role: str, link: CanLink, heard: Heard, profile: DeviceProfile | None) -> BusFindings:
    traffic = link.traffic.figures()
    found = BusFindings(
        f"{'BMU' if role == 'bmu' else 'Truck'} bus, {link.name}: {traffic['load_pct']:.1f} % load"
    )
    names = {can_id_of(message): message.name for message in bundled_dbc("bmu").messages}
    if profile:
        names |= {m.page[0]: m.message.name for m in (*profile.command.values(), *profile.feedback.values())}
    truck_names = {_pgn(can_id_of(message)): message.name for message in bundled_dbc("truck").messages}
    for can_id, count in sorted(Counter(frame.can_id for _, frame in heard).items()):
        name = names.get(can_id) or truck_names.get(_pgn(can_id), "")
        found.senders.append(Sender(id_digits(can_id), name, count / LISTEN_S))
    if link.dead or link.bus_off:
        found.problems.append(link.death)
    elif traffic["errors"]:
        found.facts.append(
            f"{traffic['errors']} errors were seen. If they go on, check bit rate and terminators."
        )
    return found


def _pgn(can_id: int) -> int | None:
    return pgn_from_frame_id(can_id ^ EXTENDED) if can_id & EXTENDED else None  # type: ignore[no-untyped-call]


def _check_bmu(found: BusFindings, link: CanLink, bench: Bench, zero_a: float) -> None:
    profile, frames, asker = bench.profile, link.receive(), _Asker(link, bench.profile)
    command_ids = (
        {m.page[0] for m in profile.command.values()} if profile else {MessageCodec(BmuCommand).can_id}
    )
    answer_id = profile.feedback["current_a"].page[0] if profile else MessageCodec(BmuStatus).can_id
    ids = {frame.can_id for frame in frames}
    if ids & command_ids:
        found.problems.append("Something else sends commands on this bus. Stop it before a run.")
    elif answer_id not in ids and not link.dead:
        frames += asker.ask()
        if any(frame.can_id == answer_id for frame in frames):
            found.facts.append("The BMU answers only when it is spoken to.")
    if not frames:
        found.problems.append(_SILENT)
    elif profile is None:
        _check_status(found, frames, bench.bmu.assumed_temperature_c is None and not bench.lab.thermometer)
    else:
        _check_device(found, frames, profile)
    # Beside another controller, Off would only fight its commands.
    if not ids & command_ids and (currents_a := asker.currents_a(frames)):
        _stop_current(found, asker, max(currents_a[:1] + currents_a[-1:], key=abs), zero_a, bench)
    asker.leave()


class _Asker:
    """Commands Off, which makes a BMU answer. Another tester gets its connect sequence, and its stop sequence."""

    def __init__(self, link: CanLink, profile: DeviceProfile | None) -> None:
        self._link, self._profile = link, profile
        self._device = DeviceLink(link, profile) if profile else None
        self._off, self._status, self._ticks = MessageCodec(BmuCommand), MessageCodec(BmuStatus), 0

    def ask(self) -> list[Frame]:
        for _ in range(_ASK_TICKS if not self._profile or self._profile.connect else 0):
            self.command_off()
        self._play()
        return self._link.receive()

    def leave(self) -> None:
        if self._device and self._ticks:
            self.switch_off()
            self.let_go()
            self._play()

    def command_off(self) -> None:
        self._off.record.counter, self._ticks = self._ticks % COUNTER_VALUES, self._ticks + 1
        (self._device or self._link).send(self._off.encode())
        time.sleep(TICK_S)

    def currents_a(self, frames: list[Frame] | None = None) -> list[float]:
        """Give the fresh readings among some frames, by default those that have just come."""
        frames = self._link.receive() if frames is None else frames
        if self._device:
            frames = [ours for frame in frames for ours in self._device.feedback.hear(frame)]
        status, found = cast(BmuStatus, self._status.record), []
        for frame in frames:
            counter = status.counter
            if (
                frame.can_id == self._status.can_id
                and self._status.decode(frame)
                and status.counter != counter
            ):
                found.append(float(status.current_a))
        return found

    def switch_off(self, again: bool = False) -> None:
        if again:
            self._link.revive()
        if self._device:
            self._device.sender.switch_off(again)

    def let_go(self) -> None:
        if self._device:
            self._device.sender.let_go()

    @property
    def busy(self) -> bool:
        return self._device is not None and self._device.sender.busy

    def _play(self) -> None:
        while self.busy:
            self.command_off()


def _stop_current(found: BusFindings, asker: _Asker, current_a: float, zero_a: float, bench: Bench) -> None:
    if abs(current_a) <= zero_a:
        return
    period_s = bench.profile.feedback_period_s if bench.profile else TICK_S
    watch = OffWatch(asker, zero_a, period_s, in_touch=False)

    def cycle() -> list[float]:
        asker.command_off()
        return asker.currents_a()

    stop_current(found, current_a, watch, cycle, bench)


def _check_device(found: BusFindings, frames: list[Frame], profile: DeviceProfile) -> None:
    feedback = DeviceFeedback(profile, lambda: 0.0)
    ours = [translated for frame in frames for translated in feedback.hear(frame)]
    missing = {key: source for key, source in profile.feedback.items() if key not in feedback.values}
    found.problems += feedback.complaints.values()
    for key, source in missing.items():
        if source.page[0] not in feedback.complaints:
            found.problems.append(f"{source.message.name}.{source.signal.name}, for {key}, did not arrive.")
    if not missing:
        _check_status(found, ours, needs_temperature=False)


def _check_status(found: BusFindings, frames: list[Frame], needs_temperature: bool) -> None:
    latest, warmth = MessageCodec(BmuStatus), MessageCodec(BmuConditions)
    statuses = [frame for frame in frames if frame.can_id == latest.can_id]
    counters = [latest.record.counter for frame in statuses if latest.decode(frame)]
    if not statuses:
        found.problems.append("BmuStatus did not arrive. For a tester with frames of its own, add a profile.")
        return
    if corrupt := len(statuses) - len(counters):
        found.problems.append(f"{corrupt} of {len(statuses)} BmuStatus frames have a wrong CRC or length.")
    if len(counters) > 1 and len(set(counters)) == 1:
        found.problems.append("The counter in BmuStatus does not count.")
    if counters:
        _tell_status(found, cast(BmuStatus, latest.record))
    if [frame for frame in frames if frame.can_id == warmth.can_id and warmth.decode(frame)]:
        found.facts.append(f"The cell is at {cast(BmuConditions, warmth.record).cell_temperature_c:.1f} °C.")
    elif needs_temperature:
        found.problems.append(
            "BmuConditions did not arrive. If the BMU measures no temperature, set assumed_temperature_c."
        )


def _tell_status(found: BusFindings, status: BmuStatus) -> None:
    found.facts.append(f"The BMU measures {status.voltage_v:.3f} V and {status.current_a:z.2f} A.")
    if status.state == STATE_FAULT and status.fault != COMMAND_TIMEOUT:
        found.problems.append(f"The BMU reports a {state_name(status)}.")


def _check_truck(found: BusFindings, heard: Heard, scenario: Scenario) -> None:
    if not heard:
        found.problems.append(f"{_SILENT} A truck needs its ignition on.")
        return
    receiver, time_us = TruckReceiver(scenario.settings.truck, scenario.signal_map), 0
    for time_s, frame in heard:
        while time_us < (time_s - heard[0][0]) * 1e6:
            receiver.tick(time_us)
            time_us += TICK_US
        receiver.hear(frame, time_us)
    receiver.tick(time_us)
    if not receiver.has_heard_a_truck():
        found.problems.append("No truck signals were found. A vehicle without J1939 needs a signal map.")
        return
    signals = receiver.signals
    found.facts += receiver.notes()
    if signals.usable:
        found.facts.append(
            f"The truck does {signals.speed_kmh:.1f} km/h, accelerator at {signals.accelerator_pct:.0f} %."
        )
    else:
        found.problems.append("A signal that the hybrid needs is missing, so it would ask for no current.")
