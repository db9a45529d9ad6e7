"""A tester behind a device profile, real or simulated: all that the two kinds share."""

from collections.abc import Callable
from functools import partial

from emulator.bench.device_feedback import AssumedTemperature
from emulator.bench.device_link import DeviceLink
from emulator.bench.device_shortcut import Shortcut
from emulator.bus.frames import Frame, Link, id_text
from emulator.bus.stages import Chain
from emulator.bus.wire import Wire, WiredLink
from emulator.errors import RunWarning
from emulator.scenario.device import DeviceProfile
from emulator.scenario.wire_faults import MessageFault
from emulator.world.simulation import Simulation
from emulator.world.stepping.pace import Framed
from emulator.world.stepping.staged_tester import StagedTester
from emulator.world.stops import RunStopped
from emulator.world.tester import Setup, Tester
from vehicle_models.records import as_rows
from vehicle_models.units import TICK_S

_MISSED_PERIODS = 5
_SOFT_START_PERIODS = 75


class Translation:
    """Takes and gives our frames, and exchanges the tester's over `link`. It fits the run to the tester's pace."""

    def __init__(
        self, tester: Tester, setup: Setup, profile: DeviceProfile, link: Link, clock: Callable[[], float]
    ) -> None:
        self.wire, self.profile, self._tester = Wire(), profile, tester
        self._has_warned = False
        self._wired = WiredLink(link, self.wire)
        self.device = DeviceLink(self._wired, profile, clock)
        self._link = with_assumed_temperature(self.device, tester, setup)
        tester.feedback_period_s = profile.feedback_period_s
        settings, silence_s = setup.rig.ecu.safety.settings, _MISSED_PERIODS * profile.feedback_period_s
        settings.feedback_timeout_s = max(settings.feedback_timeout_s, silence_s)
        settings.follow_s = max(settings.follow_s, 2 * silence_s)
        if not profile.limits_voltage:
            settings.follow_s = max(settings.follow_s, _SOFT_START_PERIODS * profile.feedback_period_s)
            said = "This tester is given no voltage limit, so cellrig tapers the current in steps."
            tester.warnings.append(RunWarning("no-voltage-limit", said))

    def attach(self, world: Simulation) -> None:
        """Warn of the first frame that is ignored, unless the scenario spoils frames itself."""
        if not any(isinstance(one.inject.effect, MessageFault) for one in world.scenario.settings.fault):
            world.watchers.append(partial(self._warn_once, world))

    def _warn_once(self, world: Simulation) -> None:
        if (complaint := self.device.feedback.first_complaint) and not self._has_warned:
            self._has_warned = True
            advice = "It was ignored, as others may have been. Correct the profile, or the sender."
            world.warn("frame-ignored", f"The tester's {complaint} {advice}")

    def connect(self) -> None:
        self.device.sender.connect()
        self.device.feedback.forget()

    def command(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._link.send(frame)
        self._wired.send_due()

    def read(self) -> list[Frame]:
        return self._link.receive()

    def explain_silence(self) -> RunStopped | None:
        feedback, said = self.device.feedback, f"The BMU did not answer in {self._tester.answer_s:g} s."
        if complaint := next(iter(feedback.complaints.values()), None):
            return RunStopped(
                "feedback-corrupt", f"{said} Its {complaint} Correct the profile, or the sender."
            )
        if self.wire.heard == set() and not self._tester.abilities.real_cell:
            advice = "If it speaks only when it is spoken to, check the profile's connect sequence."
            return RunStopped("no-answer", f"{said} It sent no frame at all. {advice}")
        if not (self.wire.heard and (missing := feedback.missing())):
            return None
        waited = ", ".join(f"{one.name} in {id_text(one.page[0])}" for one in missing)
        return RunStopped(
            "no-answer",
            f"{said} It sent {self.wire.list_heard()}, but the profile waits for {waited}. "
            "Check the profile's [feedback], its connect sequence and its DBC file.",
        )


def with_assumed_temperature(link: Link, tester: Tester, setup: Setup) -> Link:
    if (assumed_c := setup.bench.bmu.assumed_temperature_c) is None:
        return link
    tester.warn_of_assumed_temperature(assumed_c)
    return AssumedTemperature(link, assumed_c)


class _Mailbox:
    """The link to a simulated tester, which takes and gives a whole tick's frames at once."""

    def __init__(self) -> None:
        self.posted: list[Frame] = []
        self.arrived: list[Frame] = []

    def send(self, frame: Frame) -> None:
        self.posted.append(frame)

    def receive(self) -> list[Frame]:
        return self.arrived


class Translated(StagedTester):
    """Mixed in over a simulated tester, it speaks to that by the bench's profile, in virtual time."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.bench.profile is not None
        self._mailbox, profile = _Mailbox(), setup.bench.profile
        self.translation = Translation(
            self, setup, profile, self._mailbox, lambda: self._shortcut.ticks * TICK_S
        )
        self._is_measured = setup.bench.bmu.assumed_temperature_c is None
        self._shortcut: Shortcut = Shortcut(
            self.translation.device,
            profile,
            setup.rig.plant,
            self._to_tester,
            self._from_tester,
            self._is_free,
        )
        self.translation.wire.before_change = self._shortcut.hand_back
        self._on_its_bus = Chain([self.stage])
        self.stage = Chain([self._shortcut.to_tester, self._on_its_bus, self._shortcut.from_tester])
        faults = as_rows(setup.rig.plant)["faults"]
        self._cuts = faults["power_cut"], faults["wake_up_cut"]
        self._is_enabled = self._is_stopping = self._was_cut = self._awaits_restart = False

    def attach(self, world: Simulation) -> None:
        super().attach(world)
        self.translation.attach(world)

    def take_journal(self, pace: Framed) -> None:
        """Have the run note the frames that the tester gets and sends, in the place of ours."""
        self._on_its_bus.replace([*pace.as_heard.stages, *self._on_its_bus.stages, *pace.as_sent.stages])
        pace.as_heard.replace([])
        pace.as_sent.replace([])

    def connect(self) -> None:
        self._shortcut.hand_back()
        super().connect()
        self._is_enabled = self._is_stopping = False
        self.translation.device.reset()

    def enable(self) -> None:
        self._shortcut.hand_back()
        super().enable()
        self._is_enabled, self._awaits_restart = True, False
        self.translation.device.sender.start()

    def switch_off(self, again: bool = False) -> None:
        """Play the whole stop sequence: a simulated cell needs no confirmed Off."""
        self._shortcut.hand_back()
        sender, self._is_enabled, self._is_stopping = self.translation.device.sender, False, True
        sender.switch_off()
        sender.let_go()
        super().switch_off(again)

    @property
    def busy(self) -> bool:
        return self.translation.device.sender.busy

    def _to_tester(self, frames: list[Frame]) -> list[Frame]:
        self._mailbox.posted = []
        self._follow_power()
        if self._is_stopping or (not frames and self.busy):
            self.translation.device.send_off()
        self.translation.command([] if self._is_stopping else frames)
        return self._mailbox.posted

    def _from_tester(self, frames: list[Frame]) -> list[Frame]:
        self._mailbox.arrived = frames
        return self.translation.read()

    def _is_free(self) -> bool:
        """Whether nothing but the translation needs Python in each tick."""
        wire = self.translation.wire
        is_restarting = self._was_cut or self._awaits_restart
        return self._is_measured and not (wire.needed or wire.after_tick or is_restarting)

    def _follow_power(self) -> None:
        """A tester that has lost its power has forgotten the sequences, so it gets them again once it answers."""
        device, is_cut = self.translation.device, self._cuts[0][0] or self._cuts[1][0]
        if self._was_cut and not is_cut and not self._is_stopping:
            device.reset()
            self._awaits_restart = True
        self._was_cut = is_cut
        if (
            self._awaits_restart
            and self._is_enabled
            and device.feedback.is_complete
            and not device.sender.busy
        ):
            self._awaits_restart = False
            device.sender.start()
