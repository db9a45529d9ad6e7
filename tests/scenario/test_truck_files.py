"""The user's own truck: VECTO jobs and tables of maps."""

import json
import math
import shutil

import numpy as np
import pytest

import emulator
from benchmarks import accuracy_vecto
from emulator.errors import InputError
from emulator.scenario.scenario import read_scenario
from emulator.studies.job import digests, read_files
from emulator.studies.parcel import content, pack, run_parcel
from tests import vecto_jobs as jobs
from tests.vecto_jobs import P2, table, write_job
from vehicle_models.records import as_record
from vehicle_models.truck.body import air_force_n
from vehicle_models.truck.drive import drive_route
from vehicle_models.truck.engine import drag_torque_nm, fuel_rate_g_s, full_load_torque_nm
from vehicle_models.truck.gearbox import net_force_n
from vehicle_models.truck.motor import electrical_power_w, torque_limit_nm
from vehicle_models.truck.route import Route

pytestmark = pytest.mark.slow


def read(job, *overrides, **truck):
    return read_scenario({"truck": {"vecto": str(job), **truck}}, overrides)


def driven(scenario, *route):
    return np.concatenate(list(drive_route(scenario.settings.truck, Route.by_distance("road", *route))))


def rolling(mass_kg):
    return sum(0.5 * 0.007 * (mass_kg * 9.81 / 2 / tyres / 25_000) ** -0.1 for tyres in (2, 4))


@pytest.mark.parametrize(
    ("speed_kmh", "grade_pct", "gear"), [(80, 0, 6), (70, 2, 6), (45, 8, 4), (80, -2, 6)]
)
def test_steady_fuel_is_that_of_the_maps(tmp_path, speed_kmh, grade_pct, gear):
    last = driven(read(write_job(tmp_path)), [0, 3000], speed_kmh, grade_pct)[-200]
    slope, ratio, speed_m_s = math.atan(grade_pct / 100), jobs.RATIOS[gear - 1], speed_kmh / 3.6
    force_n = jobs.MASS_KG * 9.81 * (rolling(jobs.MASS_KG) * math.cos(slope) + math.sin(slope))
    axle_nm = (force_n + 0.594 * jobs.AREA_M2 * speed_m_s**2) * jobs.RADIUS_M / jobs.AXLE + 20
    rad_s = speed_m_s / jobs.RADIUS_M * jobs.AXLE * ratio
    rpm = rad_s * 30 / math.pi
    gear_nm = axle_nm / (1 - math.copysign(0.03, axle_nm)) / ratio + jobs.gear_loss_nm(rpm, 0)
    net_nm = gear_nm / (1 - math.copysign(0.02, gear_nm)) + jobs.AUXILIARY_W / rad_s
    assert (last["gear"], last["speed_kmh"]) == (gear, pytest.approx(speed_kmh, abs=0.05))
    assert last["fuel_g_s"] * 3600 == pytest.approx(jobs.fuel_g_h(rpm, net_nm), rel=0.005, abs=30)


def test_the_driver_keeps_to_the_curves_and_a_gear_to_its_limit(tmp_path):
    samples = driven(read(write_job(tmp_path, vveh={"Loading": 0})), [0, 1, 3000], [0, 80, 0])
    speed_kmh = samples["speed_kmh"][::100]
    change, middle_kmh = np.diff(speed_kmh) / 3.6, (speed_kmh[1:] + speed_kmh[:-1]) / 2
    for low_kmh, high_kmh, gain, loss in ((10, 28, 0.9, -1.2), (62, 76, 0.3, -0.6)):
        within = change[(middle_kmh > low_kmh) & (middle_kmh < high_kmh)]
        # A clutch that closes after a downshift brakes too, for a moment.
        assert (within.max(), np.median(within[within < -0.2])) == pytest.approx((gain, loss), rel=0.1)
    assert samples["distance_m"][-1] == pytest.approx(3000, abs=0.5)

    limited = read(write_job(tmp_path, vveh={"TorqueLimits": {"3": 500}}))
    samples = driven(limited, [0, 1, 500], [0, 60, 60])
    third = samples[(samples["gear"] == 3) & ~samples["shifting"]][100:]
    combustion_nm = third["engine_torque_pct"] / 100 * limited.settings.truck.engine.reference_torque_nm
    assert np.median(combustion_nm - jobs.drag_nm(third["engine_speed_rpm"])) == pytest.approx(500, rel=0.05)


