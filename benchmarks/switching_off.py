"""Seconds until a mock supply with no time-out is at zero current: `python -m benchmarks.switching_off`."""

import os
import signal
import statistics
import tempfile
import time
from pathlib import Path

import tomli_w

from tests.benches import Hub, PlainSupply, process, wait_for, write_bench

REPEATS = 3
SCENARIO = {"name": "off", "steps": ["discharge at 40 A for 1 min"]}


def cable_out(hub, run, port):
    hub.passes = lambda *_: False
    time.sleep(0.9)
    hub.passes = lambda *_: True


def adapter_unplugged(hub, run, port):
    port.unlink()
    hub.unplug()
    time.sleep(0.9)
    port.symlink_to(hub.slcan()["channel"])


def killed_with_its_group(hub, run, port):
    os.killpg(run.pid, signal.SIGKILL)


def hung(hub, run, port):
    run.send_signal(signal.SIGSTOP)


def hung_on_an_exclusive_adapter(hub, run, port):
    hub.exclusive = True
    hung(hub, run, port)


def seconds_to_zero(trouble) -> float:
    with Hub() as hub, tempfile.TemporaryDirectory() as name:
        folder, hub.devices = Path(name), [supply := PlainSupply()]
        (port := folder / "adapter").symlink_to(hub.slcan()["channel"])
        member = {"interface": "slcan", "channel": str(port)}
        if trouble is hung_on_an_exclusive_adapter:
            hub.unplug()
            member = hub.socketcand()
        bench = write_bench(folder / "bench.toml", bmu=member | {"profile": supply.profile, "off_wait_s": 30})
        (folder / "off.toml").write_text(tomli_w.dumps(SCENARIO), encoding="utf-8")
        arguments = folder / "off.toml", "--bench", bench, "--out", folder / "run", "--no-report"
        with process("run", *arguments, start_new_session=True) as run:
            wait_for(lambda: supply.charge_a == -40 or run.poll() is not None)
            time.sleep(0.5)
            assert supply.charge_a == -40, run.communicate()
            trouble(hub, run, port)
            from_s = time.perf_counter()
            wait_for(lambda: not (supply.charge_a or supply.remote), 40)
            run.send_signal(signal.SIGCONT)
            run.communicate()
        return supply.history[-1][0] - from_s


if __name__ == "__main__":
    for trouble in (cable_out, adapter_unplugged, killed_with_its_group, hung, hung_on_an_exclusive_adapter):
        times_s = [seconds_to_zero(trouble) for _ in range(REPEATS)]
        name = trouble.__name__.replace("_", " ")
        print(f"{name:30} median {statistics.median(times_s):.2f} s, worst {max(times_s):.2f} s", flush=True)
