"""The messages that a scenario can name on a bench: those of its profile's DBC file, and then ours."""

import re
from functools import cache, cached_property
from typing import TYPE_CHECKING

from emulator.bus.bits import Bits
from emulator.bus.checksums import METHODS, E2e
from emulator.bus.dbc import bundled_dbc, can_id_of, data_id_of
from emulator.bus.e2e import COUNTER_VALUES
from emulator.errors import hint
from emulator.files.dbc_file import DbcFile
from emulator.scenario.device import DeviceProfile, Mapped, check_readable, named_value, value_table

if TYPE_CHECKING:
    from cantools.database.can import Message

_MOST_NAMES_LISTED = 30
_FOR_OWN = " A message of your own needs a --bench whose profile names its DBC file."


@cache
def our_messages(*files: str) -> dict[str, "Message"]:
    return {
        one.name: one for file in files or ("bmu", "truck", "hybrid") for one in bundled_dbc(file).messages
    }


class Protocol:
    """Each method raises ValueError, in words for the scenario's author."""

    def __init__(self, profile: DeviceProfile | None = None) -> None:
        self.profile = profile

    def is_own(self, name: str) -> bool:
        """Whether a message or a node is one of the user's DBC file."""
        return name in self._senders or name in self._senders.values()

    def has_id(self, can_id: int) -> bool:
        """Whether the user's DBC file has a message with this identifier."""
        return self.profile is not None and self._database.has_id(can_id)

    def message(self, name: str) -> "Message":
        if name in self._senders:
            return self._database.message(name)
        if name not in our_messages():
            raise self.unknown(name, "message")
        return our_messages()[name]

    def sent_by(self, name: str) -> list["Message"]:
        """Give one of the user's messages, or all that one of their nodes sends."""
        names = [name] if name in self._senders else [one for one, by in self._senders.items() if by == name]
        return list(map(self._database.message, names))

    def signal(self, name: str) -> Mapped:
        message_name, _, signal_name = name.partition(".")
        message = self.message(message_name)
        names = [one.name for one in message.signals]
        if signal_name not in names:
            raise ValueError(f'{message_name} has no signal "{signal_name}". {hint(signal_name, names)}')
        is_own = message_name in self._senders
        signal = self._database.find(name)[1] if is_own else message.get_signal_by_name(signal_name)
        check_readable(message, signal)
        return Mapped(message, signal)

    def e2e(self, message: "Message") -> E2e | None:
        if self.profile and message.name in self._senders:
            return self.profile.e2e.get(can_id_of(message))
        if (number := data_id_of(message)) is None:
            return None
        counter, crc = (Bits(message.get_signal_by_name(name)) for name in ("Counter", "Crc"))
        data_id = number.to_bytes(2, "little")
        return E2e(
            message.length, counter, range(COUNTER_VALUES), crc, METHODS["autosar-p01"], before=data_id
        )

    def unknown(self, name: str, kind: str) -> ValueError:
        ours = {one.name: one.senders[0] for one in our_messages().values()}
        senders = self._senders or ours
        nodes = dict.fromkeys(filter(None, senders.values())) if "node" in kind else {}
        advice = hint(name, [*nodes, *senders])
        if not advice.startswith("Did"):
            if (of_ours := hint(name, ours)).startswith("Did"):
                advice = of_ours
            elif self.profile and len(senders) > _MOST_NAMES_LISTED:
                advice = f"Spell it as {self.profile.dbc_file.name} does."
            elif not self.profile:
                advice += _FOR_OWN
        return ValueError(f'there is no {kind} "{name}". {advice}')

    @cached_property
    def _database(self) -> DbcFile:
        assert self.profile is not None
        return DbcFile(self.profile.dbc_file)

    @cached_property
    def _senders(self) -> dict[str, str]:
        return self._database.senders() if self.profile else {}


def bits_for(target: Mapped, text: str) -> int:
    """Read a value as a scenario writes it: a number in the DBC's unit, a name, or "raw" and the bits."""
    signal, table = target.signal, value_table(target.signal)
    if found := re.fullmatch(r"raw ([-+]?(?:0x[0-9a-f]+|[0-9]+))", text, re.I):
        raw = int(found[1], 16 if "x" in found[1].lower() else 10)
        least = -(1 << signal.length - 1) * signal.is_signed
        if not least <= raw <= target.bits.highest:
            raise ValueError(
                f"{signal.name} has {signal.length} bits: write raw {least} to {target.bits.highest}."
            )
        return raw & target.bits.highest
    try:
        value = float(text)
    except ValueError:
        return target.bits_of(named_value(target.name, table, text.strip("'\"")))
    lowest, highest = target.span
    if signal.minimum is not None and signal.maximum is not None and signal.minimum < signal.maximum:
        lowest, highest = max(lowest, signal.minimum), min(highest, signal.maximum)
    if not lowest - target.step / 2 <= value <= highest + target.step / 2:
        span = f"{lowest:g} to {highest:g} {signal.unit or ''}".strip()
        raise ValueError(f'{signal.name} goes from {span}. For bits outside that, write "raw" and a number.')
    return target.bits_of(value)
