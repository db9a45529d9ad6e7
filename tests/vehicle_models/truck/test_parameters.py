import pytest
from pydantic import ValidationError

from tests.trucks import make_truck


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass_kg": 18}, "mass_kg"),
        ({"gearbox": {"ratios": [1, 2]}}, "ratios must fall"),
        ({"gearbox": {"ratios": [20 - gear for gear in range(19)]}}, "at most 18"),
        ({"gearbox": {"upshift_rpm": 900}}, "must rise in that order"),
        ({"gearbox": {"highest_rpm": 3000}}, "gearbox.highest_rpm must lie between"),
        ({"engine": {"full_load_pct": [100, 0]}}, "same number of values"),
        ({"engine": {"full_load_pct": [50] * 6}}, "must end with 0"),
        ({"engine": {"full_load_speed_rpm": [900] * 6}}, "must rise"),
        ({"engine": {"auxiliary_power_kw": 90}}, "cannot drive its auxiliaries"),
    ],
)
def test_impossible_trucks_are_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        make_truck(**changes)


def test_reference_torque_follows_the_peak_torque():
    weak, strong = (make_truck(engine={"peak_torque_nm": nm}).engine for nm in (1600, 2000))
    assert strong.reference_torque_nm - weak.reference_torque_nm == pytest.approx(400)
