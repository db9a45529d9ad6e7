"""Time and memory to decode a 1-hour and a 10-hour log, beside python-can only reading the frames.

    python -m benchmarks.log_reading [HOURS ...]

The logs are the bundled city route over and over, filled with other frames to 1,000 a second, as on a real
truck. Ten hours take 1.7 GB in the temporary folder. Fails below 100 times real time, or if memory grows.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import can
import numpy as np

from emulator.bus.frames import EXTENDED, Frame
from emulator.bus.j1939.receiver import TruckReceiver
from emulator.bus.j1939.sender import TruckSender
from emulator.files.can_logs.can_log import CanLog
from emulator.files.can_logs.decoded import truck_table
from emulator.files.output import write_csv_chunks
from emulator.files.route import read_route
from emulator.files.toml.file import read_toml
from vehicle_models.presets import preset_files
from vehicle_models.truck.drive import drive_route
from vehicle_models.truck.parameters import TruckParameters

TRUCK = read_toml(preset_files("trucks")["distribution-18t"]).validate(TruckParameters)
FRAMES_PER_S = 1000
LOOP_S = 300
LEAST_SPEED = 100
MOST_MEMORY_GROWTH = 1.1


def candump_line(time_us: int, frame: Frame) -> str:
    return f"(@.{time_us % 1_000_000:06}) can0 {frame.can_id & ~EXTENDED:08X}#{frame.payload().hex()}\n"


def looped_seconds() -> list[str]:
    """The candump lines of each second, with @ where the whole seconds go."""
    sender = TruckSender(20.0)
    frames = np.concatenate(
        [sender.frames(chunk) for chunk in drive_route(TRUCK, read_route("city", Path()))]
    )
    seconds = []
    for second in range(LOOP_S):
        rows = frames[frames["time_us"] // 1_000_000 == second].tolist()
        others = FRAMES_PER_S - len(rows)
        rows += [(n * 1_000_000 // others, 0x18FF0027 + (n % 50 << 8), -n, 8) for n in range(others)]
        seconds.append("".join(sorted(candump_line(time_us, Frame(*frame)) for time_us, *frame in rows)))
    return seconds


def write_log(path: Path, seconds: list[str], duration_s: int) -> Path:
    with path.open("w") as stream:
        for second in range(duration_s):
            stream.write(seconds[second % LOOP_S].replace("@", str(1_700_000_000 + second)))
    return path


def peak_mb() -> float:
    """Linux only. getrusage would count the parent's peak too."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def decode(path: Path) -> dict[str, float]:
    started_s = time.process_time()
    log = CanLog(path)
    write_csv_chunks(path.with_suffix(".csv"), truck_table(log.signals(TruckReceiver(TRUCK))))
    return {
        "frame_us": (time.process_time() - started_s) / log.counts()["frames"] * 1e6,
        "peak_mb": peak_mb(),
    }


def decode_in_own_process(path: Path) -> dict[str, float]:
    return json.loads(
        subprocess.check_output([sys.executable, "-m", "benchmarks.log_reading", "--decode", str(path)])
    )


def python_can_frame_us(path: Path) -> float:
    started_s = time.process_time()
    with can.LogReader(path) as reader:
        count = sum(1 for _ in islice(reader, 200_000))
    return (time.process_time() - started_s) / count * 1e6


def report(label: str, path: Path, measured: dict[str, float]) -> float:
    speed = 1e6 / FRAMES_PER_S / measured["frame_us"]
    ratio = python_can_frame_us(path) / measured["frame_us"]
    print(f"{label:14} {speed:5.0f}x real time  {ratio:4.1f}x python-can  peak {measured['peak_mb']:4.0f} MB")
    return speed


def main(hours: list[float]) -> bool:
    seconds, speeds, peaks_mb = looped_seconds(), [], []
    with tempfile.TemporaryDirectory() as folder:
        short = write_log(Path(folder) / "short.log", seconds, LOOP_S)
        decode(short)  # Compiles, so that no measurement does.
        for duration_h in hours:
            path = write_log(Path(folder) / "long.log", seconds, round(duration_h * 3600))
            measured = decode_in_own_process(path)
            speeds.append(report(f"candump {duration_h:g} h", path, measured))
            peaks_mb.append(measured["peak_mb"])
        for suffix in ("asc", "trc", "blf"):
            path = short.with_suffix(f".{suffix}")
            with can.LogReader(short) as reader, can.Logger(path) as writer:
                for message in reader:
                    writer.on_message_received(message)
            speeds.append(report(f"{suffix} {LOOP_S // 60} min", path, decode_in_own_process(path)))
    return min(speeds) >= LEAST_SPEED and peaks_mb[-1] <= MOST_MEMORY_GROWTH * peaks_mb[0]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--decode"]:
        print(json.dumps(decode(Path(sys.argv[2]))))
    else:
        sys.exit(not main([float(hours) for hours in sys.argv[1:]] or [1, 10]))
