"""Which sent frames, and which faults on the user's messages, could endanger a real cell.

Whatever is let through here still ends at any stop, and before each Off.
"""

from emulator.bus.dbc import can_id_of
from emulator.bus.frames import EXTENDED, id_text
from emulator.bus.j1939.identifiers import pgn_mask
from emulator.scenario.device import DeviceProfile, Mapped
from emulator.scenario.faults import Fault
from emulator.scenario.protocol import our_messages
from emulator.scenario.real_cell import danger_of_lasting
from emulator.scenario.scenario import Scenario
from emulator.scenario.wire_faults import MessageFault, Sending
from vehicle_models.cells.cell import CellLimits


def danger_on_wire(scenario: Scenario, profile: DeviceProfile | None) -> str | None:
    """Give the reason why a bound scenario must not run on a real cell, if there is one."""
    for fault in scenario.settings.fault:
        effect, danger = fault.inject.effect, None
        if isinstance(effect, Sending):
            danger = _of_sending(effect, profile) or _unwatched(scenario)
        elif isinstance(effect, MessageFault) and profile:
            danger = _of_fault(fault, effect, profile, scenario.limits)
        if danger:
            return f'The fault "{fault.inject}" could endanger a real cell: {danger}.'
    return None


def _of_sending(effect: Sending, profile: DeviceProfile | None) -> str | None:
    ours = our_messages("bmu")
    if profile is None and effect.message in ours:
        return "a tester with a faulty filter would take it for the run's own frame"
    for can_id in _used_ids(profile) if profile else map(can_id_of, ours.values()):
        if _resembles(effect.can_id, can_id):
            return f"the tester may take it for {id_text(can_id)}, by which the cell is driven or watched"
    return None


def _unwatched(scenario: Scenario) -> str | None:
    """Nothing says what a frame does to the tester, nor for how long, so the ECU must stop at any surprise."""
    tolerated = next(iter(scenario.settings.safety.tolerate), None)
    return tolerated and f"with {tolerated} tolerated, nothing might stop a current that its frame starts"


def _used_ids(profile: DeviceProfile) -> set[int]:
    return profile.sent_ids | {source.page[0] for source in profile.feedback.values()}


def _resembles(can_id: int, other: int) -> bool:
    """A receiver may ignore the format bit; and in J1939, the priority and the source address."""
    same_group = bool(can_id & other & EXTENDED) and not (can_id ^ other) & pgn_mask(other & ~EXTENDED)
    return same_group or not (can_id ^ other) & ~EXTENDED


def _of_fault(fault: Fault, effect: MessageFault, profile: DeviceProfile, limits: CellLimits) -> str | None:
    used = {can_id: e2e for can_id, e2e in effect.messages.items() if can_id in _used_ids(profile)}
    if not used:
        return None
    unchecked = any(not (e2e and e2e.checksum) for can_id, e2e in used.items() if can_id in profile.sent_ids)
    if effect.verb == "randomise" or (effect.verb == "shorten" and unchecked):
        return "its frames may say anything"
    if effect.signal and (danger := _of_signal(effect, effect.signal, profile, limits)):
        return danger
    return danger_of_lasting(fault)


def _of_signal(
    effect: MessageFault, signal: Mapped, profile: DeviceProfile, limits: CellLimits
) -> str | None:
    e2e = effect.messages[signal.page[0]]
    if e2e and any(bits and bits.mask == signal.bits.mask for bits in (e2e.counter, e2e.checksum)):
        return None
    if signal.page[0] not in profile.sent_ids:
        return "it hides the cell's state from the ECU"
    keys = [key for key, target in profile.command.items() if target.name == signal.name]
    spans = _safe_spans(profile, limits)
    if len(keys) != 1 or keys[0] not in spans:
        return "nothing says which of its values are safe"
    if effect.verb == "freeze":
        return None if keys[0].endswith("current_a") else "it could keep the output on, or a limit wide"
    lowest, highest = spans[keys[0]]
    value = round(profile.command[keys[0]].value_of(effect.amount), 6)
    return None if lowest <= value <= highest else f"it sets {keys[0]} outside {lowest:g} to {highest:g}"


def _safe_spans(profile: DeviceProfile, limits: CellLimits) -> dict[str, tuple[float, float]]:
    either_way_a = min(limits.max_charge_a, limits.max_discharge_a)
    both_ways_a = -limits.max_charge_a, limits.max_discharge_a
    return {
        "current_a": (0, either_way_a) if profile.sends_sign_bit else both_ways_a,
        "charge_current_a": (0, limits.max_charge_a),
        "discharge_current_a": (0, limits.max_discharge_a),
        **dict.fromkeys(
            ("voltage_v", "min_voltage_v", "max_voltage_v"), (limits.min_voltage_v, limits.max_voltage_v)
        ),
        **dict.fromkeys(("enable", "heater_pct"), (0, 0)),
    }
