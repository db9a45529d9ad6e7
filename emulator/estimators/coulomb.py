"""Plain coulomb counting."""

from emulator.estimators.method import Estimator, Method, count_charge
from vehicle_models.records import Record
from vehicle_models.runtime import compiled


class Coulomb(Record):
    """The count is all that there is to remember."""

    unused: float


def _configure(estimator: Estimator, own: Coulomb, settings: None) -> None:
    """There is nothing to set."""


@compiled
def _restart(estimator: Estimator, own: Coulomb) -> None:
    """The count goes on from the new value."""


@compiled
def _update(
    estimator: Estimator, own: Coulomb, current_a: float, voltage_v: float, temperature_c: float, dt_s: float
) -> None:
    count_charge(estimator, current_a, dt_s)


@compiled
def _wake(estimator: Estimator, own: Coulomb, slept_s: float) -> None:
    """Nothing flowed."""


METHOD = Method(Coulomb, _configure, _restart, _update, _wake)
