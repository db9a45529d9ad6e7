"""A made-up battery sensor's DBC file and map."""

import struct

DBC = """VERSION ""
BO_ 2566844672 Measured: 8 Sensor
 SG_ Current : 0|16@1- (0.05,0) [-1600|1600] "A" Vector__XXX
 SG_ Voltage : 16|16@1+ (0.001,0) [0|64] "V" Vector__XXX
BO_ 801 State: 3 Sensor
 SG_ Charge : 0|8@1+ (0.5,0) [0|100] "%" Vector__XXX
 SG_ Health : 8|8@1+ (1,0) [0|100] "%" Vector__XXX
 SG_ Starts : 16|2@1+ (1,0) [0|3] "" Vector__XXX
"""
MAP = """dbc = "sensor.dbc"
[signals]
sensor_soc_pct = "State.Charge"
sensor_soh_pct = "Health"
sensor_sof = "Starts"
current_a = { signal = "Current", scale = -1 }
voltage_v = "Voltage"
"""


def write_map(folder, text=MAP):
    (folder / "sensor.dbc").write_text(DBC)
    (folder / "sensor.toml").write_text(text)
    return folder / "sensor.toml"


def write_frames(path, trial, error_pct):
    lines = []
    for row, time_s in enumerate(trial.time_s):
        measured = struct.pack("<hH4x", round(-20 * trial.current_a[row]), round(1000 * trial.voltage_v[row]))
        charge = 255 if row % 7 == 3 else max(round(2 * (trial.soc_ah[row] / 2.25 + error_pct)), 0)
        lines += [
            f"({time_s:.6f}) can0 18FEF100#{measured.hex()}",
            f"({time_s + 0.01:.6f}) can0 321#{charge:02x}6201",
        ]
    path.write_text("\n".join(lines) + "\n")
    return path
