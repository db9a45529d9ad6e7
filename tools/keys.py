"""Tables of a file's keys, from the models that validate it and their attribute docstrings."""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from types import ModuleType
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

Model = type[BaseModel]
_WORDS = {float: "number", int: "integer", bool: "boolean", str: "text"}
_CONTAINERS: dict[Any, str] = {list: "list", tuple: "list", dict: "table"}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_MOST_DEFAULT_CHARACTERS, _NO_BOUND = 70, 1e15


@cache
def descriptions(owner: type | ModuleType) -> dict[str, str]:
    """Give the docstring under each attribute of a class or a module, or "" for one without."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(owner)))
    body = tree.body[0].body if isinstance(owner, type) else tree.body
    return {
        ast.unparse(one.target if isinstance(one, ast.AnnAssign) else one.targets[0]): (
            " ".join(ast.literal_eval(then.value).split()) if isinstance(then, ast.Expr) else ""
        )
        for one, then in pairwise([*body, None])
        if isinstance(one, ast.AnnAssign if isinstance(owner, type) else ast.Assign)
    }


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


class KeyWriter:
    """Writes each key once. Where it comes again, a link leads to that place."""

    def __init__(self) -> None:
        self.page = ""
        self._homes: dict[tuple[type, str], tuple[str, str]] = {}

    def file(self, title: str, said: str, *models: Model, example: BaseModel | None = None) -> Iterator[str]:
        """`example` has the defaults that come from presets."""
        yield from self._section(title, "", "##", said, models, example)

    def table(self, path: str, said: str, model: Model) -> Iterator[str]:
        yield from self._section(f"`[{path}]`", path, "###", said, [model], None)

    def _section(
        self, title: str, path: str, level: str, said: str, models: Sequence[Model], example: Any
    ) -> Iterator[str]:
        rows, tables, shared = [], [], dict[tuple[str, str], list[str]]()
        for owner, name, field in _fields(models):
            key, meaning = field.alias or name, descriptions(owner)[name]
            value, inner = getattr(example, name, None), _model_in(field.annotation)
            if (home := self._homes.setdefault((owner, name), (self.page, title))) != (self.page, title):
                shared.setdefault(home, []).append(f"`{key}`")
            elif inner and not self._has_written(inner):
                tables.append((key, meaning, field, inner, value))
            elif meaning or inner:
                rows.append(self._row(key, meaning, field, inner, value))
            else:
                raise ValueError(f"{owner.__module__}.{owner.__name__}.{name} needs a docstring")
        below = []
        for key, meaning, field, inner, value in tables:
            if self._has_written(inner):
                rows.append(self._row(key, meaning, field, inner, value))
                continue
            inner_path = f"{path}.{key}".lstrip(".") + (".NAME" if _holds(field.annotation, dict) else "")
            heading = f"`[[{inner_path}]]`" if _holds(field.annotation, list) else f"`[{inner_path}]`"
            below += self._section(heading, inner_path, "###", meaning, [inner], value)
        yield f"{level} {title}"
        links = [f"It has {', '.join(keys)} as in {self._link(*home)}." for home, keys in shared.items()]
        yield from filter(None, ["\n".join([said, *links]).strip()])
        yield from [table(("Key", "Default", "Values", "Meaning"), rows)] if rows else []
        yield from below

    def _has_written(self, model: Model) -> bool:
        return all((owner, name) in self._homes for owner, name, _ in _fields([model]))

    def _row(self, key: str, meaning: str, field: FieldInfo, inner: Model | None, value: Any) -> list[str]:
        own = None if field.is_required() else field.get_default(call_default_factory=True)
        from_preset = value is not None and value != own
        default = _as_toml(value if from_preset else own)
        is_shown = default not in ("", '""', "[]", "{}") and len(default) < _MOST_DEFAULT_CHARACTERS
        mark = "†" if from_preset else "\\*" if field.is_required() else ""
        if inner:
            owner, name, _ = next(_fields([inner]))
            values = f"as {self._link(*self._homes[owner, name])}"
        else:
            values = _values(field, is_shown)
        return [f"`{key}`{mark}", f"`{default}`" if is_shown else "", values, meaning]

    def _link(self, page: str, title: str) -> str:
        return f"[{title}]({'' if page == self.page else page}#{anchor(title)})"


def _fields(models: Sequence[Model]) -> Iterator[tuple[type, str, FieldInfo]]:
    """A subclass's own keys come first. A field that a reader fills is no key, nor one that a later model has."""
    for place, model in enumerate(models):
        model.model_rebuild()
        later = {name for other in models[place + 1 :] for name in other.model_fields}
        left = {
            name: field for name, field in model.model_fields.items() if not (field.exclude or name in later)
        }
        for owner in model.__mro__[: model.__mro__.index(BaseModel)]:
            yield from ((owner, name, left.pop(name)) for name in descriptions(owner) if name in left)


def _parts(hint: Any) -> Iterator[Any]:
    yield hint
    for inner in get_args(hint)[: 1 if get_origin(hint) is Annotated else None]:
        yield from _parts(inner)


def _holds(hint: Any, container: type) -> bool:
    return any(get_origin(part) is container for part in _parts(hint))


def _model_in(hint: Any) -> Model | None:
    return next(
        (part for part in _parts(hint) if isinstance(part, type) and issubclass(part, BaseModel)), None
    )


def _values(field: FieldInfo, has_default: bool) -> str:
    """Give the choices or the range. The type is named only where neither they nor a default show it."""
    parts = list(_parts(field.annotation))
    bounds = {name: getattr(rule, name) for rule in field.metadata for name in _BOUNDS if hasattr(rule, name)}
    choices = [f'`"{one}"`' for part in parts if get_origin(part) is Literal for one in get_args(part)]
    limits = [_BOUNDS[name] + f"{bound:.10g}" for name, bound in bounds.items() if bound < _NO_BOUND]
    if choices or limits or has_default:
        return ", ".join(choices) or re.sub("≥(.*…)|≤(?<=…≤)", r"\1", "…".join(limits))
    if container := next(filter(None, (_CONTAINERS.get(get_origin(part)) for part in parts)), None):
        return container
    kinds = dict.fromkeys(_WORDS[part] for part in parts if isinstance(part, type) and part in _WORDS)
    return " or ".join(kinds)


def _as_toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={_as_toml(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return (
        ""
        if value is None
        else json.dumps(value if isinstance(value, int) else str(value), ensure_ascii=False)
    )
