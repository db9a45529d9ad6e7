"""One scenario on the virtual BMU, over CAN and over SCPI, with `bmu serve` for the cell.

python -m benchmarks.instruments [PROFILE [LOAD_PROFILE]] takes about four minutes, and needs pseudo-terminals.
"""

import json
import re
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import tomli_w

import emulator
from tests.benches import Hub, process, serve, write_bench

ROUTE = "<s>,<v>,<grad>,<stop>\n0,0,0,0\n1,45,0,0\n120,45,-4,0\n260,20,0,0\n330,50,0,0\n520,0,0,1\n"
COMMANDS_PER_S = 10


def tiny_cell(capacity_ah):
    """Made up, so that a capacity test takes a minute or less."""
    return {
        **{"name": "tiny", "chemistry": "lfp", "capacity_ah": capacity_ah, "nominal_voltage_v": 3.3},
        "limits": {
            **{"min_voltage_v": 2.5, "max_voltage_v": 3.6, "max_discharge_a": 4, "max_charge_a": 4},
            **{"charge_temperature_c": [0, 10], "charge_current_a": [1, 4]},
        },
        "thermal": {"heat_capacity_j_k": 200, "resistance_k_w": 2},
        "circuit": {
            **{"soc_pct": [-10, 0, 10, 90, 100, 110], "ocv_v": [2.2, 2.55, 2.9, 3.4, 3.58, 3.8]},
            **{"series_resistance_ohm": 0.015, "pair_resistance_ohm": [0.005], "pair_time_constant_s": [1]},
            "hysteresis_v": 0.0,
        },
    }


def scenario(drive_s, pulse_s):
    test = {"charge_current": "4 A", "current": "2.4 A", "rest_min": pulse_s / 120, "restore_soc": False}
    pulses = {
        "discharge_s": pulse_s,
        "rest_s": pulse_s / 4,
        "charge_s": pulse_s / 4,
        "measure_after_s": [0.1],
    }
    return {
        "steps": [f"drive for {drive_s} s", "capacity test", "pulse test"],
        "truck": {"route": "route.vdri"},
        "cell": {"preset": "cell.toml", "soc_pct": 80},
        "strategy": {"min_soc_pct": 20, "max_soc_pct": 95},
        "hybrid": {"parallel": 50},
        "capacity_test": test | {"full_current": "1 A"},
        "pulse_test": test
        | pulses
        | {"soc_pct": [5 * pulse_s], "pulse_current": "0.8 A", "charge_current": "2 A"},
    }


def write_scenario(folder, capacity_ah=0.05, drive_s=60, pulse_s=10):
    (folder / "route.vdri").write_text(ROUTE, encoding="utf-8")
    (folder / "cell.toml").write_text(tomli_w.dumps(tiny_cell(capacity_ah)), encoding="utf-8")
    (folder / "scenario.toml").write_text(tomli_w.dumps(scenario(drive_s, pulse_s)), encoding="utf-8")
    return folder / "scenario.toml"


def compare(folder, profiles):
    """Give each run's summary. The runs in real time go side by side."""
    write_scenario(folder)
    cell = ["--cell", folder / "cell.toml", "--set", "cell.soc_pct=80"]
    with ExitStack() as stack, (folder / "log.txt").open("w", encoding="utf-8") as log:
        load = ["--load", profiles[1]] if profiles[1:] else []
        stand_in = stack.enter_context(
            process("bmu", "serve", "--scpi", profiles[0], *load, "--port", 0, *cell, stderr=log)
        )
        hub = stack.enter_context(Hub())
        stack.enter_context(serve(hub.slcan(), *cell)).stdout.readline()
        benches = {"CAN": hub.slcan() | {"off_wait_s": 10}}
        summaries = {
            "virtual": emulator.run(folder / "scenario.toml", folder / "virtual", report=False).summary
        }
        resources = re.findall(r"TCPIP\S+SOCKET", stand_in.stdout.readline())
        benches["SCPI"] = {
            **{"kind": "scpi", "assumed_temperature_c": 25, "commands_per_s": COMMANDS_PER_S},
            **dict(zip(("resource", "load_resource"), resources, strict=False)),
            **dict(zip(("profile", "load_profile"), profiles, strict=False)),
        }
        runs = {
            name: stack.enter_context(
                process(
                    *("run", folder / "scenario.toml", "--out", folder / name),
                    # The served cell shares this computer with the runs.
                    *("--set", "safety.feedback_timeout_s=2", "--set", "safety.follow_s=2"),
                    *("--bench", write_bench(folder / f"{name}.toml", bmu=bmu)),
                    stdout=log,
                    stderr=log,
                )
            )
            for name, bmu in benches.items()
        }
        for name, run in runs.items():
            run.wait()
            summaries[name] = json.loads((folder / name / "summary.json").read_bytes())
    return summaries


def errors_pct(summary, virtual):
    """Give the net charge's error as a share of the throughput, and the capacity's."""
    net_ah = summary["discharge_ah"] - summary["charge_ah"] - virtual["discharge_ah"] + virtual["charge_ah"]
    capacity = summary["capacity_tests"][0]["capacity_ah"] / virtual["capacity_tests"][0]["capacity_ah"]
    return 100 * net_ah / virtual["throughput_ah"], 100 * (capacity - 1)


def drive_ah(folder):
    """Give the drive's net charge and its throughput."""
    signals = emulator.Result(folder, {}).signals()
    currents_a = signals["current_a"][signals["mode"] == "drive"]
    return currents_a.sum() / 36_000, abs(currents_a).sum() / 36_000


def main():
    with tempfile.TemporaryDirectory() as name:
        summaries = compare(folder := Path(name), sys.argv[1:] or ("ea-psb",))
        virtual_ah, throughput_ah = drive_ah(folder / "virtual")
        for name, summary in summaries.items():
            print(
                f"{name}: {summary['status']} {summary['cause'] or ''}",
                *(w["code"] for w in summary["warnings"]),
            )
            if summary["status"] == "passed":
                net_pct, capacity_pct = errors_pct(summary, summaries["virtual"])
                drive_pct = 100 * (drive_ah(folder / name)[0] - virtual_ah) / throughput_ah
                print(
                    f"  net charge {net_pct:+.2f} %, of the drive {drive_pct:+.2f} %; capacity {capacity_pct:+.2f} %"
                )
                for pulse in summary["pulse_tests"][0]["pulses"]:
                    ohm = pulse["resistance_ohm"]
                    print(
                        f"  {pulse['direction']}, {pulse['after_s']:g} s:",
                        f"{1000 * ohm:.1f} mΩ" if ohm else "none",
                    )
                print(" ", summary.get("instrument", ""))


if __name__ == "__main__":
    main()
