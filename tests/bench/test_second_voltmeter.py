"""A battery sensor on the BMU's bus, which sees the voltage that the tester does not."""

import pytest

import emulator
from tests.benches import MockBmu, write_bench

DBC = """BU_: Sensor
BO_ 801 Battery: 3 Sensor
 SG_ Millivolts : 0|16@1+ (1,0) [0|0] "mV" Vector__XXX
 SG_ Charge : 16|8@1+ (1,0) [0|0] "%" Vector__XXX
"""


class Sensor:
    """Agrees with the tester until 2 As have been charged, and then reads `later_v`."""

    def __init__(self, bmu, later_v):
        self.bmu, self.later_v = bmu, later_v

    def hear(self, frame):
        pass

    def tick(self, hub):
        voltage_v = self.later_v if self.bmu.passed_as < -2 else 3.3
        hub.put(801, round(1000 * voltage_v).to_bytes(2, "little") + bytes([55]), self)


@pytest.mark.parametrize(
    ("later_v", "scale", "cause", "warnings"),
    [(3.77, 0.001, "over-voltage", []), (3.62, 0.001, None, []), (3.77, 1, None, ["voltmeters-differ"])],
)
def test_a_charge_beyond_the_limit_by_the_sensor_is_stopped(hub, tmp_path, later_v, scale, cause, warnings):
    (tmp_path / "sensor.dbc").write_text(DBC)
    (tmp_path / "sensor.toml").write_text(
        'dbc = "sensor.dbc"\n[signals]\nsensor_soc_pct = "Battery.Charge"\n'
        f'voltage_v = {{ signal = "Battery.Millivolts", scale = {scale} }}\n'
    )
    hub.devices = [bmu := MockBmu(), Sensor(bmu, later_v)]
    member = hub.join()
    bench = write_bench(tmp_path / "bench.toml", bmu=member, sensor=member | {"signal_map": "sensor.toml"})
    keys = {"steps": ["charge at 20 A for 2.8 s"]}
    summary = emulator.run(emulator.load_scenario(keys), tmp_path / "run", bench=bench, report=False).summary
    assert (summary["cause_code"], [one["code"] for one in summary["warnings"]]) == (cause, warnings)
