"""Step sentences, such as "discharge at 1C until 2.0 V", parsed to steps."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from emulator.errors import hint
from emulator.procedures import quantities as read
from emulator.procedures import steps
from emulator.procedures.evaluation import FullCharge, StartTest
from emulator.procedures.repeat import parse_repeat

Value = TypeVar("Value")
_LONGEST_SENTENCE = 200
_CLAUSE = re.compile(r" (?:or )?(with at most|the last|at|for|until)(?: |$)")


class Clauses:
    """What follows the verb, by its opening word."""

    def __init__(self, words: list[str]) -> None:
        self.left = dict(zip(words[::2], words[1::2], strict=True))
        if 2 * len(self.left) != len(words):
            raise ValueError('each of "at", "for" and "until" may come only once.')

    def optional(self, word: str, parse: Callable[[str], Value]) -> Value | None:
        return parse(self.left.pop(word)) if word in self.left else None

    def required(self, word: str, parse: Callable[[str], Value]) -> Value:
        if word not in self.left:
            raise ValueError(f'"{word}" is missing.')
        return parse(self.left.pop(word))


class Form(NamedTuple):
    example: str
    build: Callable[[Clauses], steps.Step]


def _constant_current(kind: type[steps.Discharge], said: Clauses) -> steps.Step:
    to_soc = "%" in said.left.get("until", "")
    return kind(
        said.required("at", read.parse_current),
        said.optional("for", read.parse_duration_s),
        until_v=None if to_soc else said.optional("until", read.parse_voltage_v),
        until_soc_pct=said.optional("until", read.parse_soc_pct),
    )


def _hold(said: Clauses) -> steps.Step:
    return steps.Hold(
        said.required("at", read.parse_voltage_v),
        said.optional("for", read.parse_duration_s),
        said.optional("until", read.parse_current),
        said.optional("with at most", read.parse_current),
    )


FORMS = {
    "drive": Form("drive for 8 h", lambda said: steps.Drive(said.optional("for", read.parse_duration_s))),
    "park": Form("park for 14 h", lambda said: steps.Park(said.required("for", read.parse_duration_s))),
    "rest": Form("rest for 30 min", lambda said: steps.Rest(said.required("for", read.parse_duration_s))),
    "discharge": Form("discharge at 1C until 2.0 V", lambda said: _constant_current(steps.Discharge, said)),
    "charge": Form("charge at 10 A for 10 s", lambda said: _constant_current(steps.Charge, said)),
    "hold": Form("hold at 3.6 V until C/20", _hold),
    "capacity test": Form(
        "capacity test at 23 °C",
        lambda said: steps.CapacityTest(said.optional("at", read.parse_temperature_c)),
    ),
    "pulse test": Form(
        "pulse test at 23 °C", lambda said: steps.PulseTest(said.optional("at", read.parse_temperature_c))
    ),
    "stay in the cab": Form(
        "stay in the cab for 60 h", lambda said: steps.StayInCab(said.required("for", read.parse_duration_s))
    ),
    "crank": Form("crank", lambda said: steps.Crank()),
    "full charge": Form("full charge", lambda said: FullCharge()),
    "start test": Form("start test", lambda said: StartTest()),
    "repeat": Form(
        "repeat the last 2 steps 9 more times", lambda said: said.required("the last", parse_repeat)
    ),
    "calibrate": Form("calibrate", lambda said: steps.Calibrate()),
}


def parse_step(sentence: str) -> steps.Step:
    """Raises ValueError, with the cause and an example."""
    if len(sentence) > _LONGEST_SENTENCE:
        raise ValueError(f"a step has at most {_LONGEST_SENTENCE} characters. Write one step to a sentence.")
    plain = unicodedata.normalize("NFKC", sentence.replace("º", "°")).replace("−", "-").lower()
    verb, *words = _CLAUSE.split(" ".join(plain.split()))
    if verb not in FORMS:
        meant = next((known for known in FORMS if verb.startswith(f"{known} ")), None)
        fix = f'Write it like "{FORMS[meant].example}".' if meant else hint(verb, FORMS)
        raise ValueError(f'unknown step "{sentence}". {fix}')
    try:
        said = Clauses(words)
        step = FORMS[verb].build(said)
        if said.left:
            raise ValueError(f'"{verb}" takes no "{next(iter(said.left))}".')
    except ValueError as error:
        raise ValueError(f'in the step "{sentence}", {error} Example: "{FORMS[verb].example}".') from None
    return step
