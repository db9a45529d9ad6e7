import pytest

from emulator.bench.scpi.driver import Reading
from emulator.bench.scpi.stillness import Stillness


@pytest.mark.parametrize(
    ("after", "is_frozen"),
    [
        (lambda time_s: Reading(time_s, 3.345, 45, on=True), True),
        (lambda time_s: Reading(time_s, 3.345 if time_s < 2 else 2.9, 45, on=True), False),  # a late meter
        (lambda time_s: Reading(time_s, 3.345, 5, on=True), False),  # within a coarse meter's step
        (lambda time_s: Reading(time_s, 3.345, 45, on=True, limited=True), False),
        (lambda time_s: Reading(time_s, 3.345, 45), False),  # blind when off
    ],
)
def test_only_a_voltage_that_ignores_a_large_change_of_current_is_frozen(after, is_frozen):
    stillness = Stillness(least_ohm=0.0015)
    readings = [Reading(0.0, 3.345, -5, on=True), *(after(tenth / 10) for tenth in range(1, 50))]
    assert any(map(stillness.is_frozen, readings)) is is_frozen
