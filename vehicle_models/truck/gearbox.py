"""An automated gearbox: what each gear gives, and which one to be in. Gears count from 1."""

from vehicle_models.numerics import clamp, interpolate
from vehicle_models.runtime import compiled, outlined
from vehicle_models.truck.engine import (
    auxiliary_torque_nm,
    drag_torque_nm,
    fuel_cut_share,
    full_load_torque_nm,
)
from vehicle_models.truck.maps import loss_torque_nm, read_curve
from vehicle_models.truck.parameters import TruckParameters
from vehicle_models.units import KMH_PER_M_S

# While the clutch slips it leaves the engine some torque to gather speed with.
SLIPPING_SHARE = 0.9


@compiled
def gear_ratio(truck: TruckParameters, gear: int) -> float:
    """Zero in neutral. A gear that this box does not have counts as its top gear."""
    return truck.gearbox.ratios[min(gear, truck.gearbox.top_gear) - 1] if gear > 0 else 0.0


@compiled
def input_speed_rpm(truck: TruckParameters, speed_kmh: float, gear: int) -> float:
    return speed_kmh * truck.output_rpm_per_kmh * gear_ratio(truck, gear)


@compiled
def cruising_gear(truck: TruckParameters, speed_kmh: float) -> int:
    """The gear that the box would hold at this speed under a light load."""
    gear = truck.gearbox.top_gear
    while gear > 1 and input_speed_rpm(truck, speed_kmh, gear) < truck.gearbox.cruise_rpm:
        gear -= 1
    return gear


@compiled
def leverage_per_m(truck: TruckParameters, gear: int) -> float:
    """Radians of the input shaft per metre of road; without losses, also newtons per newton metre."""
    return gear_ratio(truck, gear) * truck.gearbox.axle_ratio / truck.wheel_radius_m


@compiled
def loss_factor(truck: TruckParameters, input_torque_nm: float) -> float:
    """Losses take from a driving torque and add to a braking one. With loss maps, see `mapped_loss_n`."""
    if truck.gearbox.loss_maps.given:
        return 1.0
    efficiency_pct = truck.gearbox.efficiency_pct
    return efficiency_pct * 0.01 if input_torque_nm >= 0 else 100 / efficiency_pct


@compiled
def wheel_force_n(truck: TruckParameters, input_torque_nm: float, gear: int) -> float:
    return input_torque_nm * leverage_per_m(truck, gear) * loss_factor(truck, input_torque_nm)


@compiled
def mapped_loss_n(truck: TruckParameters, gear: int, speed_kmh: float, input_torque_nm: float) -> float:
    """What the loss maps take, as a force at the wheels; zero without maps. In neutral, the axle's alone."""
    return _mapped_loss_n(truck, gear, speed_kmh, input_torque_nm) if truck.gearbox.loss_maps.given else 0.0


@outlined
def _mapped_loss_n(truck: TruckParameters, gear: int, speed_kmh: float, input_torque_nm: float) -> float:
    box, ratio, output_rpm = truck.gearbox, gear_ratio(truck, gear), speed_kmh * truck.output_rpm_per_kmh
    gear_nm = ratio * loss_torque_nm(
        box.loss_maps, min(gear, box.top_gear), output_rpm * ratio, input_torque_nm
    )
    axle_nm = loss_torque_nm(box.loss_maps, 0, output_rpm, input_torque_nm * ratio - gear_nm)
    return (gear_nm + axle_nm) * box.axle_ratio / truck.wheel_radius_m


@compiled
def net_force_n(truck: TruckParameters, input_torque_nm: float, speed_kmh: float, gear: int) -> float:
    """What a torque into the gearbox gives at the wheels, after losses of either kind."""
    return wheel_force_n(truck, input_torque_nm, gear) - mapped_loss_n(
        truck, gear, speed_kmh, input_torque_nm
    )


