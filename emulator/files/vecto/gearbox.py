"""A job's gearbox: its gears, what they lose, and when they are changed."""

from functools import cache
from pathlib import Path

import numpy as np

from emulator.errors import InputError
from emulator.files.maps import Keys, in_order, scattered
from emulator.files.vecto.document import Document
from emulator.files.vecto.tables import read_vecto_table
from vehicle_models.records import Floats
from vehicle_models.truck.maps import CURVE_POINTS, MOST_GEARS, Curve, Loss, LossMaps, ShiftLines
from vehicle_models.units import KMH_PER_M_S

_EFFICIENCY = "truck.gearbox.efficiency_pct"
# Nearer to idle, the governor would bring the fuel back.
_ABOVE_IDLE_RPM = 100.0
_LONGEST_RAMP_S, _SHORTEST_S = 0.3, 0.02
_NO_LOSS = Loss(lambda speed_rpm, torque_nm: 0 * speed_rpm * torque_nm, 1.0, 1.0)


def gearbox_keys(box: Document, vehicle: Document, full_load_nm: Curve, idle_rpm: float) -> Keys:
    reading = box.reading
    if not 2 <= len(entries := box.parts("Gears")) <= MOST_GEARS + 1:
        raise box.error("Gears", f"must hold the axle, and then 1 to {MOST_GEARS} gears. Check the file.")
    axle, *gears = entries
    if box.part("TorqueConverter").flag("Enabled") | box.text("GearboxType").startswith(("at", "apt")):
        reading.left_out.append(
            "the torque converter, so a clutch starts the truck and fuel in town is too low"
        )
        # Old files list the first gear twice, with the converter open and locked.
        gears = list({gear.number("Ratio"): gear for gear in gears}.values())
    box.pass_over("powershift", "tcu")
    ratios, angledrive = [gear.number("Ratio") for gear in gears], vehicle.part("Angledrive")
    angle_ratio = angledrive.number("Ratio") if angledrive.text("Type") == "separateangledrive" else 0.0
    keys: Keys = {"ratios": ratios, "axle_ratio": axle.number("Ratio") * (angle_ratio or 1.0)}
    given_ratios = (
        reading.given["truck"].get("gearbox", {}).get("ratios")
        if reading.has("truck.gearbox.ratios")
        else ratios
    )
    is_same_box = not isinstance(given_ratios, list) or len(given_ratios) == len(ratios)
    if not reading.has(_EFFICIENCY):
        if not is_same_box:
            raise box.error(
                "Gears", f"has losses for {len(ratios)} gears. With another number, give {_EFFICIENCY} too."
            )
        losses = _losses(axle, gears, vehicle, angle_ratio)
        keys |= {
            "loss_maps": LossMaps.sampled(losses),
            "efficiency_pct": _mean_pct(losses, ratios, full_load_nm),
        }
    vehicle.pass_over("retarder")
    limit = _torque_limit_nm(gears, vehicle)
    keys["torque_limit_nm"] = limit if is_same_box else Curve()
    return keys | _timing(box) | _shifting(box, gears, full_load_nm, idle_rpm)


def _losses(axle: Document, gears: list[Document], vehicle: Document, angle_ratio: float) -> list[Loss]:
    """Of the axle and then each gear. An angle drive and a retarder count with the shaft that they sit on."""
    read = cache(_loss_map)

    def loss_of(part: Document) -> Loss:
        key = "Efficiency" if part.is_set("Efficiency") and not part.is_set("LossMap") else "LossMap"
        if part.text(key).replace(".", "", 1).isdecimal():
            return _of_efficiency(part, key)
        return read(path) if (path := part.file("LossMap", _EFFICIENCY)) else _NO_LOSS

    final, each = loss_of(axle), [loss_of(gear) for gear in gears]
    if angle_ratio:
        final = _in_series(loss_of(vehicle.part("Angledrive")), angle_ratio, final)
    retarder = vehicle.part("Retarder")
    kind = retarder.text("Type")
    if ("primary" in kind or "secondary" in kind or "input" in kind or "output" in kind) and (
        path := retarder.file("File", _EFFICIENCY)
    ):
        table, ratio = in_order(read_vecto_table(path, ".vrlm"), "speed_rpm"), retarder.number("Ratio")
        drag_nm = Curve.through(table["speed_rpm"] / ratio, abs(table["loss_nm"]) * ratio)
        if "primary" in kind or "transmissioninput" in kind:
            each = [_with_drag(one, drag_nm) for one in each]
        else:
            final = _with_drag(final, drag_nm)
    return [final, *each]


