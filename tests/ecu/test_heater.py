from emulator import load_scenario
from emulator.api import finish
from tests.runs import simulate


def test_the_heater_stays_below_the_cells_limit_whatever_is_asked(tmp_path):
    def ask_too_much(world):
        world.ecu.heater_target_c = 60.0

    scenario = load_scenario({"steps": ["rest for 1 s", "rest for 3 h"]})
    result = finish(simulate(scenario, tmp_path, watcher=ask_too_much), report=False)
    assert 53 < result.signals()["true_temperature_c"].max() < scenario.limits.max_temperature_c
