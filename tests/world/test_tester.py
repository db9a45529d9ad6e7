"""A new kind of tester is one class."""

import numpy as np
import pytest

import emulator
from emulator import assembly
from emulator.bench.device_feedback import Speaker
from emulator.bmu.plant import pass_current
from emulator.bus.bmu_messages import BmuCommand, BmuConditions, BmuStatus, MessageCodec
from emulator.world import tester


class Ideal(tester.Tester):
    """A current source with no slew, no limits and no sensor errors."""

    kind = "ideal"

    def __init__(self, setup):
        super().__init__(setup)
        self.plant, self.asked = setup.rig.plant, MessageCodec(BmuCommand)
        self.status, self.conditions = Speaker(BmuStatus), Speaker(BmuConditions)

    def command(self, frames):
        self.asked.decode(frames[0])
        on, current_a = self.asked.record.mode != 0, self.asked.record.current_a
        self.voltage_v = pass_current(self.plant, current_a, 0.01)
        self.answer = {"state": float(on), "current_a": current_a, "voltage_v": self.voltage_v}

    def read(self):
        return [self.status.say(**self.answer), self.conditions.say_temperature(25.0)]


@pytest.fixture
def ideal_bench(tmp_path, monkeypatch):
    monkeypatch.setitem(assembly.TESTERS, Ideal.kind, Ideal)
    (tmp_path / "ideal.toml").write_text('[bmu]\nkind = "ideal"\n')
    return tmp_path / "ideal.toml"


def test_it_runs_a_scenario_to_the_closed_form(ideal_bench, plain_cell, tmp_path):
    keys = {"steps": ["discharge at 36 A for 2 s", "park for 5 s"], "cell": {"preset": plain_cell}}
    result = emulator.run(emulator.load_scenario(keys), tmp_path / "run", bench=ideal_bench, report=False)
    assert (result.status, result.summary["bmu"]) == ("passed", "ideal")
    assert result.summary["discharge_ah"] == pytest.approx(36 * 2 / 3600)
    assert np.ptp(result.signals()["true_soc_pct"]) == pytest.approx(1.0, abs=1e-3)


def test_the_check_asks_what_it_can_do(cellrig, ideal_bench, tmp_path):
    (tmp_path / "two.toml").write_text("[[phase]]\n[[phase]]\n")
    assert cellrig("check", "city-delivery", "--bench", ideal_bench).status == 0
    assert "[[phase]] needs" in cellrig("check", "two.toml", "--bench", ideal_bench).err
