"""Files of ageing laws: the bundled presets, and what `cellrig cell fit-ageing` writes."""

import hashlib
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from emulator.errors import InputError, hint
from emulator.files.paths import preset_or_file
from emulator.files.toml.file import read_toml
from emulator.files.toml.syntax import write_toml
from vehicle_models.cells.ageing import EarlyLoss, Law
from vehicle_models.cells.exposure import Flows, Stays, many_laws
from vehicle_models.presets import preset_data, preset_files
from vehicle_models.records import Parameters

FORMAT = 1
TABLES = tuple(Law.model_fields)
SIMPLE_TABLES = ("cycle", "calendar")
"""Those of the simple law, which only a scenario and a bundled preset can have."""
_SLACK_K, _SLACK = 2.0, 1.05
Span = Annotated[list[float], Field(min_length=2, max_length=2)]


class Tested(Parameters):
    """What the law's data covered. What is absent was not tested."""

    storage_temperature_c: Span | None = None
    """The lowest and the highest."""
    cycling_temperature_c: Span | None = None
    """The lowest and the highest."""
    charge_rate_c: float = Field(default=0.0, ge=0)
    """The highest."""
    discharge_rate_c: float = Field(default=0.0, ge=0)
    """The highest."""

    def covers_stays(self, stays: Stays) -> Any:
        return _within(stays.temperature_c, self.storage_temperature_c)

    def covers_flows(self, flows: Flows) -> Any:
        slow = (flows.rate_c >= -_SLACK * self.charge_rate_c) & (
            flows.rate_c <= _SLACK * self.discharge_rate_c
        )
        return slow & _within(flows.temperature_c, self.cycling_temperature_c)


def _within(temperature_c: Any, span: list[float] | None) -> Any:
    lowest, highest = span or (np.inf, -np.inf)
    return (temperature_c >= lowest - _SLACK_K) & (temperature_c <= highest + _SLACK_K)


class LawFile(Law):
    origin: str = ""
    """What the law rests on."""
    chemistry: str = ""
    """That of the cells that it was fitted to, if it is known."""
    early: EarlyLoss | None = None
    """What some cells lose in their first shallow cycles, and partly regain."""
    tested: Tested = Tested()
    """What the law's data covered. What is absent was not tested."""
    variants: dict[str, dict[str, Annotated[list[float], Field(min_length=2, max_length=200)]]] = Field(
        default_factory=dict
    )
    """Other values that fit the data as well, by table and key. Each place in the lists is one law."""

    @model_validator(mode="after")
    def _variants_are_laws(self) -> Self:
        if len({len(values) for table in self.variants.values() for values in table.values()}) > 1:
            raise ValueError("the lists under [variants] must all have the same length.")
        for name, table in self.variants.items():
            if name not in TABLES:
                raise ValueError(f'[variants] has no table "{name}". {hint(name, TABLES)}')
            own = getattr(self, name)
            for end in (min, max):
                try:
                    own.model_validate(dict(own) | {key: end(values) for key, values in table.items()})
                except ValidationError as failure:
                    key = f"variants.{name}.{failure.errors()[0]['loc'][0]}"
                    raise ValueError(f"{key} is no key of a law, or has a value out of range.") from None
        return self

    @cached_property
    def with_variants(self) -> Any:
        """The law and then its variants, as one law whose values are columns."""
        count = max((len(one) for table in self.variants.values() for one in table.values()), default=0)
        return many_laws(
            {
                f"{name}.{key}": np.array([value, *self.variants.get(name, {}).get(key, [value] * count)])[
                    :, None
                ]
                for name in TABLES
                for key, value in getattr(self, name)
            }
        )

    def changed(self, tables: dict[str, Any]) -> Self:
        """Give the law with other tables. A key that differs has its new value in every variant too."""
        variants = {
            name: {
                key: values
                for key, values in table.items()
                if getattr(tables[name], key) == getattr(getattr(self, name), key)
            }
            for name, table in self.variants.items()
        }
        fields: dict[str, Any] = dict(self) | tables | {"variants": variants}
        return self.model_construct(**fields)

    def variants_digest(self) -> str:
        """Runs that share this have lives that can be compared variant by variant."""
        return hashlib.sha256(repr(self.variants).encode()).hexdigest()[:8]


@cache
def is_simple_preset(name: str) -> bool:
    return name in preset_files("ageing") and SIMPLE_TABLES[0] in preset_data("ageing", name)


def law_path(name_or_path: str, folder: Path) -> Path:
    return preset_or_file(name_or_path, folder, "ageing", "ageing")


def read_law(name_or_path: str, folder: Path) -> LawFile:
    if is_simple_preset(name_or_path):
        others = " or ".join(name for name in preset_files("ageing") if not is_simple_preset(name))
        raise InputError(
            f'"{name_or_path}" is a simple law, which only a scenario can use. '
            f"Name {others}, or a file from cellrig cell fit-ageing."
        )
    path = law_path(name_or_path, folder)
    return _bundled(path) if name_or_path in preset_files("ageing") else _read(path)


def _read(path: Path) -> LawFile:
    file = read_toml(path)
    data = dict(file.data)
    if not set(data) & set(TABLES):
        raise InputError(
            f"{path}: this is not an ageing law: it has no [storage] and no [cycling]. "
            "Give a file from cellrig cell fit-ageing."
        )
    if (version := data.pop("format", FORMAT)) != FORMAT or isinstance(version, bool):
        raise file.error(["format"], f"this cellrig reads law format {FORMAT}, not {version!r}. Upgrade it.")
    return file.validate(LawFile, data)


_bundled = cache(_read)


def law_text(law: LawFile) -> str:
    data = law.model_dump(exclude_none=True)
    head = {key: text for key in ("origin", "chemistry") if (text := data.pop(key))}
    return write_toml({"format": FORMAT, **head, **data})
