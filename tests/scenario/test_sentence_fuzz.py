"""Sentences with one word changed are refused with a cause, or give finite numbers and read back the same."""

import dataclasses
import math
import random

import pytest

from emulator.errors import InputError
from emulator.files.toml.file import Override, TomlFile
from emulator.procedures.sentences import FORMS, parse_step
from emulator.scenario.conditions import parse_condition
from emulator.scenario.faults import parse_injection
from emulator.studies.variation import from_flag

ROUNDS = 1500
ODD = [
    *["", "0", "-0", "-1", "0.5", "1e-99", "1e99", "999999999999999e99", "1e19", "nan", "inf", "1,5", "1_0"],
    *["٣", "²", "½", "İ", "\0", "\ud800", "(", ")", '"', ".", "%", "C/0", "0x10", "true", "for", "and", "="],
]
FAULTS = [
    "delay BmuCommand by 2 s",
    "shorten BmuStatus to 3 bytes",
    "force BmuCommand.Current to 5",
    "force BmuStatus.State to 1",
    "freeze BmuStatus.State",
    "drift current_a by 1 per s",
    "kill phase 2",
    "send 123#A1 B2 every 1 s",
    "send BmuHeater as 123 with Duty = 5 , Counter = raw 3 every 1 s",
    "set ambient to 20 degC",
]
CONDITIONS = ["2 <= voltage_v <= 3.6", "current_a = command_a / 2 + 1 +- 5 %", "mode = rest and gear > 1"]
SPREADS = [
    "uniform( 1 , 2 )",
    "normal( 1 , 2 , 0 , 5 )",
    "lognormal( 1 , 2 )",
    "choice( a , 2 )",
    "1 , [ 2 ]",
]


def changed(sentences):
    dice = random.Random(1)
    others = " ".join(sentences).split()
    for _ in range(ROUNDS):
        words = dice.choice(sentences).split()
        for _ in range(dice.randint(1, 2)):
            words[dice.randrange(len(words))] = dice.choice(dice.choice([ODD, ODD, others]))
        yield " ".join(words)


def is_finite(value):
    if isinstance(value, list | tuple):
        return all(map(is_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


@pytest.mark.parametrize(
    ("parse", "sentences"),
    [
        (parse_step, [form.example for form in FORMS.values()]),
        (parse_injection, FAULTS),
        (parse_condition, CONDITIONS),
    ],
)
def test_a_sentence_is_refused_or_reads_back(parse, sentences):
    accepted = 0
    for text in changed(sentences):
        try:
            parsed = parse(text)
        except ValueError as error:
            assert str(error).endswith((".", "?")), text  # ours, not Python's
            continue
        accepted += 1
        assert is_finite(dataclasses.astuple(parsed)), text
        assert str(parse(str(parsed))) == str(parsed), text
    assert accepted > 20


def test_a_variation_is_refused_or_draws_finite_numbers():
    accepted = 0
    for text in changed(SPREADS):
        try:
            values = from_flag(f"seed={text}").draw(1, 3)
            for value in values:
                TomlFile.from_data({}, "scenario").override(Override("seed", value.value, "--vary"))
        except InputError:
            continue
        accepted += 1
        assert is_finite([value.shown for value in values]), text
    assert accepted > 20