def test_the_box_does_not_hunt_on_any_hill(tmp_path):
    scenario = read(write_job(tmp_path))
    for grade_pct in np.arange(1, 14, 0.7):
        samples = driven(scenario, [0, 1, 2500], [0, 70, 70], grade_pct)
        assert np.count_nonzero(np.diff(samples["gear"])) <= 6, grade_pct


def test_other_keys_override_the_job_and_replace_its_maps(tmp_path):
    job = write_job(tmp_path)
    (tmp_path / "Gears" / "gear.vtlm").unlink()
    truck = read(
        job, "truck.mass_kg=20000", "truck.gearbox.efficiency_pct=90", "truck.driver.acceleration_m_s2=0.5"
    )
    truck = truck.settings.truck
    assert (truck.mass_kg, truck.rolling_resistance) == (20_000, pytest.approx(rolling(20_000)))
    assert (truck.gearbox.loss_maps.given, truck.gearbox.efficiency_pct) == (False, 90)
    assert (truck.driver.acceleration_curve_m_s2.given, truck.driver.deceleration_curve_m_s2.given) == (
        False,
        True,
    )
    assert truck.wheel_inertia_kg_m2 == 6 * 8


def test_a_cycles_load_is_added_and_what_is_left_out_is_listed(tmp_path, cellrig):
    job = write_job(
        tmp_path / "job", vveh={"EcoRoll": "WithEngineStop", "NewIdea": 3}, vecto={"Aux": [{"ID": "FAN"}]}
    )
    (tmp_path / "job" / "cycle.vdri").write_text(
        "<s>,<v>,<grad>,<stop>,<Padd>\n0,36,0,0,1\n300,36,0,0,5\n400,36,0,0,9\n"
    )
    assert read(job).settings.truck.engine.auxiliary_power_kw == pytest.approx(3 + 2)
    outcome = cellrig("check", "city-delivery", "--set", f"truck.vecto={job.as_posix()}")
    assert outcome.status == 0
    assert all(
        word in outcome.out
        for word in ("truck on city", "Left out of truck.vecto", "FAN", "eco-roll", "NewIdea")
    )


def test_an_angle_drive_a_retarder_and_a_plain_efficiency(tmp_path):
    parts = {
        "Angledrive": {"Type": "SeparateAngledrive", "Ratio": 1.25, "LossMap": "0.96"},
        "Retarder": {"Type": "secondary", "Ratio": 2, "File": "retarder.vrlm"},
    }
    job = write_job(tmp_path, vveh=parts)
    (tmp_path / "retarder.vrlm").write_text("Retarder Speed [rpm],Loss Torque [Nm]\n0,6\n9000,6\n")
    rpm = 50 / 3.6 / jobs.RADIUS_M * 30 / math.pi * jobs.AXLE * 1.25 * jobs.RATIOS[4]
    output_nm = (500 - jobs.gear_loss_nm(rpm, 500)) * jobs.RATIOS[4]
    axle_nm = output_nm * 0.96 * 1.25
    wheels_nm = (axle_nm - jobs.axle_loss_nm(0, axle_nm) - 2 * 6 * 1.25) * jobs.AXLE
    found_n = net_force_n(as_record(read(job).settings.truck), 500.0, 50.0, 5)
    assert found_n == pytest.approx(wheels_nm / jobs.RADIUS_M)


