"""Pydantic's errors as one plain sentence about one key."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from emulator.errors import hint
from emulator.files.toml.syntax import Key, Keys

Schema = Mapping[str, Any]

_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_KINDS = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "path": "a file name in quotes",
    **dict.fromkeys(("list", "tuple", "set", "frozen"), "a list, as in [a, b]"),
    **dict.fromkeys(("dict", "model", "dataclass", "mapping"), "a table of keys"),
}


class Problem(NamedTuple):
    keys: Keys
    message: str


class _Located(NamedTuple):
    error: Mapping[str, Any]
    keys: Keys
    schema: Schema
    siblings: dict[str, Schema]


def shown(value: Any) -> str:
    """A value as its author typed it, but for the rest of a URL, which may hold a password."""
    if isinstance(value, Mapping):
        return "a table"
    text = re.sub(r"://.*", "://...", json.dumps(value, ensure_ascii=False, default=str))
    return text if len(text) <= 60 else f"{text[:57]}..."


def named(keys: Sequence[Key]) -> str:
    """A key and its table, as in `soc_pct in [cell]` or `item 2 of steps`."""
    if not keys:
        return "the file"
    if isinstance(keys[-1], int):
        return f"item {keys[-1] + 1} of {named(keys[:-1])}"
    return f"{keys[-1]}{_inside(keys[:-1])}"


def _inside(keys: Sequence[Key]) -> str:
    table = ".".join(key for key in keys if isinstance(key, str))
    if keys and isinstance(keys[-1], int):
        return f" in [[{table}]] number {keys[-1] + 1}"
    return f" in [{table}]" if keys else ""


def first_problem(failure: ValidationError, model: type[BaseModel], data: Any, under: Keys) -> Problem:
    schemas = _Schemas(model)
    found = [schemas.locate(error, data, under) for error in failure.errors()[:200]]
    # A mistyped key also leaves one missing, so it goes first. Of a union's errors the deepest is meant.
    first = next((one for one in found if one.error["type"] in _UNKNOWN_KEY), found[0])
    first = max((one for one in found if one.keys[: len(first.keys)] == first.keys), key=_telling)
    if first.error["type"] in _UNKNOWN_KEY:
        return Problem(first.keys, _unknown_key(first, schemas))
    if kind := _kind(first):
        kinds = dict.fromkeys(_kind(one) or kind for one in found if one.keys == first.keys)
        return Problem(first.keys, _wrong_kind(first.keys, first.error["input"], " or ".join(kinds)))
    return _wrong_value(first)


def _telling(one: _Located) -> tuple[int, bool]:
    return len(one.keys), not _kind(one)


def _kind(one: _Located) -> str | None:
    name, _, fault = one.error["type"].partition("_")
    return _KINDS.get(name) if fault.endswith(("type", "parsing", "from_float", "number")) else None


def _wrong_kind(keys: Keys, value: Any, kind: str) -> str:
    advice = ""
    if "number" in kind and isinstance(value, str) and re.search(r"\d", value):
        advice = " Write it with a decimal point and no unit."
    return f"{named(keys)} is {shown(value)}, but must be {kind}.{advice}"


def _unknown_key(one: _Located, schemas: "_Schemas") -> str:
    *table, key = one.keys
    homes = [name for name, schema in one.siblings.items() if key in schemas.fields(schema)]
    advice = hint(str(key), one.siblings) if one.siblings else "Remove it."
    if homes:
        advice = f"It belongs{' or'.join(_inside((*table, home)) for home in homes)}."
    elif table and key in schemas.fields(schemas.root) and not advice.startswith("Did"):
        advice = f"It belongs above the first [table]. Here, {advice[0].lower()}{advice[1:]}"
    return f"unknown key {shown(key)}{_inside(table)}. {advice}"


def _wrong_value(one: _Located) -> Problem:
    keys, kind, value, context = one.keys, one.error["type"], one.error["input"], one.error.get("ctx", {})
    if kind.startswith("union_tag"):
        keys = (*keys, context["discriminator"].strip("'")) if "'" in context["discriminator"] else keys
        choices = list(one.schema.get("choices", ()))
        if "tag" not in context:
            return Problem(keys, f"{named(keys)} is missing. {hint('', map(str, choices))}")
        return Problem(keys, _not_a_choice(keys, context["tag"], choices))
    if kind.startswith("missing"):
        return Problem(keys, f"{named(keys)} is missing. Add it.")
    if kind in ("literal_error", "enum"):
        choices = [choice.strip("'") for choice in re.split(", | or ", context["expected"])]
        return Problem(keys, _not_a_choice(keys, value, choices))
    if kind in ("value_error", "assertion_error"):
        reason = str(context["error"])
        return Problem(keys, f"{named(keys)}: {reason}" if keys else reason)
    if kind.startswith(("greater_than", "less_than")):
        bounds = {**context, **one.schema}
        allowed = " and ".join(f"{word} {bounds[key]:.12g}" for key, word in _BOUNDS.items() if key in bounds)
        return Problem(keys, f"{named(keys)} is {shown(value)}, but must be {allowed}.")
    if kind in ("too_short", "too_long"):
        bound = f"least {context['min_length']}" if kind == "too_short" else f"most {context['max_length']}"
        return Problem(keys, f"{named(keys)} has {len(value)} items, but must have at {bound}.")
    return Problem(keys, f"{named(keys)} is {shown(value)}. {one.error['msg'].rstrip('.')}.")


def _not_a_choice(keys: Keys, value: Any, choices: Sequence[Any]) -> str:
    names = [str(choice) for choice in choices]
    advice = dict.fromkeys((hint(str(value), names), hint("", names)))
    return f"{named(keys)} cannot be {shown(value)}. {' '.join(advice)}"


def false_numbers(given: Any, result: Any, keys: Keys) -> Iterator[Problem]:
    """What pydantic lets pass as a number: true, false, and the texts "nan" and "inf"."""
    if isinstance(result, int | float) and not isinstance(result, bool):
        if isinstance(given, bool) or (isinstance(given, str) and not abs(result) < math.inf):
            yield Problem(keys, _wrong_kind(keys, given, "a number"))
    elif isinstance(given, Mapping):
        values = result if isinstance(result, Mapping) else getattr(result, "__dict__", {})
        fields = type(result).model_fields if isinstance(result, BaseModel) else {}
        names = {field.alias: name for name, field in fields.items()}
        for key, item in given.items():
            yield from false_numbers(item, values.get(names.get(key, key)), (*keys, key))
    elif isinstance(given, list | tuple) and isinstance(result, list | tuple):
        for index, (item, read) in enumerate(zip(given, result, strict=False)):
            yield from false_numbers(item, read, (*keys, index))


class _Schemas:
    """A model's core schema, which knows the valid keys and ranges that an error leaves out."""

    def __init__(self, model: type[BaseModel]) -> None:
        self.root: Schema = model.__pydantic_core_schema__
        self.definitions = {schema["ref"]: schema for schema in self.root.get("definitions", ())}

    def bare(self, schema: Schema) -> Schema:
        while inner := schema.get("schema") or self.definitions.get(schema.get("schema_ref")):
            schema = inner
        return schema

    def fields(self, schema: Schema) -> dict[str, Schema]:
        fields = self.bare(schema).get("fields", {})
        pairs = fields.items() if isinstance(fields, dict) else ((field["name"], field) for field in fields)
        return {
            alias if isinstance(alias := field.get("validation_alias"), str) else name: field
            for name, field in pairs
            if not field.get("serialization_exclude")  # filled from a file, and no key
        }

    def locate(self, error: Mapping[str, Any], data: Any, keys: Keys) -> _Located:
        """Follow an error's path, leaving out the labels of unions, which are not keys in the file."""
        schema, siblings = self.bare(self.root), {}
        for at, step in enumerate(error["loc"], start=1):
            if "choices" in schema:
                schema = self.bare(self._choice(schema["choices"], step))
                continue
            is_missing = at == len(error["loc"]) and error["type"].startswith("missing")
            if schema or is_missing or child(data, step) is not None:
                keys, data, siblings = (*keys, step), child(data, step), self.fields(schema)
                items = schema.get("items_schema") or schema.get("values_schema") or {}
                if isinstance(items, list):
                    items = items[min(step, len(items) - 1)]
                schema = self.bare(siblings.get(step, items))
        return _Located(error, keys, schema, siblings)

    def _choice(self, choices: Any, label: Key) -> Schema:
        if isinstance(choices, dict):
            return choices.get(label, {})  # type: ignore[no-any-return]
        for choice in choices:
            schema: Schema = choice[0] if isinstance(choice, tuple) else choice
            bare = self.bare(schema)
            name = bare.get("model_name") or bare.get("dataclass_name") or bare["type"]
            if re.match(rf"(constrained-|function-\w+\[.*, )?{name}\b", str(label)):
                return schema
        return {}


def child(data: Any, key: Key) -> Any:
    """What a table or a list holds under a key, or None."""
    if isinstance(data, Mapping):
        return data.get(key)
    return data[key] if isinstance(data, list | tuple) and isinstance(key, int) and key < len(data) else None
