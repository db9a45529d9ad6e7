import math
import tomllib

import numpy as np
import pytest

from vehicle_models.cells import simple_ageing as ageing
from vehicle_models.presets import preset_files
from vehicle_models.records import as_record, new


def preset(chemistry):
    return ageing.SimpleLaw.model_validate(
        tomllib.loads(preset_files("ageing")[chemistry].read_text("utf-8"))
    )


WANG = {0.5: 31630, 2: 21681, 6: 12934, 10: 15512}
SMOOTH, LFP = as_record(preset("lfp")), as_record(preset("lfp"))
LFP.cycle.factor_pct[:] = np.pad(list(WANG.values()), (0, 4), "edge")


def wang_pct(factor, c_rate, temperature_c, ah):
    return factor * math.exp(-(31700 - 370.3 * c_rate) / (8.314 * (temperature_c + 273.15))) * ah**0.55


def cycled(*stages, rated_ah=2.2):
    wear = new(ageing.Wear)
    for c_rate, temperature_c, ah in stages:
        for _ in range(50):
            ageing.age_by_cycling(LFP.cycle, wear, ah / 50, float(c_rate), float(temperature_c), rated_ah)
    return wear


@pytest.mark.parametrize(("c_rate", "factor"), WANG.items())
@pytest.mark.parametrize("temperature_c", [15, 45])
def test_constant_cycling_gives_wangs_closed_form(c_rate, factor, temperature_c):
    wear = cycled((c_rate, temperature_c, 2000))
    assert 100 * ageing.cycle_loss(LFP, wear) == pytest.approx(
        wang_pct(factor, c_rate, temperature_c, 2000), 0.002
    )
    assert wear.untested_ah == 0


def test_the_preset_is_the_least_squares_line_through_wangs_factors():
    line = np.polyfit(list(WANG), np.log(list(WANG.values())), 1)
    assert preset("lfp").cycle.factor_pct == pytest.approx(np.exp(np.polyval(line, list(WANG))), rel=0.002)


@pytest.mark.parametrize("temperature_c", [-20.0, 25.0, 60.0])
def test_the_preset_s_wear_rises_evenly_with_the_rate(temperature_c):
    stresses = []
    for c_rate in np.arange(0.5, 10.1, 0.25):
        wear = new(ageing.Wear)
        ageing.age_by_cycling(SMOOTH.cycle, wear, 1.0, c_rate, temperature_c, 2.2)
        stresses.append(wear.cycle_stress)
    rises = np.diff(np.log(stresses))
    assert 0 < rises.max() < 1.5 * rises.min()


def test_changing_stress_carries_the_loss_forward_by_equivalent_throughput():
    equivalent_ah = (wang_pct(21681, 2, 45, 500) / wang_pct(12934, 6, 25, 1)) ** (1 / 0.55)
    loss_pct = 100 * ageing.cycle_loss(LFP, cycled((2, 45, 500), (6, 25, 700)))
    assert loss_pct == pytest.approx(wang_pct(12934, 6, 25, equivalent_ah + 700), rel=0.002)


def test_duty_beyond_the_tested_range_counts_as_its_end_and_is_reported():
    wear = cycled((30, 25, 100), (10, 25, 200), (10, 0, 1e-3))
    assert 100 * ageing.cycle_loss(LFP, wear) == pytest.approx(wang_pct(15512, 10, 25, 300), rel=0.002)
    assert wear.untested_ah == pytest.approx(100.001)


def test_the_projected_life_is_where_the_closed_form_reaches_the_limit():
    repeats = ageing.repeats_until(preset("lfp"), cycled((2, 35, 10)), 0.2)
    assert wang_pct(21681, 2, 35, 10 * repeats) == pytest.approx(20, rel=0.002)


def test_the_lead_acid_model_does_what_its_label_says():
    lead, by_cycles, by_time = as_record(preset("lead-acid")), new(ageing.Wear), new(ageing.Wear)
    ageing.age_by_cycling(lead.cycle, by_cycles, 500 * 225.0, 0.05, 25.0, 225.0)
    ageing.age_by_time(lead.calendar, by_time, 100.0, 35.0, 3 * 365.25 * 86_400)
    assert ageing.cycle_loss(lead, by_cycles) == pytest.approx(0.2)
    assert ageing.calendar_loss(lead, by_time) == pytest.approx(0.2, rel=0.01)
    assert by_cycles.untested_ah == by_cycles.discharged_ah