def test_an_old_vehicle_file_and_wind_by_speed(tmp_path):
    old = {"CdA": None, "Cd": 0.5, "CrossSecArea": "8,0", "rdyn": None, "WheelsDiaEff": 0.96}
    job = write_job(tmp_path, vveh=old | {"CdCorrMode": "CdOfV", "CdCorrFile": "wind.vcdv"})
    (tmp_path / "wind.vcdv").write_text("# by speed\nCd [-];v [km/h]\n1,3;0\n1,1;144\n")
    truck = read(job).settings.truck
    assert truck.wheel_radius_m == 0.48
    assert air_force_n(as_record(truck), 20.0) == pytest.approx(0.594 * 4 * 1.2 * 400)


def test_batteries_in_series_and_in_parallel(tmp_path):
    packs = [{"NumPacks": 2, "BatteryFile": "pack.vreess", "StreamId": stream} for stream in (0, 1)]
    job = write_job(tmp_path, vveh=P2 | {"Battery": None, "Batteries": packs})
    for ending in ("vemp", "vemo"):  # the motor's files for the higher voltage
        (tmp_path / f"motor.{ending}").rename(tmp_path / f"other.{ending}")
    hybrid = read(job).settings.hybrid
    assert (hybrid.pack_voltage_v, hybrid.pack_energy_kwh) == pytest.approx((700, 14))


def test_fuel_strategy_and_optimum_all_follow_the_map(simulate, short_route, tmp_path):
    summaries = []
    for factor in (1.0, 1.5):
        path = tmp_path / f"{factor}.csv"
        path.write_text(table("rpm,Nm,fuel [g/h]", [(n, t, factor * g) for n, t, g in jobs.FUEL_ROWS]))
        keys = {"truck__fuel_map": str(path), "strategy__name": "ecms", "strategy__optimum": True}
        summaries.append(simulate("drive", truck__route=short_route, **keys).summary)
    plain, thirsty = summaries
    assert thirsty["throughput_ah"] == pytest.approx(plain["throughput_ah"], rel=0.01)
    for key in ("fuel_l", "fuel_conventional_l", "optimum_fuel_l"):
        assert thirsty[key] == pytest.approx(1.5 * plain[key], rel=0.002)


def test_a_p2_job_sets_motor_and_pack(tmp_path):
    given = read(write_job(tmp_path, vveh=P2)).settings
    motor = as_record(given.hybrid.motor)
    assert (given.hybrid.pack_voltage_v, given.hybrid.pack_energy_kwh) == pytest.approx((350, 7))
    assert (given.strategy.min_soc_pct, given.strategy.max_soc_pct, given.cell.soc_pct) == (30, 70, 45)
    assert [torque_limit_nm(motor, rpm) for rpm in (500.0, 1500.0, 3001.0)] == pytest.approx([800, 600, 0])
    for rpm, nm in ((700.0, 650.0), (1300.0, -300.0)):
        assert electrical_power_w(motor, nm, rpm) == pytest.approx(
            1000 * jobs.motor_kw(2 * rpm, nm / 2), rel=0.002
        )
    assert (motor.copper_loss_kw, motor.proportional_loss_pct) == pytest.approx((3, 5), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"vecto": {"SavedInDeclMode": "True"}}, "declaration mode"),
        ({"vecto": {"EngineOnlyMode": True}}, "engine alone"),
        ({"vecto": {"VehicleFile": "lost.vveh"}}, r'missing.*\n +in truck.vecto: "lost.vveh"'),
        (
            {"vecto": {"VACC": "<NOFILE>"}, "veng": {"FullLoadCurve": "x.vfld"}},
            "x.vfld.*truck.full_load\n.*VACC.*truck.driver",
        ),
        ({"vecto": {"EngineFile": "..\\driver.vacc"}}, "driver.vacc:1: this is not JSON"),
        (
            {
                "vecto": {"EngineFile": None},
                "vveh": P2 | {"PowertrainConfiguration": "BatteryElectricVehicle"},
            },
            "a P2 hybrid",
        ),
        ({"vveh": P2 | {"ElectricMotors": [{"Position": "P3"}]}}, "motors at: P3"),
        ({"vveh": {"rdyn": "wide"}}, 'truck.vveh: "rdyn" is "wide"'),
        ({"vveh": {"rdyn": 0.45}}, "from the truck's files, wheel_radius_m"),
        ({"vveh": {"AxleConfig": {"Axles": []}}}, "add up to 0 %"),
        ({"veng": {"Fuels": [{"FuelMap": "..\\Gears\\gear.vtlm"}]}}, "g/kWh at high load"),
        ({"vgbx": {"Gears": 7}}, "must be a list"),
    ],
)
def test_a_job_that_cannot_be_used_says_why(tmp_path, changes, said):
    with pytest.raises(InputError, match=said):
        read(write_job(tmp_path, **changes))


