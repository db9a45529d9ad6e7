"""The settings that say what a table itself leaves open."""

import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self, get_args

from pydantic import BaseModel, ConfigDict, model_serializer, model_validator

from emulator.errors import InputError, hint
from emulator.files.tables.columns import Column

Sign = Literal["discharge-positive", "charge-positive"]
DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]

_CHOICES = {"sign": get_args(Sign), "dates": get_args(DateOrder), "decimal": get_args(DecimalMark)}
IGNORE = "none"


class Choice(NamedTuple):
    """What the user said of one column."""

    text: str = ""
    header: str = ""
    unit: str = ""


class TableOptions(BaseModel):
    """Also a field of TOML models: read = { decimal = "comma", speed = "v [mph]" }.

    Any other key is a column, and gives its header, its unit, both, or "none".
    """

    model_config = ConfigDict(extra="allow", frozen=True)

    sign: Sign | None = None
    """Which way the file's current counts."""
    dates: DateOrder | None = None
    """How to read `01/02/2024`, where no other row shows it."""
    decimal: DecimalMark | None = None
    """How to read `1,234`, where no other cell shows it."""
    sheet: str | None = None
    """Which sheet holds the table."""

    @model_validator(mode="after")
    def _columns_are_text(self) -> Self:
        for key, value in (self.model_extra or {}).items():
            if not (isinstance(value, str) and value.strip()):
                raise ValueError(f"{key} must be a column's header or unit, in quotes.")
        return self

    @model_serializer
    def _given(self) -> dict[str, Any]:
        return {key: value for key, value in self if value is not None}

    def spelled(self, key: str, value: str) -> str:
        """A setting as this user would write it."""
        return f'read = {{ {key} = "{value}" }}'

    def either(self, key: str) -> str:
        return " or ".join(self.spelled(key, value) for value in _CHOICES[key])

    def choices(self, columns: Sequence[Column]) -> dict[str, Choice]:
        chosen: dict[str, Choice] = {}
        columns = [column for column in columns if not column.is_check]
        for key, text in (self.model_extra or {}).items():
            meant = [column for column in columns if key.lower() in (column.name, column.stem)]
            if not meant:
                valid = [*dict.fromkeys(column.stem for column in columns), *TableOptions.model_fields]
                raise InputError(f'{self.spelled(key, text)}: unknown key "{key}". {hint(key, valid)}')
            # sensor_soc_ah and sensor_soc_pct share a key, and the unit tells them apart.
            column = next((column for column in meant if _choice(column, text).unit), meant[0])
            chosen |= {other.name: Choice(IGNORE) for other in meant} | {column.name: _choice(column, text)}
        return chosen


class FlagOptions(TableOptions):
    """The same settings, given on the command line."""

    @classmethod
    def parse(cls, settings: Sequence[str]) -> Self:
        given = {}
        for setting in settings:
            key, _, value = (part.strip() for part in setting.partition("="))
            if not (key and value):
                raise InputError(f"--read {setting}: write KEY=VALUE, as in --read sign=charge-positive.")
            if value not in _CHOICES.get(key, [value]):
                raise InputError(f"--read {setting}: {key} is either {' or '.join(_CHOICES[key])}.")
            given[key] = value
        return cls.model_validate(given)

    def spelled(self, key: str, value: str) -> str:
        return f"--read {key}={value}" if re.fullmatch(r"[\w/%°-]+", value) else f'--read "{key}={value}"'


def _choice(column: Column, text: str) -> Choice:
    text = text.strip()
    if column.quantity.unit(text):
        return Choice(text, unit=text)
    header, bracket, unit = text.removesuffix("]").rpartition("[")
    if bracket and column.quantity.unit(unit):
        return Choice(text, header.strip(), unit)
    return Choice(text, text)
