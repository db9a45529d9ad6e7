"""Where an instrument keeps one value: behind a text query, or in a Modbus register."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from vehicle_models.records import Parameters

_OF_TEXT = {"starts_with", "separator", "field"}
_OF_MODBUS = {"table", "type", "low_word_first", "bit"}
VALUE = re.compile(r"\{(?::\.(\d)f)?\}")
"""The place of the number in a command: {} for one decimal, or {:.2f}."""


def _one_byte_each(text: str) -> str:
    if wide := [letter for letter in text if ord(letter) > 0xFF]:
        raise ValueError(f"{wide[0]!a} cannot be sent as one byte. Use Latin-1 characters only.")
    return text


Text = Annotated[str, AfterValidator(_one_byte_each)]
LineEnd = Annotated[Text, Field(min_length=1, max_length=4)]


class Register(Parameters):
    address: int | None = Field(default=None, alias="register", ge=0, le=65_534)
    """A Modbus address as it is on the wire, counted from 0."""
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    """The Modbus table."""
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    """How the registers hold the number."""
    low_word_first: bool = False
    """For the 32-bit types."""
    scale: float = 1.0
    """Our value is the instrument's × `scale` + `offset`."""
    offset: float = 0.0
    """See `scale`."""

    @property
    def is_modbus(self) -> bool:
        return self.address is not None

    def _check_one_way(self, key: str, text: str) -> None:
        if self.is_modbus == bool(text.strip()):
            raise ValueError(f"give either a {key} or a Modbus register.")
        if stray := sorted(self.model_fields_set & (_OF_TEXT if self.is_modbus else _OF_MODBUS)):
            raise ValueError(f'"{stray[0]}" needs a {key if self.is_modbus else "register"}. Remove it.')
        if self.scale == 0:
            raise ValueError("a scale of 0 hides every value. Remove it.")


class Point(Register):
    """A value that is read."""

    query: Text = ""
    """A text query, in place of `register`. The reply may name its unit, and `ON` and `OFF` are 1 and 0."""
    starts_with: Text = ""
    """What a good reply has before its fields."""
    separator: Annotated[Text, Field(min_length=1)] | None = None
    """What parts the fields of a reply."""
    field: int = Field(default=1, ge=1, le=100)
    """Which of them is meant, from 1."""
    bit: int | None = Field(default=None, ge=0, le=15)
    """One bit of the register, from 0."""

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        self._check_one_way("query", self.query)
        if self.field > 1 and self.separator is None:
            raise ValueError('a field needs the separator between the fields, as in separator = ",".')
        if self.bit is not None and self.type == "float32":
            raise ValueError("a float32 has no bit to read. Remove one of the two.")
        return self


class Order(Register):
    """A command, or a value that is written."""

    command: Text = ""
    """A text command, in place of `register`. `{}` is the temperature with one decimal, and `{:.2f}` with two."""
    value: float | None = None
    """What is written to the register, in `start` and `stop`."""

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        self._check_one_way("command", self.command)
        if self.table in ("input", "discrete"):
            raise ValueError(f'the table "{self.table}" cannot be written. Use "holding" or "coil".')
        if self.command and self.value is not None:
            raise ValueError("a value needs a register. Write it into the command.")
        if re.search("[{}]", VALUE.sub("", self.command, count=1)):
            raise ValueError("a command has one place for its number: {}, or {:.2f} for two decimals.")
        return self

    @property
    def takes_value(self) -> bool:
        return self.value is None if self.is_modbus else bool(VALUE.search(self.command))
