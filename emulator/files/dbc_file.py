"""Users' DBC files. Only the messages that are asked for are parsed, so a fault in any other never matters."""

import copy
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from emulator.bus.frames import EXTENDED
from emulator.bus.j1939.identifiers import is_j1939, pgn_mask
from emulator.errors import InputError, hint
from emulator.files.text import read_text

if TYPE_CHECKING:
    from cantools.database.can import Database, Message, Signal

_COMMENT = re.compile(r'^[ \t]*CM_\s[^";]*"(?:\\"|[^"])*+"\s*;', re.MULTILINE)
# Quoted text and remarks are matched only to be passed over.
_START = re.compile(
    r'"(?:\\"|[^"\n])*+"|//.*|(?P<start>(?:^|(?<=;))[ \t]*(?:[A-Z][A-Z_]*_(?=\s|:)|BO_?[ \t]*\d)'
    r"|\bBO_\s+\d+\s+\w+\s*:|\bSG_\s+\w+(?:\s+\w+)?\s*:)",
    re.MULTILINE,
)
_MESSAGE = re.compile(r"BO_\s+(\d{1,10})\s+(\w+)\s*:\s*(\d+)\b\s*+(\w*+)[\w\s]*(?://[\s\S]*)?")
_MESSAGE_NAME = re.compile(r"(\w+)\s*:")
_SIGNAL_NAME = re.compile(r"SG_\s+(\w+)")
_RECEIVERS = re.compile(r'(?<=")[\w\s,;]*$')
_ABOUT_A_MESSAGE = re.compile(r'(VAL_|SIG_VALTYPE_|SG_MUL_VAL_|BA_\s+"(\w+)"\s+(?:BO_|SG_))\s+(\d{1,10})\s')
_ATTRIBUTES = (
    "VFrameFormat",
    "GenMsgCycleTime",
    "GenSigStartValue",
    "SystemMessageLongSymbol",
    "SystemSignalLongSymbol",
)
_DEFINITION = re.compile(rf'BA_DEF_(?:DEF_)?\s+(?:\w+\s+)?"(?:{"|".join(_ATTRIBUTES)})"')
_LONG_NAME = re.compile(r'BA_\s+"System\w+LongSymbol"\s+(?:BO_\s+\d+|SG_\s+\d+\s+(\w+))\s+"(\w+)"')
_J1939 = re.compile(r'BA_(?:DEF_DEF_)?\s+"ProtocolType"\s+"J1939"', re.IGNORECASE)
_RANGE = re.compile(r"(\d{1,20})\s*-\s*(\d{1,20})")
_MOST_SELECTOR_VALUES = 65_536
_HIGHEST_SHORT_ID = 0x7FF
_MOST_NAMES_LISTED = 30
# cantools refuses a name that starts with a digit.
_PREFIX = "digit__"
_NO_NODE = " Vector__XXX"


class _Statement(NamedTuple):
    line: int
    text: str


@dataclass
class _Block:
    """A message's lines, and the names that they give."""

    name: str
    head: _Statement
    number: int | None
    signals: list[tuple[str, _Statement]] = field(default_factory=list)
    message: "Message | None" = None


