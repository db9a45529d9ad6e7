"""MGU, motor-generator unit: from motor torque to the current of one cell of the emulated pack."""

from vehicle_models.records import Record
from vehicle_models.runtime import compiled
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
    torque_nm: float
    loss_w: float
    current_a: float


@compiled
def convert_torque(mgu: Mgu, torque_nm: float, speed_rpm: float, cell_voltage_v: float) -> None:
    if torque_nm == 0:
        mgu.torque_nm = mgu.loss_w = mgu.current_a = 0.0
        return
    power_w = electrical_power_w(mgu.motor, torque_nm, speed_rpm)
    mgu.torque_nm = torque_nm
    mgu.loss_w = power_w - torque_nm * speed_rpm * RAD_S_PER_RPM
    mgu.current_a = power_w / (mgu.pack_cells * cell_voltage_v)
