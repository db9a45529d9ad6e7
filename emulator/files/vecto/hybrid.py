"""A P2 job's motor and pack."""

import numpy as np

from emulator.errors import InputError
from emulator.files.maps import Coupling, Keys, in_order, motor_limit, motor_loss_map
from emulator.files.vecto.document import Document
from emulator.files.vecto.tables import read_vecto_table

_LIMITS = ("hybrid.motor.max_power_kw", "hybrid.motor.max_torque_nm")
_LOSSES = ("hybrid.motor.proportional_loss_pct", "hybrid.motor.copper_loss_kw")
_USUAL_V = 634.0


def is_p2(job: Document, vehicle: Document) -> bool:
    """Refuses a job that is neither that nor conventional."""
    kind = vehicle.text("PowertrainConfiguration")
    places = [motor.text("Position").upper() for motor in vehicle.parts("ElectricMotors")]
    if not places and (not kind or kind.startswith("conventional")):
        return False
    if places == ["P2"] and kind in ("", "parallelhybrid"):
        return True
    said = (
        f"{vehicle.get('PowertrainConfiguration') or 'hybrid'}, with motors at: {', '.join(places) or 'none'}"
    )
    raise InputError(
        f"{job.path}: its vehicle is a {said}. cellrig models a conventional truck and a P2 hybrid, whose one motor "
        "sits between clutch and gearbox. Use a job of either kind."
    )


def hybrid_tables(job: Document, vehicle: Document) -> dict[str, Keys]:
    tables = _pack_tables(vehicle)
    tables["hybrid"]["motor"] = _motor_keys(vehicle, tables["hybrid"].get("pack_voltage_v", _USUAL_V))
    tables["hybrid"] |= {
        "stop_start": vehicle.flag("EngineStopStart", True),
        "engine_off": _engine_off_keys(job),
    }
    reading = job.reading
    said = (
        "The job's mass holds motor and pack already, so the truck that it is compared with carries them too"
    )
    if reading.has("hybrid.mass"):
        reading.notes.append(f"{said}. [hybrid.mass] comes on top: lower truck.mass_kg by theirs.")
    else:
        tables["hybrid"]["mass"] = {"total_kg": 0.0}
        reading.notes.append(f"{said}. To weigh them, lower truck.mass_kg by theirs and give [hybrid.mass].")
    if not reading.has("hybrid.loop"):
        reading.notes.append('The motor moves the truck, as in VECTO, only with hybrid.loop = "closed".')
    reading.left_out.append("VECTO's hybrid strategy, for which the scenario's [strategy] stands")
    return tables


def _engine_off_keys(job: Document) -> Keys:
    """What VECTO charges as fuel after the run, the pack supplies while the engine stands."""
    driving_w, standing_w = job.number("Paux_ICEOff_Driving", 0), job.number("Paux_ICEOff_Standstill", 0)
    keys = {"stop_after_s": job.number("EngineStopStartAtVehicleStopThreshold", 2.0)}
    if electric_w := job.number("Padd_electric", 0):
        job.reading.left_out.append("the electric auxiliaries while the engine runs")
    if job.get("Paux_ICEOff_Driving") is not None:
        keys["auxiliary_power_kw"] = ((driving_w + standing_w) / 2 + electric_w) / 1000
        if not keys["auxiliary_power_kw"] and not job.reading.has("hybrid.engine_off.auxiliary_power_kw"):
            job.reading.notes.append(
                "In this job the auxiliaries take nothing while the engine stands, which flatters the hybrid. "
                "hybrid.engine_off.auxiliary_power_kw sets that."
            )
    is_wanted = job.is_set("HybridStrategyParams") and not job.reading.has("hybrid.engine_off.min_run_s")
    if is_wanted and (path := job.file("HybridStrategyParams", "hybrid.engine_off.min_run_s")):
        strategy = job.reading.open(path)
        strategy.pass_over("")  # all the rest is the strategy, which is listed as left out
        keys["min_run_s"] = strategy.number("MinICEOnTime", 3.0)
    return keys


