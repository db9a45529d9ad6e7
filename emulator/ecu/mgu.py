"""MGU, motor-generator unit: from motor torque to the current of one cell of the emulated pack."""

from vehicle_models.numerics import clamp
from vehicle_models.records import Record
from vehicle_models.runtime import compiled, seldom
from vehicle_models.truck.motor import MotorParameters, electrical_power_w
from vehicle_models.units import RAD_S_PER_RPM


class Mgu(Record):
    motor: MotorParameters
    pack_cells: float
    """Series count times parallel count."""
    slew_a_s: float
    """How fast the tester's current can change. 0 if that is not known."""
    active: bool
    """Whether the cell's current is the motor's."""
    auxiliary_w: float
    """What the pack feeds besides the motor, while a closed loop's engine stands."""
    torque_nm: float
    loss_w: float
    current_a: float


@compiled
def convert_torque(mgu: Mgu, torque_nm: float, speed_rpm: float, cell_voltage_v: float, dt_s: float) -> None:
    """Turn a torque into the cell's current, which changes no faster than the tester can follow."""
    power_w = electrical_power_w(mgu.motor, torque_nm, speed_rpm) if torque_nm != 0 else 0.0
    w_per_a, most_step_a = mgu.pack_cells * cell_voltage_v, mgu.slew_a_s * dt_s
    current_a = (power_w + mgu.auxiliary_w) * (1 / w_per_a)  # the division need not wait for the power
    mgu.active, mgu.torque_nm = True, torque_nm
    mgu.loss_w = power_w - torque_nm * speed_rpm * RAD_S_PER_RPM
    if 0 < most_step_a < abs(current_a - mgu.current_a):
        current_a = clamp(current_a, mgu.current_a - most_step_a, mgu.current_a + most_step_a)
        _follow_power(mgu, current_a * w_per_a - mgu.auxiliary_w, speed_rpm)
    mgu.current_a = current_a


@seldom
def _follow_power(mgu: Mgu, power_w: float, speed_rpm: float) -> None:
    """Make torque and loss those of the power that flows, with no more torque than was chosen."""
    speed_rad_s, most_nm = speed_rpm * RAD_S_PER_RPM, mgu.motor.max_torque_nm
    lossless_nm = clamp(power_w / max(speed_rad_s, 1.0), -most_nm, most_nm)
    mgu.loss_w = max(electrical_power_w(mgu.motor, lossless_nm, speed_rpm) - lossless_nm * speed_rad_s, 0.0)
    given_nm = (power_w - mgu.loss_w) / max(speed_rad_s, 1.0)
    mgu.torque_nm = clamp(given_nm, min(mgu.torque_nm, 0.0), max(mgu.torque_nm, 0.0))


@compiled
def idle_mgu(mgu: Mgu) -> None:
    mgu.active = False
    mgu.torque_nm = mgu.loss_w = mgu.current_a = 0.0