def _loss_map(path: Path) -> Loss:
    table = read_vecto_table(path, ".vtlm")
    speed_rpm, torque_nm, loss_nm = table["speed_rpm"], table["torque_nm"], abs(table["loss_nm"])
    if loss_nm[abs(torque_nm).argmax()] > abs(torque_nm).max() / 2:
        raise InputError(
            f"{path}: this gear loses over half of its highest torque. Check that it is a loss map."
        )
    if torque_nm.min() >= 0:
        speed_rpm, torque_nm, loss_nm = (
            np.tile(speed_rpm, 2),
            np.r_[torque_nm, -torque_nm],
            np.tile(loss_nm, 2),
        )
    found = scattered(table, speed_rpm, torque_nm, loss_nm)
    return Loss(found, max(float(speed_rpm.max()), 1.0), float(abs(torque_nm).max()))


def _of_efficiency(part: Document, key: str) -> Loss:
    if (share := part.number(key)) > 1:
        raise part.error(key, f"is {share:g}, but an efficiency is at most 1. Correct it.")
    return Loss(
        lambda rpm, nm: 0 * rpm + np.where(nm > 0, nm * (1 - share), nm * (1 - 1 / share)), 3000.0, 10_000.0
    )


def _in_series(first: Loss, ratio: float, second: Loss) -> Loss:
    def torque_nm(speed_rpm: Floats, input_nm: Floats) -> Floats:
        lost_nm = first.torque_nm(speed_rpm, input_nm)
        return lost_nm + second.torque_nm(speed_rpm / ratio, (input_nm - lost_nm) * ratio) / ratio

    return Loss(torque_nm, second.top_rpm * ratio, second.top_nm / ratio)


def _with_drag(loss: Loss, drag_nm: Curve) -> Loss:
    return Loss(lambda rpm, nm: loss.torque_nm(rpm, nm) + drag_nm.at(rpm), loss.top_rpm, loss.top_nm)


def _mean_pct(losses: list[Loss], ratios: list[float], full_load_nm: Curve) -> float:
    """In top gear, at half of the engine's torque and speed."""
    speed_rpm, torque_nm = np.array([full_load_nm.xs[-1] / 2]), np.array([max(full_load_nm.ys) / 2])
    lost_nm = _in_series(losses[-1], ratios[-1], losses[0]).torque_nm(speed_rpm, torque_nm)
    return float(np.clip(100 * (1 - lost_nm / torque_nm), 50, 100)[0])


def _torque_limit_nm(gears: list[Document], vehicle: Document) -> Curve:
    own, unlimited_nm = vehicle.part("TorqueLimits"), 1e6
    limits_nm = [
        min(gear.number("MaxTorque", 0) or unlimited_nm, own.number(str(number), 0) or unlimited_nm)
        for number, gear in enumerate(gears, start=1)
    ]
    if any(gear.is_set("MaxSpeed", "FullLoadCurve") for gear in gears):
        vehicle.reading.left_out.append("the gears' own speed limits and full-load curves")
    return (
        Curve(xs=list(range(1, len(gears) + 1)), ys=limits_nm) if min(limits_nm) < unlimited_nm else Curve()
    )


def _timing(box: Document) -> Keys:
    """Each of the two ramps is half an interruption, so together with neutral they make VECTO's."""
    interruption_s = box.number("TracInt", 1.0)
    ramp_s = min(max(interruption_s / 4, _SHORTEST_S), _LONGEST_RAMP_S)
    delays_s = box.number("DownshiftAfterUpshiftDelay", 6.0), box.number("UpshiftAfterDownshiftDelay", 6.0)
    return {
        "torque_ramp_s": ramp_s,
        "neutral_s": max(interruption_s - ramp_s, _SHORTEST_S),
        "hold_s": box.number("ShiftTime", 2.0),
        "reversal_hold_s": min(delays_s),
        "torque_reserve_pct": box.number("TqReserve", 20.0),
    }