def _motor_keys(vehicle: Document, pack_v: float) -> Keys:
    reading, (entry,) = vehicle.reading, vehicle.parts("ElectricMotors")
    wants_limit = not reading.has(*_LIMITS, "hybrid.motor_full_load")
    wants_map = not reading.has(*_LOSSES, "hybrid.motor_map")
    if not (path := entry.file("MotorFile")):
        return {}
    motor = level = reading.open(path)
    if levels := motor.parts("VoltageLevels"):
        level = min(levels, key=lambda one: abs(one.number("Voltage", 0) - pack_v))
        if len({str(one.get("FullLoadCurve")) + str(one.get("EfficiencyMap")) for one in levels}) > 1:
            reading.left_out.append(
                f"the motor's voltage levels but that of {level.number('Voltage', 0):g} V"
            )
    if entry.is_set("MechanicalTransmissionLossMap"):
        reading.left_out.append("the loss map of the motor's own gear")
    motor.pass_over(
        "continuous", "overload", "thermal", "dragcurve", "inertia", "fullloadcurve", "efficiencymap"
    )
    reading.left_out.append(
        "the motor's inertia, its drag while unpowered and its derating from overload torque"
    )
    coupling = Coupling(*(entry.number(key, 0) or 1.0 for key in ("Count", "Ratio", "MechanicalEfficiency")))
    keys: Keys = {}
    # With one of the two limits given, the curve still tells the other.
    if not reading.has("hybrid.motor_full_load") and not all(map(reading.has, _LIMITS)):
        if curve := level.file("FullLoadCurve", " and ".join(_LIMITS)):
            keys |= motor_limit(read_vecto_table(curve, ".vemp"), reading.notes, coupling)
        if not wants_limit:
            keys.pop("limit_curve_nm", None)
    if wants_map and (power := level.file("EfficiencyMap", f"hybrid.motor_map or {_LOSSES[0]}")):
        keys["loss_map_w"] = motor_loss_map(read_vecto_table(power, ".vemo"), reading.notes, coupling)
    return keys


def _pack_tables(vehicle: Document) -> dict[str, Keys]:
    """Packs of one stream are in series, and the streams in parallel. Older files have only parallel packs."""
    reading, streams_v, energy_kwh, windows = vehicle.reading, dict[float, float](), 0.0, []
    listed = vehicle.parts("Batteries")
    for entry in listed or [vehicle.part("Battery")]:
        if not (path := entry.file("BatteryFile")):
            continue
        battery, count = reading.open(path), entry.number("NumPacks", 0) or 1
        if battery.text("REESSType") not in ("", "battery"):
            raise battery.error(
                "REESSType", "is not a battery. cellrig's pack is made of cells: name a battery's file."
            )
        window = battery.number("SOC_min", 0), battery.number("SOC_max", 100)
        battery.pass_over("internalresistance", "maxcurrent")
        if curve := battery.file("SoCCurve"):
            table = in_order(read_vecto_table(curve, ".vbatv"), "soc_pct")
            voltage_v = float(np.interp(np.linspace(*window), table["soc_pct"], table["voltage_v"]).mean())
            stream = entry.number("StreamId", 0)
            streams_v[stream] = streams_v.get(stream, 0) + voltage_v * (count if listed else 1)
            energy_kwh += count * voltage_v * battery.number("Capacity") / 1000
            windows.append(window)
    reading.left_out.append(
        "the battery's resistance, voltage curve and current limits, as the pack is made of the scenario's cell"
    )
    if not windows:
        return {"hybrid": {}}
    lowest_pct, highest_pct = max(low for low, _ in windows), min(high for _, high in windows)
    return {
        "hybrid": {"pack_voltage_v": max(streams_v.values()), "pack_energy_kwh": energy_kwh},
        "strategy": {"min_soc_pct": lowest_pct, "max_soc_pct": highest_pct},
        "cell": {"soc_pct": vehicle.number("InitialSoC", (lowest_pct + highest_pct) / 2)},
    }