class DbcFile:
    """In any usual encoding. Signals may overlap or overrun their message: check those that you use."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._blocks: list[_Block] = []
        self._definitions: list[_Statement] = []
        self._about: dict[int | None, list[_Statement]] = defaultdict(list)
        self._is_j1939 = False
        for statement in _statements(read_text(path)):
            self._take(statement)
        self._blocks = [block for block in self._blocks if block.name != "VECTOR__INDEPENDENT_SIG_MSG"]
        if not self._blocks:
            raise InputError(f"{path}: it defines no messages. Check that it is the right file.")

    def signal_names(self) -> list[str]:
        """Each as MESSAGE.SIGNAL."""
        return [name for block in self._blocks for name in self._names(block)]

    def senders(self) -> dict[str, str]:
        """Give the node that sends each message, by the message's name. It is empty if the file names none."""
        heads = ((block, _MESSAGE.fullmatch(block.head.text)) for block in self._blocks)
        return {
            self._long_names(block).get(None, block.name): head[4].replace(_NO_NODE.strip(), "")
            if head
            else ""
            for block, head in heads
        }

    def has_id(self, can_id: int) -> bool:
        numbers = (block.number for block in self._blocks if block.number is not None)
        return any(number | EXTENDED * (number > _HIGHEST_SHORT_ID) == can_id for number in numbers)

    def message(self, wanted: str) -> "Message":
        """By its name. The ValueError says what to write instead."""
        found = [block for block in self._blocks if self._long_names(block).get(None, block.name) == wanted]
        if not found:
            raise ValueError(f'the DBC file has no message "{wanted}". {hint(wanted, self.senders())}')
        if len({block.number for block in found}) > 1:
            lines = " and ".join(str(block.head.line) for block in found)
            raise ValueError(f'"{wanted}" is ambiguous: {self.path} has it at lines {lines}. Rename one.')
        return self._message(found[0])

    def find(self, wanted: str) -> tuple["Message", "Signal"]:
        """By MESSAGE.SIGNAL or a unique name. The ValueError says what to write instead."""
        found = [
            (name, block)
            for block in self._blocks
            for name in self._names(block)
            if wanted in (name, name.partition(".")[2])
        ]
        if not found:
            advice = hint(wanted, self.signal_names())
            if advice.count(",") > _MOST_NAMES_LISTED:
                advice = "Write MESSAGE.SIGNAL as the DBC file spells them."
            raise ValueError(f'the DBC file has no signal "{wanted}". {advice}')
        if len(names := list(dict.fromkeys(name for name, _ in found))) > 1:
            raise ValueError(f'several messages have "{wanted}". Write one of: {", ".join(names[:10])}.')
        if len({block.number for _, block in found}) > 1:
            lines = " and ".join(str(block.head.line) for _, block in found)
            raise ValueError(f'"{names[0]}" is ambiguous: {self.path} has it at lines {lines}. Rename one.')
        messages = [self._message(block) for _, block in found]
        name = names[0].partition(".")[2]
        namesakes = [signal for message in messages for signal in message.signals if signal.name == name]
        return messages[0], self._as_one(names[0], namesakes)

    def is_for_any_source(self, message: "Message") -> bool:
        """Whether it is J1939, and the file does not define its PGN for another sender too."""
        mask = pgn_mask(message.frame_id) & ~EXTENDED
        numbers = {block.number & ~EXTENDED for block in self._blocks if block.number is not None}
        senders = {number & 0xFF for number in numbers if number & mask == message.frame_id & mask}
        return is_j1939(message) and len(senders) == 1

    def _take(self, statement: _Statement) -> None:
        text = statement.text
        if text.startswith("BO") and not text.startswith("BO_TX_BU_"):
            name, sound = _MESSAGE_NAME.search(text), _MESSAGE.fullmatch(text)
            self._blocks.append(_Block(name[1] if name else "", statement, int(sound[1]) if sound else None))
        elif (signal := _SIGNAL_NAME.match(text)) and self._blocks:
            self._blocks[-1].signals.append((signal[1], statement))
        elif about := _ABOUT_A_MESSAGE.match(text):
            if about[2] in (None, *_ATTRIBUTES):
                self._about[int(about[3])].append(statement)
        elif _DEFINITION.match(text):
            self._definitions.append(statement)
        elif _J1939.match(text):
            self._is_j1939 = True

    def _long_names(self, block: _Block) -> dict[str | None, str]:
        """By the signal's short name; the message's own is under None."""
        found = (_LONG_NAME.match(statement.text) for statement in self._about[block.number])
        return {match[1]: match[2] for match in found if match}

    def _names(self, block: _Block) -> list[str]:
        long = self._long_names(block)
        names = (f"{long.get(None, block.name)}.{long.get(name, name)}" for name, _ in block.signals)
        return list(dict.fromkeys(names))

    def _as_one(self, name: str, namesakes: list["Signal"]) -> "Signal":
        """A signal may be listed once for each page of its multiplexer."""
        if len(set(map(_meaning, namesakes))) > 1:
            raise ValueError(f'"{name}" is ambiguous: {self.path} defines it in several ways. Rename one.')
        signal = copy.copy(namesakes[0])
        pages = (page for one in namesakes for page in one.multiplexer_ids or ())
        signal.multiplexer_ids = list(dict.fromkeys(pages)) or None
        return signal

    def _message(self, block: _Block) -> "Message":
        if block.message is None:
            block.message = message = self._parsed(block)
            own_format = any('"VFrameFormat"' in statement.text for statement in self._about[block.number])
            if self._is_j1939 and not own_format:
                message.protocol = "j1939"
            self._name(message, self._long_names(block))
        return block.message

    def _parsed(self, block: _Block) -> "Message":
        about = [one for one in self._about[block.number] if not _LONG_NAME.match(one.text)]
        # A label or an attribute that cannot be read is left out. These two decide what the bits mean.
        needed = [one for one in about if _decides_meaning(one, block)]
        extras = self._definitions + [one for one in about if not one.text.startswith(("SG_", "SIG_"))]
        signals = [statement for _, statement in block.signals]
        if message := _load(block, signals + needed + extras):
            return message
        if not (message := _load(block, signals + needed)):
            raise ValueError(self._fault(block, signals, needed))
        for extra in extras:
            if better := _load(block, [*signals, *needed, extra]):
                message, needed = better, [*needed, extra]
        return message

    def _fault(self, block: _Block, signals: list[_Statement], needed: list[_Statement]) -> str:
        trials = [(block.head, []), *((one, [one]) for one in signals)]
        trials += [(one, [*signals, one]) for one in needed if _load(block, signals)]
        line, text = next((one for one, lines in trials if not _load(block, lines)), block.head)
        return (
            f"{self.path}:{line}: not valid DBC syntax: {text.splitlines()[0][:80]!r}. "
            "Mend this line, or save the file again from a DBC editor."
        )

    @staticmethod
    def _name(message: "Message", long_names: dict[str | None, str]) -> None:
        def real(name: str) -> str:
            return long_names.get(name.removeprefix(_PREFIX), name.removeprefix(_PREFIX))

        message.name = long_names.get(None, message.name.removeprefix(_PREFIX))
        for signal in message.signals:
            signal.name = real(signal.name)
            signal.multiplexer_signal = signal.multiplexer_signal and real(signal.multiplexer_signal)
        message.refresh(strict=False)


