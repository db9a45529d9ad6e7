"""Looking up, for one bench, the messages and signals that a scenario names."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from emulator.bundled import conformance_files
from emulator.scenario.conditions import is_on_bus
from emulator.scenario.device import DeviceProfile, value_table
from emulator.scenario.expectations import Expectation
from emulator.scenario.faults import Fault
from emulator.scenario.protocol import Protocol, our_messages
from emulator.scenario.scenario import Scenario

_Table = TypeVar("_Table", Fault, Expectation)


def is_bundled_test(scenario: Scenario) -> bool:
    return scenario.file is not None and scenario.file.resolve() in map(Path.resolve, conformance_files())


def protocol_for(scenario: Scenario, profile: DeviceProfile | None) -> Protocol:
    """A bundled test means our messages, even where the user's DBC file has kept their names."""
    return Protocol(None if profile is None or is_bundled_test(scenario) else profile)


def bind(scenario: Scenario, protocol: Protocol) -> Scenario:
    """Give the scenario with all its names looked up. Raises InputError for one that the bench does not have."""
    given = scenario.settings
    tables: dict[str, Any] = {
        "fault": [_bound(scenario, protocol, ("fault", at), one) for at, one in enumerate(given.fault)],
        "expect": [_bound(scenario, protocol, ("expect", at), one) for at, one in enumerate(given.expect)],
    }
    others = tuple(bind(other, protocol) for other in scenario.other_phases)
    return replace(scenario, settings=given.model_copy(update=tables), other_phases=others)


def _bound(scenario: Scenario, protocol: Protocol, keys: tuple[str, int], table: _Table) -> _Table:
    file, changes = scenario.document, dict[str, Any]()
    if isinstance(table, Fault) and (protocol.profile or table.inject.effect is None):
        with file.blaming(*keys, "inject"):
            changes["inject"] = table.inject.bound(protocol)
    for key, condition in table.conditions.items():
        if names := list(filter(is_on_bus, condition.signals)):
            with file.blaming(*keys, key.removesuffix("_")):
                changes[key] = condition.with_names({name: _value_table(protocol, name) for name in names})
    for name in filter(is_on_bus, getattr(table, "tolerance", None) or ()):
        with file.blaming(*keys, "tolerance"):
            _value_table(protocol, name)
    return table.model_copy(update=changes) if changes else table


def _value_table(protocol: Protocol, name: str) -> list[tuple[str, float]]:
    found = protocol.signal(name)
    if not (protocol.is_own(found.message.name) or found.message.name in our_messages("bmu")):
        raise ValueError(
            f"{found.message.name} is on the truck's bus, and a condition sees the tester's. "
            "Use a recorded signal, such as speed_kmh."
        )
    return value_table(found.signal)
