import pytest

import emulator
from tests.benches import Hub, write_bench

# Other work may hold a test's process up, and timing is seldom what is tested.
PATIENT = {"feedback_timeout_s": 0.5}


@pytest.fixture
def hub():
    with Hub() as bus:
        yield bus


@pytest.fixture
def run_on(hub, tmp_path):
    """Run steps in this process, with devices on the BMU's bus."""

    def run(steps, *devices, bmu=None, truck_bus=None, options=None, **tables):
        hub.devices = list(devices)
        buses = {"bmu": (bmu if "interface" in (bmu or {}) else hub.join() | (bmu or {}))} | (
            {"truck": truck_bus} if truck_bus else {}
        )
        scenario = emulator.load_scenario({"steps": steps, "safety": PATIENT, **tables})
        bench = write_bench(tmp_path / "bench.toml", **buses)
        return emulator.run(scenario, tmp_path / "run", bench=bench, **{"report": False, **(options or {})})

    return run
