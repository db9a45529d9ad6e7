"""TOML files whose errors name the line."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import tomli_w
from pydantic import BaseModel, ValidationError

from emulator.errors import InputError
from emulator.formats.text import read_text

Model = TypeVar("Model", bound=BaseModel)
Key = str | int


@dataclass
class TomlFile:
    path: Path
    data: dict[str, Any]

    @classmethod
    def from_data(cls, data: Mapping[str, Any], path: Path | str) -> Self:
        return cls(Path(path), deep_merge({}, data))

    def where(self, *keys: Key) -> str:
        return str(self.path)

    def error(self, keys: Sequence[Key], message: str) -> InputError:
        return InputError(f"{self.where(*keys)}: {message}")

    def override(self, setting: str) -> Self:
        """Apply `key.path=value` to this file's data, in place."""
        key, _, text = setting.partition("=")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text
        for name in reversed(key.strip().split(".")):
            value = {name: value}
        self.data = deep_merge(self.data, value)
        return self

    def validate(self, model: type[Model], data: Any = None, under: Sequence[Key] = ()) -> Model:
        if data is None:
            data = self.data
            for key in under:
                data = data.get(key, {}) if isinstance(data, dict) else data[key]
        try:
            return model.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            keys = (*under, *first["loc"])
            raise self.error(keys, f"{'.'.join(map(str, keys))}: {first['msg']}") from None


def read_toml(path: Path) -> TomlFile:
    try:
        return TomlFile(Path(path), tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None


def deep_merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        below = merged.get(key)
        is_table = isinstance(value, Mapping)
        merged[key] = deep_merge(below if isinstance(below, Mapping) else {}, value) if is_table else value
    return merged


def write_toml(data: Mapping[str, Any]) -> str:
    return tomli_w.dumps(data)
