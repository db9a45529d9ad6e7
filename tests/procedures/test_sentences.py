import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator import CapacityTest, Charge, Current, Discharge, Drive, Hold, Park, PulseTest, Rest
from emulator.procedures.sentences import FORMS, parse_step


@pytest.mark.parametrize(
    ("sentence", "step"),
    [
        ("drive", Drive()),
        ("drive for 8 h", Drive(28_800)),
        ("park for 14 h", Park(50_400)),
        ("  Rest  for\u00a030 minutes ", Rest(1800)),
        ("discharge at 1C until 2.0 V", Discharge(Current(c=1), until_v=2)),
        ("discharge at 500 mA for 1 h or until 2500 mV", Discharge(Current(a=0.5), 3600, 2.5)),
        ("charge at 10 A for 10 s", Charge(Current(a=10), 10)),
        ("charge at C/2 until 80 % SOC", Charge(Current(c=0.5), until_soc_pct=80)),
        ("hold at 3.6 V until C/20", Hold(3.6, until=Current(c=0.05))),
        ("hold at 28.3 V with at most 45 A for 1 day", Hold(28.3, 86_400, at_most=Current(a=45))),
        ("capacity test", CapacityTest()),
        ("pulse test at −10 ºC", PulseTest(-10)),
    ],
)
def test_a_sentence_parses_to_its_step_and_the_step_prints_as_a_sentence(sentence, step):
    assert parse_step(sentence) == step == parse_step(str(step))


@pytest.mark.parametrize(
    ("sentence", "said"),
    [
        ("dirve", 'Did you mean "drive"?'),
        ("rest 30 min", 'Write it like "rest for 30 min"'),
        ("rest", '"for" is missing'),
        ("rest for 1,5 h", "Write decimals with a point"),
        ("rest for 30 m", "is not a duration"),
        ("rest for 0 s", "from 10 ms to 100 years"),
        ("rest for 1e19 h", "from 10 ms to 100 years"),
        ("discharge at 1C", "it never ends"),
        ("discharge at C/0 for 1 s", "above zero"),
        ("discharge at -3 A for 1 s", "is not a current"),
        ("charge at 1C until 120 %", "from 0 to 100 %"),
        ("drive until 3 V", 'takes no "until"'),
        ("rest for 1 s for 2 s", "only once"),
    ],
)
def test_a_bad_sentence_says_what_is_wrong(sentence, said):
    with pytest.raises(ValueError, match=said.replace("?", r"\?")):
        parse_step(sentence)


WORDS = [
    "at",
    "for",
    "until",
    "or",
    "with at most",
    "1",
    "0",
    "2.5",
    "1e-9",
    "C",
    "C/20",
    "A",
    "V",
    "s",
    "%",
    "°C",
]


@given(st.sampled_from(list(FORMS)), st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=8))
def test_any_text_is_refused_or_survives_printing(verb, words):
    try:
        step = parse_step(" ".join([verb, *words]))
    except ValueError as error:
        assert "step" in str(error)
    else:
        assert str(parse_step(str(step))) == str(step)
