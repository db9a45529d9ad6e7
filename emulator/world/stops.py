"""Why a run ends before its last step, in words."""

from emulator.bus.bmu_messages import DEVICE_FAULT, NO_COUNTER_YET, fault_name
from emulator.ecu import safety
from emulator.ecu.ecu import Ecu
from emulator.ecu.feedback import Feedback
from emulator.ecu.strategy_setup import strategy_failure
from vehicle_models.cells.cell import open_circuit_voltage_v

# A cell that has just been emptied rests this far below its equilibrium voltage.
_EMPTY_SHARE = 0.92
_CORRUPT = "The BMU's status frames have a wrong CRC or length."
_COUNTED = "Check the voltage and current sensors, and that [cell] has the right capacity_ah."


class RunStopped(Exception):
    def __init__(self, cause: str, message: str, status: str = "fault") -> None:
        super().__init__(cause, message, status)  # SimPy copies an exception by its arguments
        self.cause, self.status = cause, status

    def __str__(self) -> str:
        return str(self.args[1])


def no_answer(feedback: Feedback, waited_s: float) -> RunStopped:
    if feedback.status.counter != NO_COUNTER_YET:
        return RunStopped(
            "no-answer",
            "The BMU sends its status but no temperatures (BmuConditions). "
            "If it measures none, set assumed_temperature_c in the bench file's [bmu].",
        )
    if feedback.corrupt_frames:
        return RunStopped("feedback-corrupt", _CORRUPT)
    return RunStopped(
        "no-answer",
        f"The BMU did not answer in {waited_s:g} s. Check its supply, its wake-up line and the bit rate; "
        '"cellrig bench check" shows what is on the bus.',
    )


def explain(ecu: Ecu, cause: int) -> str:
    status, envelope, asked_a = ecu.feedback.status, ecu.envelope, ecu.controller.command.current_a
    currents = f"{status.current_a:.2f} A flowed where {asked_a:.2f} A was commanded"
    fault = "a fault of its own" if status.fault == DEVICE_FAULT else f"the fault {fault_name(status.fault)}"
    reading = f"{status.voltage_v:.3f} V"
    return {
        safety.FEEDBACK_LOST: "The BMU stopped answering. Check its supply and the bus.",
        safety.FEEDBACK_STALE: "The BMU's status counter stopped, so its readings are stale.",
        safety.FEEDBACK_CORRUPT: _CORRUPT,
        safety.BMU_FAULT: f"The BMU reports {fault}.",
        safety.NOT_FOLLOWING: f"The current does not follow the command: {currents}. Check the leads and fuses.",
        safety.WRONG_SIGN: f"The current has the wrong sign: {currents}. Positive must be discharge.",
        safety.OVER_CURRENT: f"The current is over the cell's limit: {currents}.",
        safety.UNDER_VOLTAGE: f"The cell fell to {status.voltage_v:.3f} V, under its {envelope.min_voltage_v:g} V.",
        safety.OVER_VOLTAGE: f"The cell rose to {status.voltage_v:.3f} V, over its {envelope.max_voltage_v:g} V.",
        safety.TEMPERATURE: f"The cell's temperature, {ecu.feedback.conditions.cell_temperature_c:.1f} °C, is "
        f"outside its {envelope.min_temperature_c:g} to {envelope.max_temperature_c:g} °C.",
        safety.OVERCHARGE: f"More charge has gone in than the cell has room for, at {reading}. {_COUNTED}",
        safety.OVER_DISCHARGE: f"More charge has come out than the cell holds, at {reading}. {_COUNTED}",
        safety.VOLTAGE_IMPLAUSIBLE: f"The voltage, now {reading}, does not answer the current as the named cell's "
        "would. Check the voltage and temperature sensors, the terminals, and the preset in [cell].",
        safety.TEMPERATURE_RISE: "The cell warms faster than its current and the air can explain, and is now at "
        f"{ecu.feedback.conditions.cell_temperature_c:.1f} °C. Look at it from a safe place, then at its sensor.",
        safety.STRATEGY: strategy_failure(ecu.hybrid.strategy),
    }[cause]


def check_cell_fits(ecu: Ecu, cell_name: str) -> None:
    cell, voltage_v = ecu.bcon.estimator.cell, ecu.feedback.status.voltage_v
    temperature_c = float(ecu.feedback.conditions.cell_temperature_c)
    lowest_v = _EMPTY_SHARE * open_circuit_voltage_v(cell, 0.0, temperature_c)
    highest_v = max(open_circuit_voltage_v(cell, 100.0, temperature_c), ecu.envelope.max_voltage_v)
    if not lowest_v <= voltage_v <= highest_v + ecu.safety.voltage_tolerance_v:
        raise RunStopped(
            "wrong-cell",
            f"The BMU measures {voltage_v:.3f} V, but {cell_name} rests between {lowest_v:.2f} and "
            f"{highest_v:.2f} V. Check the sense leads, and the preset in [cell].",
        )
