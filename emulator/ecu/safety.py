"""The ECU's own watch over the cell and the BMU, whatever the strategy asks and the BMU allows."""

from typing import Literal

from pydantic import Field

from emulator.bus.bmu_messages import (
    COMMAND_TIMEOUT,
    MODE_OFF,
    NO_FAULT,
    STATE_CONSTANT_CURRENT,
    STATE_CONSTANT_VOLTAGE,
    STATE_FAULT,
    STATE_OFF,
    SUPPLY_HIGH,
    SUPPLY_LOW,
    BmuCommand,
)
from emulator.ecu.envelope import Envelope
from emulator.ecu.feedback import Feedback
from vehicle_models.records import Parameters, Record
from vehicle_models.runtime import compiled, seldom
from vehicle_models.units import TICK_S

CAUSES = (
    "none",
    "feedback-lost",
    "feedback-stale",
    "feedback-corrupt",
    "bmu-fault",
    "current-not-following",
    "current-wrong-sign",
    "over-current",
    "under-voltage",
    "over-voltage",
    "temperature",
    "strategy",
    "overcharge",
    "over-discharge",
    "voltage-implausible",
    "temperature-rise",
)
(
    SAFE,
    FEEDBACK_LOST,
    FEEDBACK_STALE,
    FEEDBACK_CORRUPT,
    BMU_FAULT,
    NOT_FOLLOWING,
    WRONG_SIGN,
    OVER_CURRENT,
    UNDER_VOLTAGE,
    OVER_VOLTAGE,
    TEMPERATURE,
    STRATEGY,
    OVERCHARGE,
    OVER_DISCHARGE,
    VOLTAGE_IMPLAUSIBLE,
    TEMPERATURE_RISE,
) = range(len(CAUSES))

Tolerable = Literal[
    "feedback-lost", "feedback-stale", "feedback-corrupt", "bmu-fault", "current-not-following"
]


# So far out, nothing is brought back by a current: a sense lead is off, or the cell is failing.
_FAR_UNDER_SHARE, _FAR_OVER_SHARE, _FAR_OVER_C = 0.5, 1.1, 5.0
# A BMU that is this near to a voltage limit, as a share of it, may be holding it.
_AT_LIMIT_SHARE = 0.008


class SafetySettings(Parameters):
    feedback_timeout_s: float = Field(default=0.1, ge=0.02, le=5)
    """The longest time without a good status."""
    conditions_timeout_s: float = Field(default=3.0, ge=0.2, le=60)
    """The longest time without temperatures."""
    current_floor_pct: float = Field(default=0.15, ge=0, le=10)
    """A current below this share of the tester's rating is put down to its sensor."""
    current_tolerance_pct: float = Field(default=10.0, ge=0, le=50)
    """By how much the current may be off the command or a limit, besides the floor."""
    voltage_tolerance_pct: float = Field(default=1.5, ge=0, le=10)
    """By how much the voltage may pass a limit, as a share of the span between the limits."""
    follow_s: float = Field(default=0.5, gt=0, le=10)
    """For how long the current may be off the command."""
    limit_s: float = Field(default=0.05, gt=0, le=1)
    """For how long a limit may be passed."""
    tolerate: list[Tolerable] = Field(default_factory=list)
    """Causes that are only logged, for tests of the BMU itself. The cell's limits are never among them."""

    @property
    def tolerated_bits(self) -> int:
        return sum(1 << CAUSES.index(cause) for cause in set(self.tolerate))


class Safety(Record):
    settings: SafetySettings
    current_floor_a: float
    unresolved_a: float
    """A steady reading below this may be only the sensor's offset."""
    voltage_tolerance_v: float
    catching_up: bool
    """This tick's command came too late to be sent, so the BMU is not judged by it."""
    astray_s: float
    astray_side: float
    reversed_s: float
    beyond_s: float
    rested_beyond_v: float
    """How far outside its voltage limits the cell was before the current began, or when it first read so."""
    bmu_timeout_s: float
    cause: int
    """What is wrong now, tolerated or not."""
    tripped: int
    """The cause that has stopped the current for good."""


