"""A scenario's [firmware], and what else in a scenario only some firmwares can do."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from pydantic import Field

from emulator.scenario.expectations import Expectation
from emulator.scenario.faults import Fault, PlantFault
from vehicle_models.records import Parameters

USE_CLOCK, USE_STORAGE = "bmu_use_clock", "bmu_use_storage"
"""The optional functions of cellrig_bmu.h."""
TORN_WRITE = "storage"
"""The target of the fault that cuts the power in the middle of a write."""
_OF_AN_IMAGE = ("firmware.instructions_per_tick_", "firmware.stack_bytes")
_ELF_32_BITS, _ELF_PROGRAM_FOR_ARM = b"\x7fELF\x01\x01", b"\x02\x00\x28\x00"


class FirmwareSection(Parameters):
    clock_start_ms: int | None = Field(default=None, gt=-(2**32), lt=2**32)
    """What the board's clock reads at each power-up. A negative one is so long before it wraps."""


def is_cortex_m_image(library: Path | None) -> bool:
    """Tell a linked ARM program, which runs under Unicorn, from a library for this computer."""
    if library is None:
        return False
    with library.open("rb") as file:
        start = file.read(20)
    return start.startswith(_ELF_32_BITS) and start[16:] == _ELF_PROGRAM_FOR_ARM


def needed_functions(section: FirmwareSection, faults: Sequence[Fault]) -> dict[str, str]:
    """Give the optional functions that a scenario means nothing without, each with what needs it."""
    needs = {} if section.clock_start_ms is None else {USE_CLOCK: "firmware.clock_start_ms"}
    for fault in faults:
        if isinstance(effect := fault.inject.effect, PlantFault) and effect.target == TORN_WRITE:
            needs.setdefault(USE_STORAGE, f'"{fault.inject}"')
    return needs


def firmware_mismatches(
    section: FirmwareSection,
    faults: Sequence[Fault],
    expectations: Sequence[Expectation],
    library: Path | None,
) -> Iterator[str]:
    """Say why a scenario cannot run on this firmware, or without one."""
    for function, need in needed_functions(section, faults).items():
        # Every format of library holds the names that it exports. Loading it then makes sure.
        if library is None or function.encode() + b"\0" not in library.read_bytes():
            yield f"{need} needs a firmware in the loop that defines {function}, and this BMU does not."
    figures = [name for one in expectations if one.summary for name in one.summary.signals]
    for name in figures:
        if name.startswith(_OF_AN_IMAGE) and not is_cortex_m_image(library):
            yield (
                f"{name} is measured only on a firmware for a Cortex-M3. "
                "Make one with: cellrig firmware build --target cortex-m3"
            )
