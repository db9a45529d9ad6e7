"""An invented VECTO job whose maps are straight lines, so that its results have closed forms."""

import json
import math

RATIOS, AXLE, RADIUS_M, MASS_KG, AREA_M2, AUXILIARY_W = (
    [7.0, 4.2, 2.6, 1.7, 1.2, 0.85],
    4.0,
    0.45,
    12_000,
    5.0,
    3000,
)
SPEEDS_RPM = range(600, 2601, 100)


def drag_nm(rpm):
    return 30 + rpm / 30


def fuel_g_h(rpm, net_nm):
    return 180 * (net_nm + drag_nm(rpm)) * rpm * math.pi / 30_000


def gear_loss_nm(rpm, nm):
    return 4 + rpm / 500 + 0.02 * abs(nm)


def axle_loss_nm(rpm, nm):
    return 20 + 0.03 * abs(nm)


def motor_kw(rpm, nm):
    shaft_kw = rpm * nm * math.pi / 30_000
    return shaft_kw + 0.05 * abs(shaft_kw) + 3 * (nm / 400) ** 2


def table(header, rows):
    return "\r\n".join([header, *(",".join(f"{value:.10g}" for value in row) for row in rows)]) + "\r\n"


FUEL_ROWS = [(n, t, fuel_g_h(n, t)) for n in SPEEDS_RPM for t in (-drag_nm(n), *range(0, 1001, 50))]
MOTOR_ROWS = [(n, t, motor_kw(n, t)) for n in range(0, 6001, 500) for t in range(-400, 401, 20)]
TABLES = {
    "Engine/Full load.vfld": table(
        "n [1/min],Mfull [Nm],Mdrag [Nm],<PT1> [s]",
        [
            (n, t, -drag_nm(n), 0.4)
            for n, t in ((600, 550), (1100, 1000), (1700, 1000), (2300, 760), (2500, 500))
        ],
    ),
    "Engine/fuel.vmap": table("engine speed [rpm], torque [Nm], fuel consumption [g/h]", FUEL_ROWS),
    **{
        f"Gears/{name}.vtlm": table(
            "Input Speed [rpm],Input Torque [Nm],Torque Loss [Nm]",
            [(n, t * top, loss(n, t * top)) for n in (0, 1500, 3500) for t in (-0.5, 0, 0.5, 1)],
        )
        for name, loss, top in (("gear", gear_loss_nm, 1000), ("axle", axle_loss_nm, 7000))
    },
    "Gears/lines.vgbs": table(
        "M [Nm],nDown [rpm],nUp [rpm]", [(0, 700, 1500), (400, 700, 1500), (1000, 1150, 2150)]
    ),
    "driver.vacc": table(
        "v [km/h],acc [m/s²],dec [m/s²]", [(0, 0.9, -1.2), (30, 0.9, -1.2), (60, 0.3, -0.6)]
    ),
    "cycle.vdri": table(
        "<s>,<v>,<grad>,<stop>", [(0, 0, 0, 1), (1, 50, 0, 0), (300, 50, -3, 0), (600, 0, 0, 1)]
    ),
    "motor.vemp": table(
        "n [rpm] , T_drive [Nm] , T_drag [Nm]",
        [(0, 400, -400), (2000, 400, -400), (4000, 200, -200), (6000, 130, -130)],
    ),
    "motor.vemo": table("n [rpm] , T [Nm] , P_el [kW]", MOTOR_ROWS),
    "pack.vbatv": table("SOC, V", [(0, 300), (100, 400)]),
}
PLAIN_TABLES = {
    "full-load.csv": table("speed [rpm],power [kW]", [(600, 40), (1200, 150), (2200, 200)]),
    "fuel.csv": table("rpm,Nm,fuel [g/h]", FUEL_ROWS),
    "motor.csv": table("rpm,Nm,power [kW]", MOTOR_ROWS),
}
_AXLE = {"Inertia": 8.0, "AxleWeightShare": 0.5, "TwinTyres": False, "RRCISO": 0.007, "FzISO": 25_000}
_GEARS = [{"Ratio": ratio, "LossMap": "gear.vtlm", "ShiftPolygon": "lines.vgbs"} for ratio in RATIOS]
DOCUMENTS = {
    "Job/truck.vecto": {
        "SavedInDeclMode": False,
        "VehicleFile": "..\\truck.vveh",
        "EngineFile": "..\\ENGINE\\Six.VENG",
        "GearboxFile": "..\\gears\\box.vgbx",
        "VACC": "..\\driver.vacc",
        "Cycles": ["gone.vdri", "..\\cycle.vdri"],
        **{"Padd": AUXILIARY_W, "Paux_ICEOff_Driving": 2000, "Paux_ICEOff_Standstill": 1000},
        "LAC": {"Enabled": False},
        "OverSpeedEcoRoll": {"Mode": "Overspeed", "MinSpeed": 50, "OverSpeed": 4},
    },
    "truck.vveh": {
        **{"VehCat": "RigidTruck", "CurbWeight": 6000, "CurbWeightExtra": 1500, "Loading": MASS_KG - 7500},
        **{"CdA": AREA_M2, "rdyn": 1000 * RADIUS_M, "CdCorrMode": "Off"},
        "AxleConfig": {"Type": "4x2", "Axles": [_AXLE, _AXLE | {"TwinTyres": True}]},
    },
    "Engine/six.veng": {
        **{"Displacement": "7200", "IdlingSpeed": 600, "Inertia": 3.0, "FullLoadCurve": "Full load.vfld"},
        "Fuels": [{"Type": "DieselCI", "FuelMap": "fuel.vmap"}],
    },
    "Gears/box.vgbx": {
        "TracInt": 1.0,
        "GearboxType": "AMT",
        "Gears": [{"Ratio": AXLE, "LossMap": "axle.vtlm"}, *_GEARS],
    },
    "motor.vem": {
        "VoltageLevels": [
            {"Voltage": 350, "FullLoadCurve": "motor.vemp", "EfficiencyMap": {"0": "motor.vemo"}},
            {"Voltage": 800, "FullLoadCurve": "other.vemp", "EfficiencyMap": {"0": "other.vemo"}},
        ]
    },
    "pack.vreess": {
        "REESSType": "Battery",
        "Capacity": 10,
        "SOC_min": 30,
        "SOC_max": 70,
        "SoCCurve": "pack.vbatv",
    },
}
P2 = {
    "PowertrainConfiguration": "ParallelHybrid",
    "InitialSoC": 45,
    "ElectricMotors": [{"Count": 1, "Ratio": 2, "Position": "P2", "MotorFile": "motor.vem"}],
    "Battery": {"NumPacks": 2, "BatteryFile": "pack.vreess"},
}


def write_job(folder, **changes):
    """Keys are changed by a file's ending, as in `vveh={"Loading": 0}`. Gives the job's path."""
    documents = {
        name: json.dumps(
            {"Header": {"FileVersion": 5}, "Body": body | changes.get(name.rpartition(".")[2], {})}
        )
        for name, body in DOCUMENTS.items()
    }
    for name, text in (TABLES | documents).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode("cp1252" if name.endswith(".vacc") else "utf-8-sig"))
    return folder / "Job" / "truck.vecto"
