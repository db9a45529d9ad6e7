"""Whether a test needs our protocol, by what it uses. Behind a profile it would test only the translation."""

from collections.abc import Iterator

from emulator.bus.bmu_messages import (
    DEVICE_FAULT,
    MODE_ALL_PHASES,
    MODE_OFF,
    NO_FAULT,
    STATE_FAULT,
    STATE_OFF,
)
from emulator.bus.dbc import can_id_of
from emulator.bus.faults import BusFault
from emulator.scenario.bench import Bench
from emulator.scenario.conditions import Comparison, is_on_bus, value_text
from emulator.scenario.device import DeviceProfile
from emulator.scenario.expectations import Expectation
from emulator.scenario.faults import Fault
from emulator.scenario.protocol import Protocol, our_messages
from emulator.scenario.scenario import Scenario
from emulator.scenario.wire_faults import Sending
from vehicle_models.units import TICK_S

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
}
_NEVER_REPORTED = ("phase1_a", "phase2_a", "phase3_a", "phase4_a", "supply_v", "ambient_c", "housing_c")
_READINGS = ("current_a", "voltage_v", "bmu_state", "bmu_fault", "bmu_silent_s")
_LEAST_MARGIN_S = 0.05
_ANY_TESTERS = ("BmuCommand", "BmuStatus")


def need_of_ours(scenario: Scenario, bench: Bench, protocol: Protocol) -> str | None:
    """Give the reason why a scenario cannot run behind the bench's profile, if there is one."""
    is_assumed = bench.bmu.assumed_temperature_c is not None
    need = next(_needs(scenario, bench.profile, protocol, is_assumed), None) if bench.profile else None
    return need and f"It needs cellrig's own protocol: {need}."


def _needs(
    scenario: Scenario, profile: DeviceProfile, protocol: Protocol, assumes_temperature: bool
) -> Iterator[str]:
    given = scenario.settings
    for fault in given.fault:
        if _acts_on_ours(fault, profile, protocol):
            yield f'the fault "{fault.inject}" is about its frames'
    for table in (*given.fault, *given.expect):
        for name in table.signals:
            if not _is_shown(name, profile, protocol) or (name == "temperature_c" and assumes_temperature):
                yield f"it uses {name}, which this profile does not carry"
        for key, condition in table.conditions.items():
            yield from filter(None, (_fault_need(one, key, profile) for one in condition.comparisons))
    for expectation in given.expect:
        yield from _expectation_needs(expectation, profile)
    # A bundled test takes our steps and periods for granted. A user's own was written for theirs.
    for expectation in given.expect if protocol.profile is None else ():
        yield from _finer_than(expectation, profile)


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
    if (effect.verb, effect.messages[0], effect.signal) == ("force", "BmuCommand", "Mode"):
        return effect.amount not in (MODE_OFF, MODE_ALL_PHASES)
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


def _fault_need(comparison: Comparison, key: str, profile: DeviceProfile) -> str | None:
    """A translation knows at most that there is a fault, and never which."""
    name, value = comparison.signal, comparison.constant
    if name == "bmu_fault" and value not in (NO_FAULT, DEVICE_FAULT):
        return f"it names the fault code {value_text(name, value)}"
    is_about_fault = name == "bmu_fault" or (name == "bmu_state" and value == STATE_FAULT)
    if is_about_fault and not comparison.other and "fault" not in profile.feedback:
        holds_when_sound = comparison.holds({"bmu_fault": NO_FAULT, "bmu_state": STATE_OFF})
        if holds_when_sound == (key == "never"):
            return "it waits for a fault, and this profile carries none"
    return None


def _finer_than(expectation: Expectation, profile: DeviceProfile) -> Iterator[str]:
    commanded = [one for key, one in profile.command.items() if key.endswith("current_a")]
    limits = [one for key, one in profile.command.items() if key.endswith("voltage_v")]
    passes = {
        "true_current_a": commanded,
        "current_a": [*commanded, profile.feedback["current_a"]],
        "true_voltage_v": limits,
        "voltage_v": [*limits, profile.feedback["voltage_v"]],
        "temperature_c": [one for key, one in profile.feedback.items() if key == "temperature_c"],
    }
    for one in expectation.condition.comparisons if expectation.condition else ():
        for source in passes.get(one.signal, ()):
            if 0 < one.tolerance < source.step / 2:
                yield f"it judges {one.signal} to {one.tolerance:g}, and {source.name} has steps of {source.step:g}"
    gaps_s = (
        len({one.page for one in profile.sent}) * max(profile.frame_gap_s, TICK_S) * bool(profile.frame_gap_s)
    )
    is_reported = set(expectation.judged_signals) & set(_READINGS)
    lag_s = gaps_s + (2 * (profile.feedback_period_s - TICK_S) if is_reported else 0.0)
    allowed_s = expectation.within_s or expectation.delay_s or _LEAST_MARGIN_S
    is_timed = expectation.at_s or expectation.trigger or expectation.within_s or expectation.delay_s
    is_timed = is_timed or (expectation.always and "bmu_state" in expectation.always.signals)
    if expectation.condition and is_timed and lag_s > allowed_s / 2 + 1e-9:
        yield f"it is timed for a frame each way every 10 ms, and this protocol can be {1000 * lag_s:.0f} ms later"


def _expectation_needs(expectation: Expectation, profile: DeviceProfile) -> Iterator[str]:
    if expectation.summary and any(name.startswith("bmu_frames.") for name in expectation.summary.signals):
        yield "it judges bmu_frames, which counts that protocol's frames"
    if expectation.event == "bmu-fault" and "fault" not in profile.feedback:
        yield "it waits for a fault, and this profile carries none"