@compiled
def accelerator_pct_for(truck: TruckParameters, force_n: float, speed_kmh: float, gear: int) -> float:
    """Where the pedal gives this force at the wheels; outside 0 to 100 if nowhere."""
    released_n = _before_losses(truck, overrun_force_n(truck, speed_kmh, gear))
    floored_n = _before_losses(truck, full_force_n(truck, speed_kmh, gear))
    if truck.gearbox.torque_limit_nm.given:
        # The pedal spans the engine's whole torque, so it stays short of the floor in a gear with a limit.
        force_n = min(force_n, full_force_n(truck, speed_kmh, gear))
        floored_n = _before_losses(
            truck, net_force_n(truck, _full_nm(truck, speed_kmh, gear), speed_kmh, gear)
        )
    return 100 * (_before_losses(truck, force_n) - released_n) / max(floored_n - released_n, 1.0)


@compiled
def launch_torque_nm(truck: TruckParameters) -> float:
    """What the slipping clutch passes with the accelerator right down."""
    return SLIPPING_SHARE * _spare_nm(truck, truck.gearbox.launch_rpm)


@outlined
def full_force_n(truck: TruckParameters, speed_kmh: float, gear: int) -> float:
    """The most that a gear gives at the wheels; below idle speed, through the slipping clutch."""
    torque_nm = _full_nm(truck, speed_kmh, gear)
    if truck.gearbox.torque_limit_nm.given:
        torque_nm = min(torque_nm, read_curve(truck.gearbox.torque_limit_nm, float(gear)))
    return net_force_n(truck, torque_nm, speed_kmh, gear)


@compiled
def _full_nm(truck: TruckParameters, speed_kmh: float, gear: int) -> float:
    speed_rpm = input_speed_rpm(truck, speed_kmh, gear)
    return launch_torque_nm(truck) if speed_rpm < truck.engine.idle_speed_rpm else _spare_nm(truck, speed_rpm)


@compiled
def overrun_force_n(truck: TruckParameters, speed_kmh: float, gear: int) -> float:
    """The negative force of the engine with the foot off. It fades to nothing at idle speed."""
    engine, speed_rpm = truck.engine, input_speed_rpm(truck, speed_kmh, gear)
    losses_nm = drag_torque_nm(engine, speed_rpm) + auxiliary_torque_nm(engine, speed_rpm)
    return net_force_n(truck, -losses_nm * fuel_cut_share(engine, speed_rpm), speed_kmh, gear)


@compiled
def starting_gear(truck: TruckParameters, resistance_n: float) -> int:
    """The highest gear that closes the clutch by the launch speed and pulls away as the driver likes to."""
    box = truck.gearbox
    needed_n = _with_reserve(truck, resistance_n + truck.inertial_mass_kg * truck.driver.acceleration_m_s2)
    gear = box.top_gear
    while gear > 1 and (
        input_speed_rpm(truck, box.launch_speed_kmh, gear) < box.launch_rpm
        or full_force_n(truck, 0.0, gear) < needed_n
    ):
        gear -= 1
    return gear


@compiled
def next_gear(
    truck: TruckParameters,
    gear: int,
    speed_kmh: float,
    wanted_n: float,
    resistance_n: float,
    braking_n: float,
) -> int:
    """The gear to change to, or `gear`. `wanted_n` is the force that the driver asks of the engine."""
    box = truck.gearbox
    interruption_s = box.neutral_s + box.torque_ramp_s
    lost_kmh = (resistance_n + braking_n) / truck.inertial_mass_kg * interruption_s * KMH_PER_M_S
    after_kmh = max(speed_kmh - lost_kmh, 0.0)
    if box.shift_lines.given and braking_n == 0 and (wanted_n > 0 or after_kmh > box.declutch_speed_kmh):
        return _gear_by_lines(truck, gear, speed_kmh, after_kmh, wanted_n, resistance_n)
    slowing = resistance_n - wanted_n > truck.inertial_mass_kg * box.steady_within_m_s2
    if wanted_n <= 0 or (slowing and full_force_n(truck, speed_kmh, gear) > wanted_n):
        return _overrun_gear(truck, gear, speed_kmh, after_kmh, braking_n > 0)
    lower = _downshift(truck, gear, speed_kmh, after_kmh, wanted_n, resistance_n)
    return lower if lower < gear else _upshift(truck, gear, speed_kmh, after_kmh, wanted_n, resistance_n)


