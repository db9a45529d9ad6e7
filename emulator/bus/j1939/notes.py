"""What the receiver made of a truck, in sentences for the report."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from emulator.bus.j1939.inputs import INPUTS, STAND_INS
from emulator.bus.j1939.listener import Listener
from emulator.bus.j1939.readings import Reading
from vehicle_models.units import TICK_S, TICKS_PER_S

# At a log's start the frames arrive one by one; what is derived or unusable for so short a time is no news.
_START_TICKS = TICKS_PER_S
_MISSED_IF_ABSENT = ("speed_kmh", "accelerator_pct", "abs_active", "retarder_pct", "engine_torque_pct")


def listener_notes(listener: Listener) -> list[str]:
    if not listener.ticks.present:
        return ["No truck frames arrived, so the hybrid asked for no current."]
    heard: Any = listener.readings
    notes = [
        *_derived(listener),
        *_absent(heard, listener.ticks.stand_in_speed > 0),
        *_errors(heard),
        *_losses(heard),
    ]
    for name, wanted in INPUTS.items():
        notes += _senders(wanted.label, heard[name])
    idle_ticks = listener.ticks.total - listener.ticks.usable
    if idle_ticks > min(_START_TICKS, listener.ticks.total // 2):
        notes.append(
            f"For {_seconds(idle_ticks)} of {_seconds(listener.ticks.total)} a needed signal was missing, "
            "so the hybrid asked for no current."
        )
    return notes


def _derived(listener: Listener) -> Iterator[str]:
    heard, ticks = listener.readings, listener.ticks
    brief_ticks = min(_START_TICKS, ticks.total // 2)
    if ticks.stand_in_speed > brief_ticks:
        readings: Any = heard
        label = next(one.label for name, one in STAND_INS.items() if readings[name].source_count)
        yield f"The road speed came from the {label}, for want of one in CCVS1."
    if ticks.derived_brake > brief_ticks:
        switched = heard.brake_switch.source_count or heard.ebs_brake_switch.source_count
        basis = "the brake switch and the deceleration" if switched else "the deceleration alone"
        yield f"Braking was derived from {basis}, for want of a brake pedal position."
    if ticks.derived_shifting > brief_ticks:
        clues = {
            "the selected gear": heard.selected_gear,
            "lasting changes in the ratio of engine to road speed": heard.engine_speed_rpm,
        }
        if not heard.engine_speed_rpm.source_count:
            clues["the clutch switch"] = heard.clutch_switch
        basis = _listed([clue for clue, reading in clues.items() if reading.source_count])
        yield f"Shifts were derived from {basis}." if basis else "Nothing shows shifts, so none was assumed."
    if ticks.derived_gear > brief_ticks:
        yield "The gear was derived from the speeds, and is numbered as in the truck preset's gearbox."
    if ticks.derived_motor_speed > brief_ticks:
        yield (
            "Motor speed was derived: the engine's speed while it turned with the wheels, "
            "otherwise road speed in the gear that the truck preset would hold."
        )


def _absent(heard: Any, has_stand_in: bool) -> Iterator[str]:
    names = [name for name in _MISSED_IF_ABSENT if not (has_stand_in and name == "speed_kmh")]
    if labels := [INPUTS[name].label for name in names if not heard[name].source_count]:
        yield f"Never available: {_listed(labels)}."


def _errors(heard: Any) -> Iterator[str]:
    for name, wanted in INPUTS.items():
        if errors := heard[name].errors:
            share = f"{errors:,} of {heard[name].frames:,} frames"
            yield f"The {wanted.label} was in error or out of range in {share}."


def _losses(heard: Any) -> Iterator[str]:
    """Signals that were lost together share a sentence."""
    labels_by_ticks = defaultdict(list)
    for name, wanted in INPUTS.items():
        if ticks := heard[name].lost_ticks:
            labels_by_ticks[ticks].append(wanted.label)
    for ticks, labels in labels_by_ticks.items():
        yield f"Stale or invalid for {_seconds(ticks)}: {_listed(labels)}."


def _senders(label: str, reading: Reading) -> Iterator[str]:
    sources = sorted(reading.sources[: reading.source_count], key=lambda source: -source.times_chosen)
    addresses = [f"0x{source.address:02X}" for source in sources]
    if len(sources) > 1:
        choice = "the strongest was used" if reading.strongest_wins else f"{addresses[0]} was used most"
        yield f"The {label} came from sources {_listed(sorted(addresses))}; {choice}."
    elif sources and sources[0].address != reading.usual_address:
        yield f"The {label} came from source {addresses[0]}."


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _seconds(ticks: int) -> str:
    return f"{ticks * TICK_S:,.2f}".rstrip("0").rstrip(".") + " s"
