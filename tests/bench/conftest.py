import pytest

import emulator
from tests.benches import Hub, write_bench
from tests.clock import ClockedHub

# On the wall clock, other work may hold a test's process up.
PATIENT = {"feedback_timeout_s": 3, "follow_s": 3}


@pytest.fixture
def hub(request):
    """On the test's own clock, or with real drivers for a test that is marked `realtime`."""
    if request.node.get_closest_marker("realtime"):
        with Hub() as bus:
            yield bus
    else:
        yield ClockedHub(request.getfixturevalue("clock"))


@pytest.fixture
def run_on(hub, tmp_path):
    """Run steps in this process, with devices on the BMU's bus."""

    def run(steps, *devices, bmu=None, truck_bus=None, options=None, **tables):
        hub.devices = list(devices)
        buses = {"bmu": (bmu if "interface" in (bmu or {}) else hub.join() | (bmu or {}))} | (
            {"truck": truck_bus} if truck_bus else {}
        )
        safety = {} if isinstance(hub, ClockedHub) else PATIENT
        scenario = emulator.load_scenario({"steps": steps, "safety": safety, **tables})
        bench = write_bench(tmp_path / "bench.toml", **buses)
        return emulator.run(scenario, tmp_path / "run", bench=bench, **{"report": False, **(options or {})})

    return run