@outlined
def _gear_by_lines(
    truck: TruckParameters,
    gear: int,
    speed_kmh: float,
    after_kmh: float,
    wanted_n: float,
    resistance_n: float,
) -> int:
    """Leave a gear beyond its shift lines, or early for one with torque in reserve."""
    box, lines = truck.gearbox, truck.gearbox.shift_lines
    place = _between_lines(truck, gear, speed_kmh, wanted_n)
    if place < 0:
        lower, lowest = gear, starting_gear(truck, resistance_n)
        if full_force_n(truck, speed_kmh, gear) < resistance_n:
            lowest = 1
        while (
            lower > lowest
            and (lower == gear or _between_lines(truck, lower, after_kmh, wanted_n) < 0)
            and input_speed_rpm(truck, after_kmh, lower - 1) < box.upshift_rpm
        ):
            lower -= 1
        return lower
    # The driver will want back the speed that the shift loses.
    lost_m_s = max(speed_kmh - after_kmh, 0.0) / KMH_PER_M_S
    then_n = (
        wanted_n + truck.inertial_mass_kg * lost_m_s / truck.driver.anticipation_s if wanted_n > 0 else 0.0
    )
    chosen = gear
    for higher in range(gear + 1, (box.top_gear if lines.skips else min(gear + 1, box.top_gear)) + 1):
        full_n, is_due = full_force_n(truck, after_kmh, higher), place > 1 and higher == gear + 1
        fits = _between_lines(truck, higher, after_kmh, then_n) > 0 and full_n > resistance_n
        has_reserve = wanted_n <= full_n * (1 - box.torque_reserve_pct * 0.01)
        if fits and (is_due or (has_reserve and (lines.early or place > 1))):
            chosen = higher
    if chosen == gear < box.top_gear and input_speed_rpm(truck, speed_kmh, gear) > box.upshift_rpm:
        # A box with wide steps may have to take the next gear below its line.
        turns = input_speed_rpm(truck, after_kmh, gear + 1) > box.downshift_rpm
        return gear + 1 if turns and full_force_n(truck, after_kmh, gear + 1) > resistance_n else gear
    return chosen


@outlined
def _between_lines(truck: TruckParameters, gear: int, speed_kmh: float, wanted_n: float) -> float:
    """Where the engine would run in a gear: 0 on its downshift line and 1 on its upshift line."""
    box, lines, speed_rpm = truck.gearbox, truck.gearbox.shift_lines, input_speed_rpm(truck, speed_kmh, gear)
    torque_nm = wanted_n / leverage_per_m(truck, gear) / (box.efficiency_pct * 0.01)
    torque_nm = clamp(torque_nm, 0.0, full_load_torque_nm(truck.engine, speed_rpm))
    down_rpm = max(interpolate(torque_nm, lines.torque_nm, lines.down_rpm[gear - 1]), box.downshift_rpm)
    up_rpm = min(interpolate(torque_nm, lines.torque_nm, lines.up_rpm[gear - 1]), box.upshift_rpm)
    return (speed_rpm - down_rpm) / max(up_rpm - down_rpm, 1.0)


@compiled
def _overrun_gear(
    truck: TruckParameters, gear: int, speed_kmh: float, after_kmh: float, braking: bool
) -> int:
    """Keep the engine turning in its range, in few shifts, until the truck is about to stop."""
    box, speed_rpm = truck.gearbox, input_speed_rpm(truck, speed_kmh, gear)
    if speed_rpm > (box.highest_rpm if braking else box.upshift_rpm):
        return max(cruising_gear(truck, after_kmh), gear)
    if speed_rpm > box.downshift_rpm or after_kmh < box.declutch_speed_kmh:
        return gear
    if not braking:
        return min(cruising_gear(truck, after_kmh), gear)
    while gear > 1 and input_speed_rpm(truck, after_kmh, gear - 1) < (box.cruise_rpm + box.highest_rpm) / 2:
        gear -= 1
    return gear


