"""The estimator's copy of the cell, stepped seldom, for methods that only ask it what is left to relax."""

from emulator.estimators.method import Estimator
from vehicle_models.cells.cell import step_cell
from vehicle_models.records import Record
from vehicle_models.runtime import compiled

_STEP_S = 10.0


class Backlog(Record):
    """What the model has not been told yet."""

    duration_s: float
    drawn_as: float


@compiled
def _catch_up(estimator: Estimator, backlog: Backlog, soc_pct: float) -> None:
    if backlog.duration_s > 0:
        step_cell(estimator.cell, estimator.model, backlog.drawn_as / backlog.duration_s, backlog.duration_s)
    estimator.model.condition.soc_pct = soc_pct
    backlog.duration_s = backlog.drawn_as = 0.0


@compiled
def follow_coarsely(
    estimator: Estimator,
    backlog: Backlog,
    soc_pct: float,
    current_a: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    """`soc_pct` is the charge believed after this reading."""
    backlog.duration_s += dt_s
    backlog.drawn_as += current_a * dt_s
    if backlog.duration_s >= _STEP_S:
        estimator.model.condition.temperature_c = temperature_c
        _catch_up(estimator, backlog, soc_pct)


@compiled
def sleep_coarsely(estimator: Estimator, backlog: Backlog, soc_pct: float, slept_s: float) -> None:
    _catch_up(estimator, backlog, soc_pct)
    backlog.duration_s = slept_s
    _catch_up(estimator, backlog, soc_pct)


@compiled
def polarisation_v(estimator: Estimator) -> float:
    """How far the model's voltage is above its OCV."""
    return estimator.model.condition.voltage_v - estimator.model.condition.ocv_v
