"""A scenario's [[expect]] tables."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from emulator.ecu.safety import CAUSES
from emulator.errors import hint
from emulator.files.paths import user_path
from emulator.files.toml.file import TomlFile
from emulator.scenario.conditions import Condition, check_signal, dotted_keys, parse_condition
from emulator.scenario.window import ConditionText, Window, sentence

ECU_FAULTS = (*CAUSES[1:], "no-answer", "wrong-cell", "estimator")
EVENTS = (
    *ECU_FAULTS,
    "calibration",
    "forced_calibration",
    "capacity_test",
    "pulse_test",
    "crank",
    "start_warning",
    "warning",
)
KINDS = ("always", "never", "reaches", "settles", "event", "no_event", "summary", "reference")
_KINDS_BY_KEY = {
    "within_s": ("reaches", "settles", "event"),
    "delay_s": ("always", "settles"),
    "tolerance": ("reference",),
}
_NEEDED_KEYS = {"settles": "within_s = 0.5", "reference": "tolerance = { current_a = 0.1 }"}


def _known_event(name: str) -> str:
    if name not in EVENTS:
        raise ValueError(f'there is no event "{name}". {hint(name, EVENTS)}')
    return name


def _known_signals(tolerances: dict[str, float]) -> dict[str, float]:
    for name in tolerances:
        check_signal(name)
    return tolerances


def _parquet_name(name: str) -> str:
    if Path(name).suffix != ".parquet":
        raise ValueError('a reference is a Parquet file. End its name with ".parquet".')
    return name


def _summary_condition(text: str) -> Condition:
    """A summary's keys depend on the run, so they are checked when it is judged."""
    return parse_condition(text, of_signals=False)


EventName = Annotated[str, AfterValidator(_known_event)]
SummaryText = Annotated[Condition, sentence(_summary_condition, "distance_km > 5"), PlainSerializer(str)]
Tolerances = Annotated[
    dict[str, Annotated[float, Field(ge=0)]], BeforeValidator(dotted_keys), AfterValidator(_known_signals)
]


class Expectation(Window):
    name: str | None = Field(default=None, max_length=200)
    """For the verdict."""
    always: ConditionText | None = None
    """A condition that holds in every row."""
    never: ConditionText | None = None
    """A condition that holds in no row."""
    reaches: ConditionText | None = None
    """A condition that holds in some row."""
    settles: ConditionText | None = None
    """A condition that holds in every row from `within_s` after the window opens."""
    event: EventName | None = None
    """An event that happens."""
    no_event: EventName | None = None
    """An event that does not."""
    summary: SummaryText | None = None
    """A condition on the keys of `summary.json`."""
    reference: Annotated[str, AfterValidator(_parquet_name)] | None = None
    """A stored run's signals, which this run must follow."""
    within_s: float | None = Field(default=None, gt=0)
    """For `reaches`, `settles` and `event`: the most time after the window opens."""
    delay_s: float | None = Field(default=None, gt=0, le=60)
    """A signal on the right may be taken at any value that it had this long ago, or since."""
    tolerance: Tolerances | None = None
    """For `reference`: by how much each signal may differ."""

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def condition(self) -> Condition | None:
        return self.always or self.never or self.reaches or self.settles

    @property
    def judged_signals(self) -> list[str]:
        return self.condition.signals if self.condition else list(self.tolerance or ())

    @property
    def signals(self) -> list[str]:
        return [*self.judged_signals, *super().signals]

    def __str__(self) -> str:
        subject = Path(self.reference).name if self.reference else getattr(self, self.kind)
        parts = (
            f"{self.kind.replace('_', ' ')} {subject}",
            *(f"{name} +- {size:g}" for name, size in (self.tolerance or {}).items()),
            f"up to {self.delay_s:g} s late" if self.delay_s else "",
            f"within {self.within_s:g} s" if self.within_s else "",
            self.window_text,
        )
        return ", ".join(filter(None, parts))

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = [kind for kind in KINDS if getattr(self, kind) is not None]
        if not given:
            raise ValueError(f"say what is expected, with one of: {', '.join(KINDS)}.")
        if len(given) > 1:
            raise ValueError(f'"{given[0]}" and "{given[1]}" each need an [[expect]] of their own.')
        for key, kinds in _KINDS_BY_KEY.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise ValueError(f'"{key}" goes with {" or ".join(kinds)}, not with {self.kind}. Remove it.')
        if (needed := _NEEDED_KEYS.get(self.kind)) and not getattr(self, needed.split()[0]):
            raise ValueError(f'"{self.kind}" needs a line such as {needed}. Add it.')
        return self

    @model_validator(mode="after")
    def _has_fitting_times(self) -> Self:
        if self.summary and self.window_text:
            raise ValueError("a summary covers the whole run. Remove at_s, when, while and for_s.")
        if self.within_s and self.for_s and self.within_s > self.for_s:
            raise ValueError("within_s ends after the window does. Shorten it, or lengthen for_s.")
        if self.delay_s and self.condition and not any(one.other for one in self.condition.comparisons):
            raise ValueError("delay_s needs a signal to follow on the right of the comparison. Remove it.")
        return self


def anchor_references(file: TomlFile) -> None:
    """Give each reference its full path, so that a run folder can be judged from anywhere."""
    tables: Any = file.data.get("expect")
    for table in tables if isinstance(tables, list) else ():
        if isinstance(table, dict) and isinstance(name := table.get("reference"), str):
            table["reference"] = str(user_path(name, file.path.parent).resolve())