def _statements(text: str) -> Iterator[_Statement]:
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    starts = [match.start() for match in _START.finditer(text) if match["start"]]
    line = 1 + text.count("\n", 0, starts[0]) if starts else 1
    for start, end in zip(starts, [*starts[1:], len(text)], strict=False):
        yield _Statement(line, _tidied(text[start:end].strip()))
        line += text.count("\n", start, end)


def _tidied(text: str) -> str:
    """Without stray lines after a whole statement, and with the semicolon that some files leave out."""
    first = text.partition("\n")[0].strip()
    if (
        _MESSAGE.fullmatch(first)
        or (_SIGNAL_NAME.match(first) and first.count('"') > 1)
        or first.endswith(";")
    ):
        return first
    return text + ";" * bool(_ABOUT_A_MESSAGE.match(text) and ";" not in text)


def _decides_meaning(statement: _Statement, block: _Block) -> bool:
    keyword, _, name, *_ = [*statement.text.replace(":", " ").split(), ""]
    return keyword in ("SG_MUL_VAL_", "SIG_VALTYPE_") and name in dict(block.signals)


def _meaning(signal: "Signal") -> tuple[object, ...]:
    place = signal.start, signal.length, signal.byte_order, signal.multiplexer_signal
    return *place, signal.is_signed, signal.is_float, signal.scale, signal.offset, signal.unit


def _load(block: _Block, statements: list[_Statement]) -> "Message | None":
    """The message as cantools reads it from its first line and these, or None if it cannot."""
    from cantools.database import load_string
    from cantools.database.errors import UnsupportedDatabaseFormatError

    if not (head := _MESSAGE.fullmatch(block.head.text)) or any(map(_has_endless_range, statements)):
        return None
    # Some files leave out the flag of a 29-bit identifier.
    number = int(head[1]) | EXTENDED * (int(head[1]) > _HIGHEST_SHORT_ID)
    names = [name for name, _ in block.signals if name[0].isdigit()]
    lines = [f'VERSION ""\nBO_ {number} {_PREFIX}{head[2]}: {head[3]}{_NO_NODE}']
    lines += [_for_cantools(statement.text, number, names) for statement in statements]
    try:
        database = load_string("\n".join([*lines, ""]), database_format="dbc", strict=False)
    except UnsupportedDatabaseFormatError:
        return None
    message = cast("Database", database).messages[0]
    message.senders[:] = {head[4]} - {"", _NO_NODE.strip()}
    return message


def _has_endless_range(statement: _Statement) -> bool:
    """cantools would list every value."""
    ranges = _RANGE.findall(statement.text) if statement.text.startswith("SG_MUL_VAL_") else []
    return sum(int(last) - int(first) for first, last in ranges) > _MOST_SELECTOR_VALUES


def _for_cantools(text: str, number: int, digit_names: list[str]) -> str:
    if about := _ABOUT_A_MESSAGE.match(text):
        start, rest = f"{about[1]} {number} ", text[about.end() :]
        name_count = 2 if about[1] == "SG_MUL_VAL_" else int("BO_" not in about[1].split())
    elif _SIGNAL_NAME.match(text):
        start, rest, name_count = "SG_ ", _RECEIVERS.sub(_NO_NODE, text[4:], count=1), 1
    else:
        return text
    if name_count:
        rest = re.sub(
            r"\w+", lambda word: _PREFIX * (word[0] in digit_names) + word[0], rest, count=name_count
        )
    return start + rest
