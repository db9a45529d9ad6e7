"""The README and the docs, held to the product: their links, examples and commands."""

import os
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import can
import pytest
import typer.main

import emulator
from emulator import load_bench
from emulator.cli import build_app
from emulator.files.cell_file import read_cell
from emulator.files.sensor_map import read_sensor_map
from emulator.files.signal_map import read_signal_map
from emulator.scenario.chamber_profile import read_chamber_profile
from emulator.scenario.device_profile import read_device_profile
from emulator.scenario.instrument_profile import read_instrument
from emulator.studies.design import read_design
from tests import fmus, manual, sensor_bus, vecto_jobs
from tests.manual import EXAMPLE_PAGES, PAGES, ROOT
from tools import reference

pytestmark = pytest.mark.slow

each_page = pytest.mark.parametrize("page", PAGES, ids=manual.title)

CAR_DBC = """VERSION ""
BU_: Car
BO_ 1 SPEED: 8 Car
 SG_ SPEED : 0|16@1+ (0.01,0) [0|250] "km/h" Car
 SG_ ENGINE_RPM : 16|16@1+ (1,0) [0|9000] "rpm" Car
BO_ 2 GAS_PEDAL: 8 Car
 SG_ GAS_PEDAL : 0|8@1+ (0.005,0) [0|1] "" Car
 SG_ BRAKE_RELEASED : 8|1@1+ (1,0) [0|1] "" Car
"""
FMU_PORTS = {
    reference: (name, causality, "Real", "")
    for reference, name, causality in [
        (0, "Bus.v", "input"),
        (5, "Slope", "input"),
        (3, "Enable", "input"),
        (6, "Out1", "output"),
    ]
}
# Commands that need hardware, a cluster or the user's measurements are only parsed.
NOT_RUN = re.compile(r"^(bench|bmu|cell|estimate|judge|crank|calibrate) |^run .*--bench|--scheduler")
SHORTENED = {
    "sweep delivery-fleet": "--set days=1 --set 'steps=[\"drive for 5 min\"]' --samples 3 --jobs 1",
    "sweep city-delivery --set days": "--set days=1 --set 'steps=[\"drive for 5 min\"]' --jobs 1",
    "sweep": "--jobs 1",
    "test --bench": "bus-discharge",
}


@pytest.fixture(scope="module")
def app():
    return typer.main.get_command(build_app())


def command_of(app, words):
    """The command that the words name, and the words that are left."""
    while hasattr(app, "commands") and words:
        app, words = app.commands[words[0]], words[1:]
    return app, words


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", manual.prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for target in re.findall(r"\]\((?!https?:)(.*?)\)", manual.prose(page)):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), target


def test_the_index_leads_to_every_page():
    index = manual.prose(ROOT / "docs" / "index.md")
    pages = [manual.title(page) for page in PAGES if page.is_relative_to(ROOT / "docs")]
    assert [name for name in pages if f"({name})" not in index] == ["index.md"]


def test_the_reference_is_what_the_code_says():
    stale = [
        path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text
    ]
    assert stale == [], "run python -m tools.reference"


@each_page
def test_a_page_spells_its_terms_out_and_names_its_sources(page):
    text = " ".join(page.read_text(encoding="utf-8").split())
    if page.name != "CHANGELOG.md":
        assert [
            term for term, words in reference.terms_in(text).items() if words.lower() not in text.lower()
        ] == []
    assert not re.search(r"(?i)\bthe (paper|thesis)\b", text)


@each_page
def test_source_files_and_benchmarks_that_are_named_exist(page):
    text = manual.prose(page)
    homes = [ROOT, ROOT / "emulator"]
    folders = {path.name for home in homes for path in home.iterdir() if path.is_dir()} - {
        "runs",
        "tests",
        "site",
    }
    paths = [path for path in re.findall(r"`([\w-]+/[\w./-]*)`", text) if path.split("/")[0] in folders]
    paths += [name.replace(".", "/") + ".py" for name in re.findall(r"python -m (\w+\.\w+)", text)]
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []


def test_every_public_name_is_in_the_manual():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in emulator.__all__ if not re.search(rf"\b{name}\b", text)] == []


@each_page
def test_commands_parse(app, page):
    assert not any(
        re.search(r"(?m)^cellrig [^[]*$", one.text) for one in manual.blocks(page) if not one.language
    )
    for program, *words in manual.commands(page):
        if program == "cellrig":
            command, arguments = command_of(app, words)
            command.make_context("cellrig", arguments)


