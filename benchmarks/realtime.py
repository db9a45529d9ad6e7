"""Punctuality, CPU and memory of a bench run, with rest bus and live view on, against a bare sleep loop.

    python benchmarks/realtime.py [--minutes 10]

`cellrig run` and `cellrig bmu serve` are joined by slcan over ptys, and the view is drawn on a third. For Linux.
"""

import argparse
import json
import os
import select
import subprocess
import sys
import tempfile
import time
import tty
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
COMMAND = b"T0CFF1027"
TICK_S = 0.01
SAMPLE_EVERY_S = 2.0
BARE_LOOP = """
import json, sys, time
late_s, began_s = [], time.monotonic()
for tick in range(1, int(sys.argv[1])):
    due_s = began_s + tick * 0.01
    if (left_s := due_s - time.monotonic()) > -0.008:  # a cycle that is passed by counts once, as in cellrig
        time.sleep(max(left_s, 0))
        late_s.append(time.monotonic() - due_s)
print(json.dumps(late_s))
"""
BENCH = """
[bmu]
kind = "can"
interface = "slcan"
channel = "{}"
wait_s = 600

[truck]
kind = "send"
interface = "slcan"
channel = "{}"
"""


class Pty:
    def __init__(self) -> None:
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.name = os.ttyname(self.slave)


def cellrig(*arguments: object, stderr: int) -> subprocess.Popen[bytes]:
    environment = os.environ | {"PYTHONPATH": str(ROOT), "TERM": "xterm-256color"}
    command = [sys.executable, "-m", "emulator", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=stderr)


def usage(pid: int) -> tuple[float, float]:
    """CPU seconds of the process and its live view, and the process's own resident MB."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    stats = [Path(f"/proc/{one}/stat").read_text().rpartition(")")[2].split() for one in (pid, *children)]
    cpu_s = sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(stats[0][21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def relay(run: subprocess.Popen[bytes], ecu: Pty, bmu: Pty, others: list[Pty], seconds: float) -> dict:
    """Be the bus until the run ends. The bare loop starts with the first command."""
    peers = {ecu.master: bmu.master, bmu.master: ecu.master}
    seen = {"commands_s": [], "samples": [], "bare": None}
    while run.poll() is None:
        for ready in select.select([*peers, *(one.master for one in others)], [], [], 0.1)[0]:
            data, now_s = os.read(ready, 65536), time.monotonic()
            if ready in peers and select.select([], [peers[ready]], [], 0)[1]:
                os.write(peers[ready], data)
            if ready == ecu.master and COMMAND in data:
                seen["commands_s"].append(now_s)
                bare = [sys.executable, "-c", BARE_LOOP, str(round(seconds / TICK_S))]
                seen["bare"] = seen["bare"] or subprocess.Popen(bare, stdout=subprocess.PIPE)
                since_s = now_s - seen["commands_s"][0]
                if SAMPLE_EVERY_S * (len(seen["samples"]) + 1) < since_s < seconds - 1:
                    seen["samples"].append((now_s, *usage(run.pid)))
    return seen


def drift_ms(commands_s: list[float]) -> float:
    """How far the commands' place in the 10 ms grid moves on this process's clock, from first to last tenth."""
    places_s = (np.array(commands_s) - commands_s[len(commands_s) // 2]) / TICK_S
    angles = [np.angle(np.exp(2j * np.pi * part).mean()) for part in np.array_split(places_s, 10)]
    turned = np.unwrap(angles)
    return float((turned[-1] - turned[0]) / (2 * np.pi) * TICK_S * 1000)


def measure(seconds: float, folder: Path) -> tuple[dict, dict]:
    ecu, bmu, truck, screen = Pty(), Pty(), Pty(), Pty()
    os.set_blocking(screen.slave, True)
    (folder / "bench.toml").write_text(BENCH.format(ecu.name, truck.name))
    settings = "--set", f'steps=["drive for {seconds} s"]', "--set", "safety.feedback_timeout_s=1"
    served = cellrig("bmu", "serve", "--interface", "slcan", "--channel", bmu.name, stderr=subprocess.DEVNULL)
    files = "--bench", folder / "bench.toml", "--out", folder / "run", "--no-report"
    run = cellrig("run", "city-delivery", *settings, *files, stderr=screen.slave)
    try:
        seen = relay(run, ecu, bmu, [truck, screen], seconds)
    finally:
        for process in (run, served):
            process.terminate()
            process.wait()
    return seen, json.loads((folder / "run" / "summary.json").read_text())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10.0)
    seconds = max(60 * parser.parse_args().minutes, 15)
    with tempfile.TemporaryDirectory() as folder:
        seen, summary = measure(seconds, Path(folder))
    if summary["status"] != "passed":
        sys.exit(f"The run ended early: {summary['cause']}")
    timing, bare_ms = summary["timing"], 1000 * np.array(json.loads(seen["bare"].communicate()[0]))
    times_s, cpu_s, memory_mb = np.array(seen["samples"]).T
    late, settled = timing["lateness_ms"], len(memory_mb) // 5
    print(
        f"{timing['cycles']:,} cycles, {timing['missed_cycles']:,} missed; load average {os.getloadavg()[0]:.1f}"
    )
    print(
        f"lateness, cellrig    median {late['median']:.2f} ms, p99 {late['p99']:.2f} ms, worst {late['max']:.1f} ms"
    )
    print(
        "lateness, bare loop  median {:.2f} ms, p99 {:.2f} ms, worst {:.1f} ms".format(
            *np.percentile(bare_ms, [50, 99, 100])
        )
    )
    jitter_ms = 1000 * np.abs(np.diff(seen["commands_s"]) - TICK_S)
    print(
        "period off 10 ms, as the bus saw it: median {:.2f} ms, p99 {:.2f} ms".format(
            *np.percentile(jitter_ms, [50, 99])
        )
    )
    print(f"round trip           {timing['round_trip_ms']}")
    print(f"resident memory      {memory_mb[-1]:.0f} MB")
    figures = [
        ("drift (ms)", abs(drift_ms(seen["commands_s"])), 0.5),
        ("p99 over the bare loop's (ms)", late["p99"] - np.percentile(bare_ms, 99), 0.5),
        ("share of a core, with the view", (cpu_s[-1] - cpu_s[0]) / (times_s[-1] - times_s[0]), 0.5),
        ("memory growth after the first fifth (MB)", memory_mb[-1] - memory_mb[settled], 2.0),
    ]
    for name, value, most in figures:
        print(f"{name:<42}{value:7.2f}  at most {most:g}: {'met' if value <= most else 'NOT MET'}")
    return int(any(value > most for _, value, most in figures))


if __name__ == "__main__":
    sys.exit(main())