@compiled
def supervise(
    safety: Safety, envelope: Envelope, feedback: Feedback, command: BmuCommand, dt_s: float
) -> None:
    if _all_is_well(safety, envelope, feedback, command):
        safety.astray_s = safety.reversed_s = safety.beyond_s = safety.bmu_timeout_s = 0.0
        safety.rested_beyond_v, safety.cause = 0.0, SAFE
    else:
        _find_cause(safety, envelope, feedback, command, dt_s)


@compiled
def _all_is_well(safety: Safety, envelope: Envelope, feedback: Feedback, command: BmuCommand) -> bool:
    """Whether fresh readings are within every limit with no allowance, so that nothing needs weighing."""
    status = feedback.status
    return (
        (status.state == STATE_CONSTANT_CURRENT or status.state == STATE_OFF)
        and status.fault == NO_FAULT
        and feedback.status_age_ticks == 0
        and not safety.catching_up
        and not _are_conditions_lost(safety, feedback)
        and not _is_astray(safety, status.current_a, command.current_a)
        and -envelope.max_charge_a <= status.current_a <= envelope.max_discharge_a
        and envelope.min_voltage_v <= status.voltage_v <= envelope.max_voltage_v
        and envelope.min_temperature_c <= feedback.conditions.cell_temperature_c <= envelope.max_temperature_c
    )


@seldom
def _find_cause(
    safety: Safety, envelope: Envelope, feedback: Feedback, command: BmuCommand, dt_s: float
) -> None:
    _drop_outdated_limit(feedback, command)
    cell_cause = _cell_cause(safety, envelope, feedback, command, dt_s)
    if safety.catching_up:
        feedback.status_age_ticks = max(feedback.status_age_ticks - 1, 0)
        feedback.conditions_age_ticks = max(feedback.conditions_age_ticks - 1, 0)
        dt_s = 0.0
    current_cause = _current_cause(safety, feedback, command, dt_s)
    link_cause = _link_cause(safety, feedback, command, dt_s)
    safety.cause = cell_cause or link_cause or current_cause
    if safety.cause != SAFE:
        for cause in (cell_cause, link_cause, current_cause):
            if not (safety.settings.tolerated_bits >> cause) & 1:
                trip(safety, cause)


@compiled
def trip(safety: Safety, cause: int) -> None:
    safety.tripped = safety.tripped or cause


@compiled
def _drop_outdated_limit(feedback: Feedback, command: BmuCommand) -> None:
    """A real BMU answers late. The constant voltage of the step before must not end this one, nor excuse it."""
    status = feedback.status
    if status.state == STATE_CONSTANT_VOLTAGE:
        at_lowest = command.current_a > 0 and status.voltage_v <= command.min_voltage_v * (
            1 + _AT_LIMIT_SHARE
        )
        at_highest = command.current_a < 0 and status.voltage_v >= command.max_voltage_v * (
            1 - _AT_LIMIT_SHARE
        )
        if not (at_lowest or at_highest):
            status.state = STATE_CONSTANT_CURRENT


@compiled
def _link_cause(safety: Safety, feedback: Feedback, command: BmuCommand, dt_s: float) -> int:
    settings, status = safety.settings, feedback.status
    if feedback.status_age_ticks * TICK_S >= settings.feedback_timeout_s:
        if feedback.corrupt_frames > 0:
            return FEEDBACK_CORRUPT
        return FEEDBACK_STALE if feedback.repeated_frames > 0 else FEEDBACK_LOST
    if _are_conditions_lost(safety, feedback):
        return FEEDBACK_LOST
    if command.mode == MODE_OFF and status.fault in (SUPPLY_LOW, SUPPLY_HIGH):
        return SAFE  # cranking does that to a truck's supply, and no current is wanted
    # After a stall of this computer the BMU has timed out, and the next command ends that.
    timed_out = status.state == STATE_FAULT and status.fault == COMMAND_TIMEOUT
    safety.bmu_timeout_s = safety.bmu_timeout_s + dt_s if timed_out else 0.0
    if status.state == STATE_FAULT and (not timed_out or safety.bmu_timeout_s >= settings.follow_s):
        return BMU_FAULT
    return SAFE


