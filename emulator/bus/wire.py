"""The tester's own bus, on which a scenario sends frames, spoils them and reads signals."""

from collections.abc import Callable
from typing import Protocol

from emulator.bus.frames import Frame, Link, id_text

_MOST_LISTED = 12


class Stage(Protocol):
    def pass_on(self, frames: list[Frame], to_tester: bool) -> list[Frame]:
        """Take frames, and give those that go on. It is called at least once a tick for each way."""

    def discard(self, to_tester: bool) -> None:
        """Forget the frames that it holds back."""


class Wire:
    """Stages sit at the ECU's connector, so taps see its frames after them and the tester's before them."""

    def __init__(self) -> None:
        self.tick = 0
        """Counts the ticks that have passed here."""
        self.stages: list[Stage] = []
        """Those that act at present, in their order."""
        self._order: dict[Stage, int] = {}
        self.taps: list[Callable[[Frame], None]] = []
        self.after_tick: list[Callable[[], None]] = []
        self.bypassed: Callable[[bool], bool] = lambda to_tester: False
        """Whether the frames of one way must pass untouched, as they must for switching off."""
        self.before_change: Callable[[], None] = lambda: None
        """Is called before a stage is put on or taken off."""
        self.heard: set[int] | None = set()
        """The identifiers that the tester has sent, until it has answered."""

    @property
    def needed(self) -> bool:
        """Whether the next tick's frames must pass here."""
        return bool(self.stages or self.taps or self.heard is not None)

    def place(self, stage: Stage, is_on: bool) -> None:
        """Put a stage on the wire or take it off. Stages act in the order in which they were first placed."""
        self.before_change()
        self._order.setdefault(stage, len(self._order))
        if is_on != (stage in self.stages):
            others = [one for one in self.stages if one is not stage]
            self.stages = sorted([*others, stage], key=self._order.__getitem__) if is_on else others

    def outgoing(self, frames: list[Frame]) -> list[Frame]:
        frames = self._passed(frames, True) if self.stages else frames
        if self.taps:
            self._tap(frames)
        return frames

    def incoming(self, frames: list[Frame]) -> list[Frame]:
        """Call this once a tick, which it ends."""
        if self.heard is not None:
            self.heard.update(frame.can_id for frame in frames)
        if self.taps:
            self._tap(frames)
        for chore in self.after_tick:
            chore()
        frames = self._passed(frames, False) if self.stages else frames
        self.tick += 1
        return frames

    def list_heard(self) -> str:
        names = [id_text(can_id) for can_id in sorted(self.heard or ())]
        more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
        return ", ".join(names[:_MOST_LISTED]) + more

    def _passed(self, frames: list[Frame], to_tester: bool) -> list[Frame]:
        is_bypassed = self.bypassed(to_tester)
        for stage in self.stages:
            if is_bypassed:
                stage.discard(to_tester)
            else:
                frames = stage.pass_on(frames, to_tester)
        return frames

    def _tap(self, frames: list[Frame]) -> None:
        for tap in self.taps:
            for frame in frames:
                tap(frame)


class WiredLink:
    """A link whose frames pass a wire."""

    def __init__(self, link: Link, wire: Wire) -> None:
        self._link, self._wire = link, wire

    def send(self, frame: Frame) -> None:
        for passed in self._wire.outgoing([frame]):
            self._link.send(passed)

    def send_due(self) -> None:
        """Send what the wire itself has for this tick."""
        for due in self._wire.outgoing([]) if self._wire.stages else ():
            self._link.send(due)

    def receive(self) -> list[Frame]:
        return self._wire.incoming(self._link.receive())