@each_page
def test_commands_in_the_text_exist_with_their_flags(app, page):
    for quoted in re.findall(r"`cellrig ([^`]+)`", manual.prose(page)):
        if not quoted.startswith("--"):
            command, arguments = command_of(app, quoted.split())
            flags = {flag for parameter in command.params for flag in parameter.opts}
            assert set(re.findall(r"--[\w-]+", " ".join(arguments))) <= flags, quoted


def runnable(page):
    return [
        words
        for words in manual.commands(page)
        if words[0] == "cd" or (words[0] == "cellrig" and not NOT_RUN.search(" ".join(words[1:])))
    ]


@pytest.mark.parametrize("page", [page for page in EXAMPLE_PAGES if runnable(page)], ids=manual.title)
def test_commands_run_in_their_order(cellrig, tmp_path, page):
    manual.write_files(page, tmp_path)
    for program, *words in runnable(page):
        if program == "cd":
            os.chdir(*words)
            continue
        line = " ".join(words)
        shorter = next((more for start, more in SHORTENED.items() if line.startswith(start)), "")
        outcome = cellrig(*words, *shlex.split(shorter))
        # The example of a monitor is too plain for the judge, as its page says.
        assert outcome.status == ("mine.py:estimate" in line), (line, outcome)


@pytest.fixture
def users_files(tmp_path, monkeypatch):
    """Stand-ins for the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/bench_files/supply.dbc", tmp_path)
    shutil.copy(ROOT / "firmware/own-protocol/charger.dbc", tmp_path)
    Path("sensor.dbc").write_text(sensor_bus.DBC)
    Path("car.dbc").write_text(CAR_DBC)
    Path("bmu.so").touch()
    vecto_jobs.write_job(tmp_path)
    for name, text in vecto_jobs.PLAIN_TABLES.items():
        Path(name).write_text(text)
    fmus.write_fmu("controller.fmu", changed=FMU_PORTS)
    Path("trip.csv").write_text("time_s;GPS speed\n0;0\n10;12,5\n20;0\n")
    with can.BLFWriter("drive.blf") as log:
        log(can.Message(arbitration_id=0x18FEF100, data=bytes(8)))


def read_by_its_keys(path):
    given = tomllib.loads(path.read_text(encoding="utf-8"))
    if "chemistry" in given:
        return read_cell(path.name, path.parent)
    if "command" in given:
        return read_device_profile(path)
    if "air" in given:
        return read_chamber_profile(path)
    if "positive" in given:
        return read_instrument(path.name, path.parent)
    if "signals" in given:
        return (read_signal_map if "speed_kmh" in given["signals"] else read_sensor_map)(path)
    if {"bmu", "sensor"} & set(given) or {"interface", "simulated"} & {
        *given.get("truck", ()),
        *given.get("cell", ()),
    }:
        return load_bench(path)
    if "sweep" in given:
        read_design(str(path), (), ()).probe()
    return emulator.load_scenario(path)


@pytest.mark.parametrize("block", manual.blocks_in("toml"), ids=str)
def test_a_toml_example_is_valid(users_files, tmp_path, block):
    manual.write_files(block.page, tmp_path)
    (path := tmp_path / "example.toml").write_text(block.text, encoding="utf-8")
    assert read_by_its_keys(path) is not None


@pytest.mark.parametrize("block", manual.blocks_in("python"), ids=str)
def test_a_python_example_does_its_job(simulate, tmp_path, monkeypatch, capsys, block):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "example.py").write_text(block.text, encoding="utf-8")
    names = runpy.run_path(str(path), run_name="__main__")
    if "decide" in names:
        summary = simulate("drive for 1 min", strategy__name=f"{path}:decide").summary
        assert (summary["status"], summary.get("strategy_note")) == ("passed", None)
        assert summary["energy_wh"]["propulsion"] > 0
    elif "estimate" in names:
        pack = {"cell__preset": "lead-acid-starter-225ah", "monitor__name": f"{path}:estimate"}
        shown_ah = simulate("rest for 1 s", "discharge at 60 A for 1 min", **pack).signals()["sensor_soc_ah"]
        assert shown_ah[10] - shown_ah[-1] == pytest.approx(1, abs=0.05)
    elif tests := [function for name, function in names.items() if name.startswith("test_")]:
        for test in tests:
            test(lambda *source: emulator.run(emulator.load_scenario(*source), report=False))
    else:
        assert re.match("passed", capsys.readouterr().out)