def test_contradictions_are_refused(tmp_path):
    job = write_job(tmp_path)
    with pytest.raises(InputError, match="not both"):
        read(job, preset="city-bus")
    with pytest.raises(InputError, match=r"takes the place of truck.engine.fuel"):
        read(job, fuel_map=str(tmp_path / "Engine" / "fuel.vmap"), engine={"fuel": {"constant_g_kwh": 190}})
    with pytest.raises(InputError, match="losses for 6 gears"):
        read(job, gearbox={"ratios": [5, 2, 1]})


@pytest.mark.parametrize(
    ("header", "convert"),
    [
        ("speed_rpm,torque_nm,fuel_g_h", lambda n, t, g: (n, t, g)),
        (
            "Fuel flow (kg/h),Torque (lb-ft),Engine speed (rad/s)",
            lambda n, t, g: (g / 1000, t / 1.355818, n * math.pi / 30),
        ),
        ("n,M,fuel rate\n1/min,Nm,l/h", lambda n, t, g: (n, t, g / 835)),
        (
            "RPM,Torque [N·m],BSFC [g/kWh]",
            lambda n, t, g: (n, t, g / (n * t * math.pi / 30_000) if t > 0 else 0),
        ),
    ],
)
def test_a_fuel_map_in_any_unit(tmp_path, header, convert):
    (tmp_path / "map.csv").write_text(
        table(header, [convert(*row) for row in (*jobs.FUEL_ROWS, (600, 1100, math.nan))]), encoding="utf-8"
    )
    engine = as_record(
        read_scenario({"truck": {"fuel_map": str(tmp_path / "map.csv")}}).settings.truck.engine
    )
    for rpm, nm in ((1000.0, 300.0), (1800.0, 900.0), (1400.0, 1400.0)):  # the last lies beyond the map
        found_g_h = 3600 * fuel_rate_g_s(engine, rpm, nm + drag_torque_nm(engine, rpm))
        assert found_g_h == pytest.approx(jobs.fuel_g_h(rpm, nm), rel=0.005)
    assert fuel_rate_g_s(engine, 1500.0, 0.0) == 0


def test_torque_is_never_free_at_a_standstill():
    motor = read_scenario({}, ["hybrid.motor.copper_loss_kw=0"]).settings.hybrid.motor
    assert electrical_power_w(as_record(motor), 20.0, 0.0) > 0


def test_full_load_and_motor_tables(tmp_path):
    shaft_kw = {(n, t): n * t * math.pi / 30_000 for n, t, _ in jobs.MOTOR_ROWS if n and t > 0}
    files = {
        "truck.full_load": jobs.PLAIN_TABLES["full-load.csv"],
        "hybrid.motor_full_load": table("speed (rpm),max torque (Nm)", [(0, 400), (2000, 400), (3000, 250)]),
        "hybrid.motor_map": table(
            "rpm,Nm,efficiency %", [(*at, 100 * kw / jobs.motor_kw(*at)) for at, kw in shaft_kw.items()]
        ),
    }
    for key, text in files.items():
        (tmp_path / f"{key}.csv").write_text(text)
    given = read_scenario({}, [f"{key}={(tmp_path / key).as_posix()}.csv" for key in files]).settings
    motor = as_record(given.hybrid.motor)
    assert full_load_torque_nm(as_record(given.truck.engine), 1200.0) == pytest.approx(
        150_000 / (40 * math.pi)
    )
    assert torque_limit_nm(motor, 2500.0) == 325
    for nm in (300.0, -200.0):
        assert electrical_power_w(motor, nm, 1500.0) == pytest.approx(
            1000 * jobs.motor_kw(1500, nm), rel=0.002
        )


