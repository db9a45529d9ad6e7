"""One row of signals.parquet."""

from vehicle_models.records import Record, Single

MODES = (
    "rest",
    "drive",
    "park",
    "charge",
    "discharge",
    "hold",
    "capacity test",
    "pulse test",
    "calibration",
    "crank",
)


class SignalRow(Record):
    """Currents and voltages are means over the interval that ends at `time_s`; the rest are values at it."""

    time_s: float
    mode: int
    """A place in MODES, and text in the file."""
    charge_wh: float
    discharge_wh: float
    current_a: Single
    voltage_v: Single
    temperature_c: Single
    ambient_c: Single
    soc_pct: Single
    soc_sigma_pct: Single
    true_soc_pct: Single
    capacity_ah: Single
    em_torque_nm: Single
    em_speed_rpm: Single
    torque_request_nm: Single
    speed_kmh: Single
    gear: Single
    shifting: Single
    accelerator_pct: Single
    brake_pct: Single
    retarder_pct: Single
    command_a: Single
    heater_pct: Single
    supply_v: Single
    bmu_state: Single
    bmu_fault: Single
    bmu_silent_s: Single
    phase1_a: Single
    phase2_a: Single
    phase3_a: Single
    phase4_a: Single
    housing_c: Single
    true_heater_pct: Single
    true_current_a: Single
    true_voltage_v: Single
    true_temperature_c: Single

    starter_current_a: Single
    starter_voltage_v: Single
    starter_soc_pct: Single
    starter_temperature_c: Single
    sensor_soc_pct: Single
    sensor_soc_ah: Single
    sensor_soh_pct: Single
    sensor_sof: Single
    sensor_cranking_v: Single
