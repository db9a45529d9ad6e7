"""The keys that say when a fault acts, and when an expectation applies."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_serializer, model_validator

from emulator.scenario.conditions import Condition, parse_condition
from vehicle_models.records import Parameters


def sentence(parse: Callable[[str], Any], example: str) -> PlainValidator:
    """Reads a key whose text parses to an object."""

    def read(value: Any) -> Any:
        if not isinstance(value, str):
            raise ValueError(f'write this in quotes, as in "{example}".')
        return parse(value)

    return PlainValidator(read)


ConditionText = Annotated[Condition, sentence(parse_condition, "voltage_v > 3.3"), PlainSerializer(str)]


class Window(Parameters):
    at_s: float = Field(default=0.0, ge=0, le=1e10)
    """The window opens at this time; with `when` or `while`, not before it."""
    when: ConditionText | None = None
    """It opens once, at the first row in which this condition holds."""
    while_: ConditionText | None = Field(default=None, alias="while")
    """It is open for each stretch of rows in which this condition holds."""
    for_s: float | None = Field(default=None, ge=0.01, le=1e10)
    """It closes this long after it opened."""

    @property
    def trigger(self) -> Condition | None:
        return self.when or self.while_

    @property
    def conditions(self) -> dict[str, Condition]:
        """Each condition on signals, by its field."""
        return {key: one for key, one in self if isinstance(one, Condition) and key != "summary"}

    @property
    def signals(self) -> list[str]:
        return self.trigger.signals if self.trigger else []

    @property
    def window_text(self) -> str:
        parts = (
            f"from {self.at_s:.12g} s" if self.at_s else "",
            f"once {self.when}" if self.when else "",
            f"while {self.while_}" if self.while_ else "",
            f"for {self.for_s:.12g} s" if self.for_s else "",
        )
        return ", ".join(filter(None, parts))

    @model_validator(mode="after")
    def _has_one_trigger(self) -> Self:
        if self.when and self.while_:
            raise ValueError('give "when" or "while", not both.')
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {key.removesuffix("_"): value for key, value in dump(self).items()}