def _shifting(box: Document, gears: list[Document], full_load_nm: Curve, idle_rpm: float) -> Keys:
    reading, generic = box.reading, _generic_lines(full_load_nm, idle_rpm)
    read = cache(_shift_lines)
    if reading.has("truck.gearbox.cruise_rpm"):
        pairs = [generic]
    else:
        paths = [
            gear.file("ShiftPolygon", "truck.gearbox.cruise_rpm") if gear.is_set("ShiftPolygon") else None
            for gear in gears
        ]
        pairs = [read(path) if path else generic for path in paths]
        if not all(paths):
            reading.notes.append(f"{box.path.name}: gears without shift lines get VECTO 2's generic ones.")
    torque_nm = np.linspace(0, max(full_load_nm.ys), CURVE_POINTS)
    down_rpm, up_rpm = (np.array([pair[side].at(torque_nm) for pair in pairs]) for side in (0, 1))
    lines = ShiftLines(
        torque_nm=torque_nm.tolist(),
        down_rpm=down_rpm.tolist(),
        up_rpm=up_rpm.tolist(),
        skips=box.flag("SkipGears", True),
        early=box.flag("EaryShiftUp", box.text("GearboxType") != "mt"),
    )
    lowest_rpm, highest_rpm = idle_rpm + _ABOVE_IDLE_RPM, 0.97 * full_load_nm.xs[-1]
    upshift_rpm = float(np.clip(up_rpm.max(), lowest_rpm + 300, 0.95 * highest_rpm))
    box.pass_over("starttqreserve", "startacc", "upshiftminacceleration", "gearboxtype")
    return {
        "shift_lines": ShiftLines() if reading.has("truck.gearbox.cruise_rpm") else lines,
        "downshift_rpm": lowest_rpm,
        "cruise_rpm": float(np.clip(down_rpm[-1, CURVE_POINTS // 2], lowest_rpm + 100, upshift_rpm - 100)),
        "upshift_rpm": upshift_rpm,
        "highest_rpm": highest_rpm,
        "launch_rpm": lowest_rpm,
        # VECTO's starting gear reaches idle speed by then.
        "launch_speed_kmh": (box.number("StartSpeed", 0) or 2.0) * KMH_PER_M_S * lowest_rpm / idle_rpm,
    }


def _shift_lines(path: Path) -> tuple[Curve, Curve]:
    table = in_order(read_vecto_table(path, ".vgbs"), "torque_nm")
    for row in np.flatnonzero(table["up_rpm"] <= table["down_rpm"])[:1]:
        raise table.error(
            row, "the upshift speed must be above the downshift speed. Check the order of the columns."
        )
    return Curve.through(table["torque_nm"], table["down_rpm"]), Curve.through(
        table["torque_nm"], table["up_rpm"]
    )


def _generic_lines(full_load_nm: Curve, idle_rpm: float) -> tuple[Curve, Curve]:
    """VECTO 2's, from three speeds of the full-load curve that the WHTC test also uses."""
    speed_rpm = np.linspace(idle_rpm, full_load_nm.xs[-1], 1000)
    torque_nm = full_load_nm.at(speed_rpm)
    power, peak_nm = speed_rpm * torque_nm, float(torque_nm.max())
    low_rpm = speed_rpm[power >= 0.55 * power.max()][0]
    high_rpm = speed_rpm[power >= 0.95 * power.max()][-1]
    area = np.cumsum(torque_nm[speed_rpm <= high_rpm])
    preferred_rpm = speed_rpm[np.searchsorted(area, 0.51 * area[-1])]
    down_from_nm = peak_nm * idle_rpm / (preferred_rpm + low_rpm - idle_rpm)
    up_from_nm = peak_nm * (preferred_rpm - idle_rpm) / max(high_rpm - idle_rpm, 1.0)
    return (
        Curve(xs=[down_from_nm, peak_nm], ys=[idle_rpm, (preferred_rpm + low_rpm) / 2]),
        Curve(xs=[up_from_nm, peak_nm], ys=[preferred_rpm, high_rpm]),
    )