@compiled
def _downshift(
    truck: TruckParameters,
    gear: int,
    speed_kmh: float,
    after_kmh: float,
    wanted_n: float,
    resistance_n: float,
) -> int:
    present_n = full_force_n(truck, speed_kmh, gear)
    lugging = input_speed_rpm(truck, speed_kmh, gear) < truck.gearbox.downshift_rpm
    # No kickdown for the little speed that a shift loses, nor while the gear gives half the wanted gain.
    tolerated_n = max(
        truck.inertial_mass_kg * truck.gearbox.steady_within_m_s2, (wanted_n - resistance_n) / 2
    )
    if not lugging and wanted_n - present_n < tolerated_n:
        return gear
    lower = _pulling_gear(truck, after_kmh, wanted_n)
    if lugging:
        return max(lower, starting_gear(truck, resistance_n))
    gains = full_force_n(truck, speed_kmh, lower) > _with_reserve(truck, present_n)
    return lower if gains else gear


@compiled
def _upshift(
    truck: TruckParameters,
    gear: int,
    speed_kmh: float,
    after_kmh: float,
    wanted_n: float,
    resistance_n: float,
) -> int:
    box, speed_rpm, mass_kg = truck.gearbox, input_speed_rpm(truck, speed_kmh, gear), truck.inertial_mass_kg
    # Gathering speed, a gear is run out, so that the next shift can skip some.
    surplus_n = min(wanted_n, full_force_n(truck, speed_kmh, gear)) - resistance_n
    if gear == box.top_gear or (surplus_n > mass_kg * box.steady_within_m_s2 and speed_rpm < box.upshift_rpm):
        return gear
    # A box with wide steps may have to take the next gear below its cruising speed.
    least = gear + 1 if speed_rpm > box.highest_rpm else gear
    higher = max(_pulling_gear(truck, after_kmh, _with_reserve(truck, wanted_n)), least)
    # The driver will want back the speed that the shift loses. No gear is taken that he would then leave.
    then_n = wanted_n + mass_kg * (speed_kmh - after_kmh) / KMH_PER_M_S / truck.driver.anticipation_s
    while higher > gear and not _holds(truck, higher, after_kmh, then_n, resistance_n, speed_kmh - after_kmh):
        higher -= 1
    return higher


@compiled
def _holds(
    truck: TruckParameters, gear: int, speed_kmh: float, wanted_n: float, resistance_n: float, lost_kmh: float
) -> bool:
    if full_force_n(truck, speed_kmh, gear) <= resistance_n:
        return False
    return _downshift(truck, gear, speed_kmh, max(speed_kmh - lost_kmh, 0.0), wanted_n, resistance_n) >= gear


@compiled
def _pulling_gear(truck: TruckParameters, speed_kmh: float, wanted_n: float) -> int:
    """The highest gear that gives the wanted force, or else nearly as much as any gear can."""
    highest = cruising_gear(truck, speed_kmh)
    lowest, best_n = highest, full_force_n(truck, speed_kmh, highest)
    while lowest > 1 and input_speed_rpm(truck, speed_kmh, lowest - 1) < truck.gearbox.upshift_rpm:
        lowest -= 1
        best_n = max(best_n, full_force_n(truck, speed_kmh, lowest))
    # Half the reserve, so that what an upshift gives away never calls for a downshift.
    enough_n = min(wanted_n, best_n * (1 - truck.gearbox.torque_reserve_pct / 200))
    while highest > lowest and full_force_n(truck, speed_kmh, highest) < enough_n:
        highest -= 1
    return highest


@compiled
def _before_losses(truck: TruckParameters, force_n: float) -> float:
    return force_n / loss_factor(truck, force_n)


@compiled
def _spare_nm(truck: TruckParameters, speed_rpm: float) -> float:
    return full_load_torque_nm(truck.engine, speed_rpm) - auxiliary_torque_nm(truck.engine, speed_rpm)


@compiled
def _with_reserve(truck: TruckParameters, force_n: float) -> float:
    return force_n * (1 + truck.gearbox.torque_reserve_pct * 0.01)
