"""Every command, flag, name and key of the release is still there."""

import dataclasses
import inspect
import json
import subprocess
import sys
import typing

import pydantic
import pytest
import typer.main

import emulator
from emulator.cli import build_app
from emulator.scenario.sections import ScenarioFile
from tests.release.conftest import SAMPLES

SURFACE = json.loads((SAMPLES / "surface.json").read_text("utf-8"))


@pytest.mark.parametrize("words", SURFACE["commands"])
def test_a_command_keeps_its_flags(words):
    command = typer.main.get_command(build_app())
    for word in words.split()[1:]:
        command = command.commands[word]
    assert set(SURFACE["commands"][words]) <= {flag for one in command.params for flag in one.opts}


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_name_keeps_its_arguments_in_their_order(name):
    assert name in emulator.__all__
    public, released = getattr(emulator, name), SURFACE["names"][name]
    if dataclasses.is_dataclass(public) or inspect.isfunction(public):
        assert list(inspect.signature(public).parameters)[: len(released)] == released
    else:
        assert set(released) <= set(getattr(public, "__annotations__", ()))


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *typing.get_args(field.annotation))
        inner = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel)]
        key = prefix + (field.alias or name)
        yield from keys_of(inner[0], f"{key}.") if inner else [key]


def test_a_scenario_keeps_its_keys():
    assert set(SURFACE["scenario_keys"]) <= set(keys_of(ScenarioFile))


def test_the_pytest_plugin_keeps_its_options(tmp_path):
    shown = subprocess.run(
        [sys.executable, "-m", "pytest", "--help"], cwd=tmp_path, capture_output=True
    ).stdout
    assert [option for option in SURFACE["pytest_options"] if option.encode() not in shown] == []


# What has become public since the release, and is kept as well.
LATER_NAMES = {
    "Study": ["folder", "rows"],
    "sweep": [
        "scenario",
        "vary",
        "out",
        "overrides",
        "samples",
        "jobs",
        "scheduler",
        "keep_signals",
        "report",
        "overwrite",
    ],
    "road_ahead": ["now", "ahead_m"],
    "situation_at": ["now", "speed_kmh", "grade_pct", "least_m_s2", "most_m_s2"],
}


@pytest.mark.parametrize("name", LATER_NAMES)
def test_a_later_name_keeps_its_arguments_in_their_order(name):
    assert (
        list(inspect.signature(getattr(emulator, name)).parameters)[: len(LATER_NAMES[name])]
        == LATER_NAMES[name]
    )


def test_a_scenario_keeps_the_key_for_an_fmu():
    assert "strategy.variables" in set(keys_of(ScenarioFile))
