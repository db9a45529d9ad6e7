import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.scenario.conditions import parse_condition


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("current_a > 3", [3.001], [3, -4]),
        ("current_a>=-3", [-3, 0], [-3.001]),
        ("current_a < 1e1", [9.99], [10]),
        ("current_a ≤ 3.6", [3.6], [3.60001]),
        ("current_a >= 3.6", [3.6], [3.59999]),
        ("current_a == 3.3", [3.3], [3.3001]),
        ("current_a != 0", [1e-3], [0]),
        ("2 <= current_a < 3.6", [2, 3.59], [1.99, 3.6]),
        ("current_a = −20 ± 0.5", [-20.5, -19.5], [-20.51, -19.49, 20]),
        ("current_a = -20 +/- 10 %", [-22, -18], [-22.1, -17.9]),
        ("current_a != 5 +- 1", [3.9, 6.1], [4, 6]),
        ("current_a = command_a +- 0.1", [7.9, 8.1], [8.2]),
        ("current_a = command_a / 4 +- 0.1", [2.1], [8]),
        ("current_a = command_a * -1", [-8], [8]),
        ("current_a > command_a * 2 - 1", [15.1], [15]),
        ("current_a > 1 and  command_a < 9 and current_a < 2", [1.5], [1, 2]),
    ],
)
def test_a_condition_means_what_it_says_in_single_precision(text, inside, outside):
    values = np.array([*inside, *outside, np.nan], np.float32)
    holds = parse_condition(text).holds({"current_a": values, "command_a": np.full(len(values), 8.0)})
    assert holds.tolist() == [True] * len(inside) + [False] * (len(outside) + 1)


def test_states_go_by_their_names():
    condition = parse_condition("bmu_fault = SupplyLow and bmu_state != Off and mode = capacity test")
    assert condition.holds({"bmu_fault": 2, "bmu_state": 3, "mode": 6})
    assert not condition.holds({"bmu_fault": 3, "bmu_state": 3, "mode": 6})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("voltage > 3", 'Did you mean "voltage_v"?'),
        ("voltage_v > 3 V", "no unit"),
        ("voltage_v > 3,3", "decimal point"),
        ("voltage_v", "not a comparison"),
        ("3.6 <= voltage_v <= 2", "lower number first"),
        ("voltage_v > 3 +- 1", "goes with = or !="),
        ("voltage_v > 3 or gear = 1", "two tables"),
        ("bmu_fault = Timeout", "CommandTimeout"),
        ("current_a = command_a / 0", "zero"),
        ("current_a > nan", 'no signal "nan"'),
        ("current_a > abs(command_a)", "neither a number nor a signal"),
    ],
)
def test_a_mistake_is_explained(text, said):
    with pytest.raises(ValueError) as refused:
        parse_condition(text)
    assert said in str(refused.value)


@given(st.lists(st.sampled_from([*"<>=+-%/*. 019e", "gear", "mode", " and ", "+-", "rest"]), max_size=12))
def test_any_text_is_refused_or_reads_back_the_same(parts):
    try:
        condition = parse_condition("gear" + "".join(parts))
    except ValueError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert parse_condition(str(condition)) == condition
