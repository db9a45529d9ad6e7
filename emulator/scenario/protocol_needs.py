"""Whether a test needs our protocol, by what it uses. Behind a profile it would test only the translation."""

from collections.abc import Iterator

from emulator.bus.bmu_messages import DEVICE_FAULT, NO_FAULT, STATE_FAULT, STATE_OFF
from emulator.bus.dbc import can_id_of
from emulator.bus.faults import BusFault
from emulator.scenario.conditions import Comparison, is_on_bus, value_text
from emulator.scenario.device import DeviceProfile
from emulator.scenario.expectations import Expectation
from emulator.scenario.faults import Fault
from emulator.scenario.protocol import Protocol, our_messages
from emulator.scenario.scenario import Scenario
from emulator.scenario.wire_faults import Sending

_LOSSES = ("drop", "silence", "delay")
# What a translation carries, with the profile's keys of which it needs one.
_COMMANDED = {
    "BmuCommand.Current": ("current_a", "charge_current_a"),
    "BmuCommand.MinVoltage": ("min_voltage_v", "voltage_v"),
    "BmuCommand.MaxVoltage": ("max_voltage_v", "voltage_v"),
    "BmuHeater.Duty": ("heater_pct",),
    "true_heater_pct": ("heater_pct",),
}
_REPORTED = {
    "BmuStatus.Current": "current_a",
    "BmuStatus.Voltage": "voltage_v",
    "BmuConditions.CellTemperature": "temperature_c",
    "temperature_c": "temperature_c",
    "bmu_fault": "fault",
}
_NEVER_REPORTED = ("phase1_a", "phase2_a", "phase3_a", "phase4_a", "supply_v", "ambient_c", "housing_c")
_ANY_TESTERS = ("BmuCommand", "BmuStatus")


def need_of_ours(scenario: Scenario, profile: DeviceProfile, protocol: Protocol) -> str | None:
    """Give the reason why a scenario cannot run behind this profile, if there is one."""
    need = next(_needs(scenario, profile, protocol), None)
    return need and f"It needs cellrig's own protocol: {need}."


def _needs(scenario: Scenario, profile: DeviceProfile, protocol: Protocol) -> Iterator[str]:
    given = scenario.settings
    for fault in given.fault:
        if _acts_on_ours(fault, profile, protocol):
            yield f'the fault "{fault.inject}" is about its frames'
    for table in (*given.fault, *given.expect):
        for name in table.signals:
            if not _is_shown(name, profile, protocol):
                yield f"it uses {name}, which this profile does not carry"
        for condition in table.conditions.values():
            yield from filter(None, (_state_need(one, profile) for one in condition.comparisons))
    for expectation in given.expect:
        yield from _expectation_needs(expectation, profile)


def _acts_on_ours(fault: Fault, profile: DeviceProfile, protocol: Protocol) -> bool:
    effect, ours = fault.inject.effect, our_messages("bmu")
    if isinstance(effect, Sending):
        if effect.message:
            return effect.message in ours and not protocol.is_own(effect.message)
        is_ours = effect.can_id in map(can_id_of, ours.values()) and not protocol.has_id(effect.can_id)
        return is_ours or protocol.profile is None
    if not isinstance(effect, BusFault) or effect.messages[0] not in ours:
        return False
    if effect.verb in _LOSSES:
        return not set(effect.messages) & set(_ANY_TESTERS)
    return not _is_carried(f"{effect.messages[0]}.{effect.signal}", profile)


def _is_carried(name: str, profile: DeviceProfile) -> bool:
    is_commanded = any(key in profile.command for key in _COMMANDED.get(name, ()))
    return is_commanded or _REPORTED.get(name) in profile.feedback


def _is_shown(name: str, profile: DeviceProfile, protocol: Protocol) -> bool:
    if is_on_bus(name):
        return protocol.is_own(name.partition(".")[0])
    return (
        _is_carried(name, profile) if name in _COMMANDED or name in _REPORTED else name not in _NEVER_REPORTED
    )


def _state_need(comparison: Comparison, profile: DeviceProfile) -> str | None:
    """A translation knows that there is a fault, but not which. It takes Off from its own command."""
    name, value = comparison.signal, comparison.constant
    if name == "bmu_fault" and value not in (NO_FAULT, DEVICE_FAULT):
        return f"it names the fault code {value_text(name, value)}"
    if name == "bmu_state" and (
        value == STATE_OFF or (value == STATE_FAULT and "fault" not in profile.feedback)
    ):
        return f"it names the state {value_text(name, value)}, which this profile does not carry"
    return None


def _expectation_needs(expectation: Expectation, profile: DeviceProfile) -> Iterator[str]:
    if expectation.summary and any(name.startswith("bmu_frames.") for name in expectation.summary.signals):
        yield "it judges bmu_frames, which counts that protocol's frames"
    if "bmu-fault" in (expectation.event, expectation.no_event) and "fault" not in profile.feedback:
        yield "it judges bmu-fault, and this profile carries no fault"