@compiled
def _are_conditions_lost(safety: Safety, feedback: Feedback) -> bool:
    return feedback.conditions_age_ticks * TICK_S >= safety.settings.conditions_timeout_s


@compiled
def _is_astray(safety: Safety, measured_a: float, asked_a: float) -> bool:
    allowed_a = safety.current_floor_a + abs(asked_a) * safety.settings.current_tolerance_pct * 0.01
    return abs(measured_a - asked_a) > allowed_a


@compiled
def _current_cause(safety: Safety, feedback: Feedback, command: BmuCommand, dt_s: float) -> int:
    """A slow tester lags behind a moving command, so only a difference that lasts and keeps its side counts."""
    settings, measured_a, asked_a = safety.settings, feedback.status.current_a, command.current_a
    error_a = measured_a - asked_a
    if not _is_astray(safety, measured_a, asked_a):
        safety.astray_s = safety.reversed_s = 0.0
        return SAFE
    backwards = measured_a * asked_a < 0 and abs(measured_a) > safety.current_floor_a
    held_back = feedback.status.state == STATE_CONSTANT_VOLTAGE and error_a * asked_a < 0 and not backwards
    same_side = error_a * safety.astray_side > 0
    safety.astray_side = error_a
    safety.astray_s = safety.astray_s + dt_s if same_side and not held_back else 0.0
    safety.reversed_s = safety.reversed_s + dt_s if same_side and backwards else 0.0
    if safety.reversed_s >= settings.follow_s / 2:
        return WRONG_SIGN
    return NOT_FOLLOWING if safety.astray_s >= settings.follow_s else SAFE


@compiled
def _cell_cause(
    safety: Safety, envelope: Envelope, feedback: Feedback, command: BmuCommand, dt_s: float
) -> int:
    cause = _limit_passed(safety, envelope, feedback, command)
    safety.beyond_s = safety.beyond_s + dt_s if cause != SAFE else 0.0
    return cause if safety.beyond_s >= safety.settings.limit_s else SAFE


@compiled
def _limit_passed(safety: Safety, envelope: Envelope, feedback: Feedback, command: BmuCommand) -> int:
    """A cell that is outside its voltage limits may be brought back in, but never taken further out."""
    current_a, voltage_v = feedback.status.current_a, feedback.status.voltage_v
    idle = command.mode == MODE_OFF or command.current_a == 0
    beyond_v = max(envelope.min_voltage_v - voltage_v, voltage_v - envelope.max_voltage_v, 0.0)
    if idle or beyond_v == 0 or safety.rested_beyond_v == 0:
        safety.rested_beyond_v = beyond_v
    allowed_a = envelope.max_discharge_a if current_a > 0 else envelope.max_charge_a
    if (
        abs(current_a)
        > allowed_a * (1 + safety.settings.current_tolerance_pct * 0.01) + safety.current_floor_a
    ):
        return OVER_CURRENT
    if voltage_v < envelope.min_voltage_v - safety.voltage_tolerance_v and command.current_a > 0:
        return UNDER_VOLTAGE
    if voltage_v > envelope.max_voltage_v + safety.voltage_tolerance_v and command.current_a < 0:
        return OVER_VOLTAGE
    if feedback.status.state == STATE_FAULT:
        return SAFE  # the BMU has stopped, and names the cause itself
    if beyond_v > safety.rested_beyond_v + safety.voltage_tolerance_v:
        return UNDER_VOLTAGE if voltage_v < envelope.min_voltage_v else OVER_VOLTAGE
    if voltage_v < envelope.min_voltage_v * _FAR_UNDER_SHARE:
        return UNDER_VOLTAGE
    if voltage_v > envelope.max_voltage_v * _FAR_OVER_SHARE:
        return OVER_VOLTAGE
    temperature_c = feedback.conditions.cell_temperature_c
    in_range = envelope.min_temperature_c - 1 <= temperature_c <= envelope.max_temperature_c
    return (
        SAFE
        if in_range or (idle and temperature_c <= envelope.max_temperature_c + _FAR_OVER_C)
        else TEMPERATURE
    )
