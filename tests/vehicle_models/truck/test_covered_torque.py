"""The part of a torque that the pack's power covers, against SciPy's root of the motor's power."""

import numpy as np
import pytest
from scipy.optimize import brentq

from vehicle_models.records import as_record
from vehicle_models.runtime import uncompiled
from vehicle_models.truck.motor import MotorParameters, electrical_power_w
from vehicle_models.truck.p2 import _covered

MOTOR, covered = as_record(MotorParameters()), uncompiled(_covered)


# At 20 rpm, hard braking takes power where light braking gives it.
@pytest.mark.parametrize("speed_rpm", [0.0, 20.0, 70.0, 1234.0])
@pytest.mark.parametrize("asked_nm", [-1050.0, -333.0, -10.0, 10.0, 525.0, 1000.0])
def test_the_motor_gives_the_torque_that_has_the_packs_power(asked_nm, speed_rpm):
    def surplus_w(torque_nm, power_w):
        return electrical_power_w(MOTOR, torque_nm, speed_rpm) - power_w

    needed_w = surplus_w(asked_nm, 0.0)
    for power_w in needed_w * np.array([0.001, 0.3, 0.9999]):
        root_nm = brentq(surplus_w, 0.0, asked_nm, args=(power_w,))
        assert covered(MOTOR, asked_nm, speed_rpm, power_w) == pytest.approx((root_nm, power_w), abs=1e-6)
    assert covered(MOTOR, asked_nm, speed_rpm, 1.1 * needed_w) == (asked_nm, needed_w)
    assert covered(MOTOR, asked_nm, speed_rpm, -needed_w) == (0, 0)
