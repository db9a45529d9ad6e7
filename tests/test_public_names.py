"""What `help()` and completion show of the public interface."""

import dataclasses
import inspect
import typing

import pytest

import emulator


def test_dir_lists_the_public_names():
    assert dir(emulator) == sorted(emulator.__all__)


def arguments_of(public):
    takes = inspect.isfunction(public) or dataclasses.is_dataclass(public)
    return (
        {}
        if not takes or public in (emulator.Scenario, emulator.Bench)
        else inspect.signature(public).parameters
    )


@pytest.mark.parametrize("name", emulator.__all__)
def test_a_docstring_names_every_argument(name):
    public = getattr(emulator, name)
    assert public.__doc__.count("\n") >= 2
    assert [argument for argument in arguments_of(public) if f"{argument}:" not in public.__doc__] == []


def classes_in(hint):
    yield from [hint] if inspect.isclass(hint) else []
    for inner in typing.get_args(hint):
        yield from classes_in(inner)


@pytest.mark.parametrize(
    "name", sorted(set(emulator.__all__) - {"Recorded"})
)  # an annotation has no signature
def test_the_types_in_a_signature_are_public(name):
    public = getattr(emulator, name)
    hints = typing.get_type_hints(public)
    kinds = [kind for key in (*arguments_of(public), "return") for kind in classes_in(hints.get(key))]
    assert {kind.__name__ for kind in kinds if kind.__module__.startswith("emulator")} <= set(
        emulator.__all__
    )
