"""What the ECU has heard from the BMU, and how lately."""

from emulator.bus.bmu_messages import NO_COUNTER_YET, BmuConditions, BmuPhases, BmuStatus
from emulator.bus.e2e import is_fresh
from vehicle_models.records import Record
from vehicle_models.runtime import compiled


class Feedback(Record):
    status: BmuStatus
    conditions: BmuConditions
    phases: BmuPhases
    sent_state: float
    """As the BMU sent it. The supervisor may correct the one in `status`."""
    status_age_ticks: int
    conditions_age_ticks: int
    repeated_frames: int
    corrupt_frames: int
    """Both since the last good status."""


@compiled
def forget_feedback(feedback: Feedback) -> None:
    feedback.status.counter = feedback.conditions.counter = NO_COUNTER_YET
    feedback.status_age_ticks = feedback.conditions_age_ticks = 0
    feedback.repeated_frames = feedback.corrupt_frames = 0


@compiled
def has_answered(feedback: Feedback) -> bool:
    return feedback.status.counter != NO_COUNTER_YET and feedback.conditions.counter != NO_COUNTER_YET


@compiled
def receive_status(feedback: Feedback, status: BmuStatus) -> None:
    if is_fresh(status.counter, feedback.status.counter):
        feedback.status, feedback.sent_state = status, status.state
        feedback.status_age_ticks = feedback.repeated_frames = feedback.corrupt_frames = 0
    else:
        feedback.repeated_frames += 1


@compiled
def receive_conditions(feedback: Feedback, conditions: BmuConditions) -> None:
    if is_fresh(conditions.counter, feedback.conditions.counter):
        feedback.conditions = conditions
        feedback.conditions_age_ticks = 0
