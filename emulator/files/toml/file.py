"""TOML files whose errors name the line, or the --set that gave the value."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ValidationError

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.text import read_text
from emulator.files.toml.messages import child, false_numbers, first_problem, named
from emulator.files.toml.syntax import Key, Keys, explain_syntax_error, key_lines, plain

Model = TypeVar("Model", bound=BaseModel)

_TOO_DEEP = f"keys or lists are nested more than {limits.MAX_NESTING} deep, which is the limit."
_NAME = r"""(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
_LONG_DOTTED_KEY = re.compile(rf"(?m)(?:^|[\[{{,])(?:[ \t]*+{_NAME}[ \t]*+\.){{{limits.MAX_NESTING}}}")
# "logs\new.blf" is valid TOML, but holds a line break.
_ESCAPED_PATH = re.compile(r"[\b\t\n\f\r]\S*\.[A-Za-z]\w{1,6}\Z")
# No file's name holds a zero, and a terminal would obey the others.
_CONTROL = re.compile("[\0\x1b\x9b]")


class Override(NamedTuple):
    key: str
    value: Any
    place: str
    """Where it was given, for a message."""


def parse_override(setting: str) -> Override:
    """Read `cell.soc_pct=40`. The value is TOML, or else text."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    return Override(key if equals else "", value_or_text(text), f"--set {setting}")


def overrides_of(values: Mapping[str, Any] | None) -> list[Override]:
    return [Override(key, value, f'overrides["{key}"]') for key, value in (values or {}).items()]


@dataclass
class TomlFile:
    path: Path
    data: dict[str, Any]
    text: str = field(default="", repr=False)
    settings: dict[Keys, str] = field(default_factory=dict)
    laid_over: Keys = ()
    """The table of the file whose keys were merged into the top of `data`."""

    @classmethod
    def from_data(cls, data: Mapping[str, Any], path: Path | str) -> Self:
        """Input built in Python. Errors name `path`, with no line."""
        file = cls(Path(path), {})
        file._check(data, ())
        file.data = plain(data)
        return file

    def where(self, *keys: Key) -> str:
        """The place of a key, or of the nearest table around it, as in "city.toml:9"."""
        if setting := self.setting_of(*keys):
            return setting
        lines = key_lines(self.text)
        if self.laid_over and (*self.laid_over, *keys[:2]) in lines:
            keys = (*self.laid_over, *keys)
        for length in range(len(keys), 0, -1):
            if line := lines.get(keys[:length]):
                return f"{self.path}:{line}"
            for changed, setting in self.settings.items():
                if changed[:length] == keys[:length] and child_at(self.data, keys) is not None:
                    return setting
        return str(self.path)

    def setting_of(self, *keys: Key) -> str | None:
        """Give the place of the override that set this key, if one did."""
        newest_first = reversed(self.settings.items())
        return next((text for changed, text in newest_first if keys[: len(changed)] == changed), None)

    def error(self, keys: Sequence[Key], message: str) -> InputError:
        return InputError(f"{self.where(*keys)}: {message}")

    @contextmanager
    def blaming(self, *keys: Key) -> Iterator[None]:
        """Say which line led to an error."""
        try:
            yield
        except (InputError, ValueError) as error:
            raise self.error(keys, str(error)) from None

    def override(self, given: Override | str) -> Self:
        """Change one key in place. Text is as after --set; list items count from 1."""
        key, value, place = parse_override(given) if isinstance(given, str) else given
        names = [part.strip() for part in key.split(".")]
        if not all(names):
            raise InputError(f"{place}: write KEY=VALUE, as in --set cell.soc_pct=40.")
        if len(names) > limits.MAX_NESTING:
            raise InputError(f"{place}: {_TOO_DEEP}")
        keys: Keys = ()
        for part in names:
            keys = (*keys, self._key_below(keys, part, place))
        self.settings = {old: said for old, said in self.settings.items() if old != keys} | {keys: place}
        self._check(value, keys)
        self.data = _with_value(self.data, keys, plain(value))
        return self

    def validate(self, model: type[Model], data: Any = None, under: Sequence[Key] = ()) -> Model:
        """Build the model from the table at `under`, or from `data` that stands for that table."""
        if data is None and (data := child_at(self.data, under)) is None:
            data = {}
        try:
            result = model.model_validate(data)
        except ValidationError as failure:
            raise self.error(*first_problem(failure, model, data, tuple(under))) from None
        if problem := next(false_numbers(data, result, tuple(under)), None):
            raise self.error(*problem)
        return result

    def _key_below(self, keys: Keys, name: str, place: str) -> Key:
        parent = child_at(self.data, keys)
        if parent is None or isinstance(parent, dict):
            return name
        if not isinstance(parent, list):
            raise InputError(f"{place}: {named(keys)} is one value, with no keys under it.")
        if name not in map(str, range(1, len(parent) + 1)):
            raise InputError(
                f"{place}: {named(keys)} is a list of {len(parent)}. "
                "Name an item by its number, from 1, or set the whole list."
            )
        return int(name) - 1

    def _check(self, value: Any, keys: Keys) -> None:
        if len(keys) > limits.MAX_NESTING:
            raise InputError(f"{self.setting_of(*keys) or self.path}: {_TOO_DEEP}")
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, Mapping | list | tuple):
            for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
                if _CONTROL.search(str(key)):
                    raise self.error(keys, f"the key {key!a} holds a control character. Remove it.")
                self._check(item, (*keys, key))
        elif isinstance(value, int | float) and not abs(value) <= limits.MAX_MAGNITUDE:
            raise self.error(
                keys, f"{named(keys)} must be a finite number, within ±{limits.MAX_MAGNITUDE:g}."
            )
        elif isinstance(value, int) and abs(value) >= 2**63:
            raise self.error(keys, f"{named(keys)} is too large for a whole number. Check its digits.")
        elif isinstance(value, str) and _ESCAPED_PATH.search(value[-300:]):
            raise self.error(keys, f"{named(keys)} has a backslash, which is an escape. Write paths with /.")
        elif isinstance(value, str) and (found := _CONTROL.search(value)):
            raise self.error(keys, f"{named(keys)} holds the control character {found[0]!a}. Remove it.")


def read_toml(path: Path) -> TomlFile:
    text = read_text(path, limits.MAX_TOML_BYTES)
    try:
        file = TomlFile(Path(path), _parse(text), text)
    except tomllib.TOMLDecodeError as error:
        line, cause = explain_syntax_error(text, error)
        raise InputError(f"{path}:{line}: {cause}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits. Check the file.") from None
    file._check(file.data, ())
    return file


def deep_merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """`over` laid on `base`, neither changed. Tables merge; any other value, a list too, replaces."""
    merged = dict(base)
    for key, value in over.items():
        below = merged.get(key)
        both_tables = isinstance(value, Mapping) and isinstance(below, Mapping)
        merged[key] = deep_merge(merged[key], value) if both_tables else value
    return merged


def child_at(data: Any, keys: Sequence[Key]) -> Any:
    for key in keys:
        data = child(data, key)
    return data


def _parse(text: str) -> dict[str, Any]:
    if _LONG_DOTTED_KEY.search(text):  # tomllib needs memory by the square of a key's length
        raise RecursionError
    return tomllib.loads(text)


def value_or_text(text: str) -> Any:
    try:
        parsed = _parse(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    is_one_value = len(parsed) == 1 and not hasattr(parsed["value"], "isoformat")
    return parsed["value"] if is_one_value else text


def _with_value(data: Any, keys: Keys, value: Any) -> Any:
    if not keys:
        return deep_merge(data, value) if isinstance(data, dict) and isinstance(value, dict) else value
    copy = {} if data is None else data.copy()
    copy[keys[0]] = _with_value(child(data, keys[0]), keys[1:], value)
    return copy
