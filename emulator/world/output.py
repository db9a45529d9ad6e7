"""What a run knows of a real tester's output."""

from collections.abc import Callable

from emulator.world.guardian import Guardian


class Output:
    def __init__(self) -> None:
        self.live = False
        """A current may flow: the tester was enabled or found on, and Off has not been confirmed since."""
        self.settled = False
        """Switching off is over, and the tester has not been spoken to since."""
        self.tried = False
        """Switching off was begun and is not over, so the tester may have been let go of."""
        self.confirmed: bool | None = None
        """The summary's `off_confirmed`. None when there is neither a confirmation nor a cause for alarm."""
        self.alarm = self.cause_code = ""
        """Set when Off was not confirmed. The code is for a run that has no other."""
        self.found_a = 0.0
        """What flowed before the first frame was sent."""
        self.ignition_is_off: Callable[[], bool] = bool
        self.guardian: Guardian | None = None

    def go_live(self) -> None:
        self.live, self.settled, self.confirmed = True, False, None

    def settle(self, confirmed: bool) -> None:
        self.live, self.settled, self.tried = False, True, False
        self.confirmed = False if self.alarm else confirmed or self.confirmed
        if self.guardian:
            self.guardian.tend(live=False)

    def may_command(self) -> bool:
        """Show the guardian that the run is alive. One that has hung must not switch on again."""
        if self.guardian:
            self.guardian.tend(self.live)
        return not (self.guardian and self.guardian.hung)
