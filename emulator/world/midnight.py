"""Exact checkpoints: between two days of a virtual run, the rig's bytes are all of its state."""

import base64
import hashlib
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from emulator.ecu.strategy_setup import restore_strategy_memory, strategy_memory
from emulator.formats.toml_file import write_toml
from emulator.procedures.station import Procedure
from emulator.user_code.loading import split_name
from emulator.world.resume import memory_of
from emulator.world.world import World
from vehicle_models.records import as_rows


def keep_midnights(world: World, resumed_from: Mapping[str, Any] | None) -> None:
    """The bytes fit only the same scenario and version. Any other run goes on from the named values."""
    fingerprint = _fingerprint(world)

    def keep() -> None:
        rig_bytes = base64.b64encode(zlib.compress(as_rows(world.rig).tobytes(), 1)).decode()
        world.midnight = memory_of(world) | {"exact": {"of": fingerprint, "rig": rig_bytes}}

    def begin() -> Procedure:
        # After the greeting, whose ticks a run that never stopped does not have.
        yield world.started
        rig_bytes = _saved_rig((resumed_from or {}).get("exact"), fingerprint)
        if len(rig_bytes) == as_rows(world.rig).nbytes and not _has_users_estimator(world):
            _restore(world, rig_bytes)
        keep()

    world.place.on_new_day = keep
    world.env.process(begin())


def _fingerprint(world: World) -> str:
    made_of = world.description["version"], as_rows(world.rig).dtype, write_toml(world.scenario.resolved())
    return hashlib.sha256(repr(made_of).encode()).hexdigest()


def _saved_rig(exact: Any, fingerprint: str) -> bytes:
    """Empty if it is another's or damaged."""
    try:
        return zlib.decompress(base64.b64decode(exact["rig"])) if exact["of"] == fingerprint else b""
    except (KeyError, TypeError, ValueError, zlib.error):
        return b""


def _has_users_estimator(world: World) -> bool:
    """Its memory may lie outside the rig."""
    given = world.scenario.settings
    return any(table is not None and split_name(table.name) for table in (given.estimator, given.monitor))


def _restore(world: World, rig_bytes: bytes) -> None:
    rig = world.rig
    addresses, remembered = list(_addresses(rig)), strategy_memory(rig.ecu.hybrid.strategy)
    as_rows(rig).view("u1").data[:] = rig_bytes
    for record, name, address in addresses:
        record[name] = address
    restore_strategy_memory(rig.ecu.hybrid.strategy, remembered)
    # The rows up to here, the one at time zero too, are on disk.
    rig.meter.row_count, rig.meter.next_row_tick = 0, rig.meter.next_row_tick or rig.meter.interval_ticks
    world.seen_calibrations = rig.ecu.bcon.estimator.calibrations


def _addresses(record: Any) -> Iterator[tuple[Any, str, int]]:
    """They hold in this process only."""
    for name in record.dtype.names:
        if record.dtype[name].names:
            yield from _addresses(record[name])
        elif name.endswith("_at"):
            yield record, name, record[name]