@pytest.mark.parametrize(
    ("key", "text", "said"),
    [
        ("truck.fuel_map", table("rpm,Nm,fuel [kg/h]", jobs.FUEL_ROWS), "g/kWh at high load"),
        ("truck.fuel_map", table("rpm,Nm,fuel", jobs.FUEL_ROWS), r'fuel_map_read = \{ fuel = "g/h"'),
        ("truck.fuel_map", table("rpm,Nm,fuel [g/h]", jobs.FUEL_ROWS[:7]), "at least two speeds"),
        ("truck.full_load", table("rpm,Nm,fuel [g/h]", jobs.FUEL_ROWS), "as in a map"),
        ("hybrid.motor_map", table("rpm,Nm,power [W]", jobs.MOTOR_ROWS), "not that of a motor"),
        (
            "hybrid.motor_map",
            table("rpm,Nm,power [kW]", [(n, -t, p) for n, t, p in jobs.MOTOR_ROWS]),
            "while it drives",
        ),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(tmp_path, key, text, said):
    (tmp_path / "map.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_scenario({}, [f"{key}={(tmp_path / 'map.csv').as_posix()}"])


def test_a_p2_job_drives_in_the_closed_loop(simulate, tmp_path):
    summary = simulate(
        "drive", truck__vecto=str(write_job(tmp_path / "job", vveh=P2)), hybrid__loop="closed"
    ).summary
    assert (summary["status"], summary["hybrid_mass_kg"]) == ("passed", 0)
    assert summary["engine_off_pct"] > 0
    assert abs(summary["energy_balance_error_pct"]) < 0.1


def test_a_run_repeats_and_reaches_a_worker_without_its_files(tmp_path):
    home = tmp_path / "own"
    far = {"FullLoadCurve": "D:\\Trucks\\Engine\\full load.vfld"}
    job = write_job(home, vveh=P2, veng=far, vecto={"VACC": str(home / "driver.vacc")})
    (home / "fuel.csv").write_text(
        table("rpm,Nm,fuel [g/h]", [(n, t, 1.1 * g) for n, t, g in jobs.FUEL_ROWS])
    )
    scenario = read(job, "truck.driver.coast_s=3", fuel_map=str(home / "fuel.csv"))
    first = emulator.run(scenario, tmp_path / "first", report=False).summary
    assert first["truck"] == "truck"
    assert any(note.startswith("Left out of truck.vecto") for note in first["notes"])
    assert {"gear.vtlm", "motor.vemo", "fuel.csv", "cycle.vdri"} <= {
        path.name for path in read_files(scenario)
    }
    before = digests(read_files(scenario))
    parcel = pack(1, scenario, False)
    contents = [content(type(job)(path), scenario) for path in parcel.places]
    (home / "Gears" / "gear.vtlm").write_text("changed")
    assert digests(read_files(scenario)) != before
    shutil.rmtree(home)

    (tmp_path / "first").rename(tmp_path / "moved")
    again = emulator.run(emulator.load_scenario(tmp_path / "moved"), tmp_path / "again", report=False).summary
    there = json.loads(run_parcel((parcel, contents), tmp_path, lambda: None).files["summary.json"])
    for key in ("fuel_l", "throughput_ah", "warnings"):
        assert again[key] == there[key] == first[key]


def test_against_vectos_own_results(data, tmp_path):
    for name, pair in accuracy_vecto.missions(data / "vecto-jobs", tmp_path).items():
        assert (np.abs(accuracy_vecto.errors_pct(*pair)) < (3, 2)).all(), name
    together = (
        sum(side) for side in zip(*accuracy_vecto.short_runs(data / "vecto-jobs").values(), strict=True)
    )
    assert (np.abs(accuracy_vecto.errors_pct(*together)) < (6, 5)).all()
