"""Writes the pages of docs/reference that follow from the code: python -m tools.reference"""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import typer.main

import emulator
from emulator.cli import build_app
from emulator.ecu import situation
from emulator.files import law_file, signal_map
from emulator.files.tables.options import TableOptions
from emulator.results.signals import RECORDED_PREFIX, SignalRow
from emulator.scenario import bench, cases, chamber_profile, device_profile, instrument_profile, sections
from emulator.scenario.points import Point
from emulator.studies.design import SweepSection
from tools.keys import KeyWriter, descriptions, table
from vehicle_models.cells.cell import CellParameters

DOCS = Path(__file__).parent.parent / "docs"
_REQUIRED = "A key marked \\* is required."
_NOTICE = "<!-- Written by python -m tools.reference. Edit the docstrings in the source, not this file. -->"


def terms() -> dict[str, str]:
    """Give each abbreviation of the glossary with what it stands for."""
    glossary = (DOCS / "glossary.md").read_text(encoding="utf-8")
    return dict(re.findall(r"(?m)^\| \*\*([A-Z][A-Z0-9]+)\*\* \| (.*?)[.:] ", glossary))


def terms_in(text: str) -> dict[str, str]:
    """Give those that a text uses outside code and the targets of links."""
    prose = re.sub(r"(?s)```.*?```|`[^`]*`|\]\(.*?\)", "", text)
    return {term: words for term, words in terms().items() if re.search(rf"\b{term}s?\b", prose)}


def pages() -> dict[Path, str]:
    writer = KeyWriter()
    parts = {
        "cell-keys.md": _cell_keys(writer),
        "scenario-keys.md": _scenario_keys(writer),
        "bench-keys.md": _bench_keys(writer),
        "profile-keys.md": _profile_keys(writer),
        "commands.md": _commands(),
        "signals.md": _signals(),
        "python.md": _python(),
    }
    written = {}
    for writer.page, blocks in parts.items():
        written[DOCS / "reference" / writer.page] = _page(*blocks)
    return written


def _page(title: str, opening: str, *blocks: str) -> str:
    found = terms_in(" ".join([opening, *blocks]))
    used = ", ".join(
        f"{term} ({re.sub('^.(?=[a-z])', lambda at: at[0].lower(), found[term])})" for term in found
    )
    spelt_out = [f"[Terms](../glossary.md): {used}."] if used else []
    return "\n\n".join([f"# {title}", _NOTICE, opening, *spelt_out, *blocks]) + "\n"


def _cell_keys(writer: KeyWriter) -> Iterator[str]:
    yield "Keys of cell and ageing-law files"
    yield f"[Cells](../models/cells.md) has an example, and the equations. {_REQUIRED}"
    yield from writer.file("A cell file", "It may begin with `format = 1`.", CellParameters)
    yield from writer.file(
        "An ageing law", "[Ageing laws](../models/ageing.md) describes it.", law_file.LawFile
    )


def _scenario_keys(writer: KeyWriter) -> Iterator[str]:
    yield "Keys of a scenario"
    yield (
        "Every table is optional; [Write a scenario](../how-to/scenarios.md) has an example. A default marked † comes "
        "from a preset, and is given for the default truck, cell and tester. The `scenario.toml` of any run folder "
        f"lists every key with the value that it had. {_REQUIRED}"
    )
    yield from writer.file(
        "Table options", "For `read` and `--read`. Any other key names a column.", TableOptions
    )
    example = emulator.load_scenario({"ageing": {}}).settings
    yield from writer.file(
        "The scenario", "", sections.ScenarioFile, sections.PhaseList, cases._Tables, example=example
    )
    yield from writer.table("sweep", "For `cellrig sweep`. `cellrig run` passes over it.", SweepSection)


def _bench_keys(writer: KeyWriter) -> Iterator[str]:
    yield "Keys of a bench file"
    yield f"[Connect a bench](../how-to/bench.md) has examples. Paths start from the file's folder. {_REQUIRED}"
    yield from writer.file("A reading", "Where a meter or a chamber gives a value.", Point)
    yield from writer.file(
        "The bench", "With a bus or an instrument, a run is in real time.", bench._BenchFile
    )


def _profile_keys(writer: KeyWriter) -> Iterator[str]:
    yield "Keys of profiles and maps"
    yield f"These files describe someone else's tester, instrument, chamber, vehicle or sensor. {_REQUIRED}"
    for title, page, model in (
        (
            "A device profile",
            "[Use another maker's CAN tester](../how-to/own-tester.md)",
            device_profile._ProfileFile,
        ),
        (
            "An instrument profile",
            "[Use an instrument](../how-to/instruments.md)",
            instrument_profile._ProfileFile,
        ),
        (
            "A chamber profile",
            "[Use a climate chamber](../how-to/chamber.md)",
            chamber_profile.ChamberProfile,
        ),
        ("A signal map or a sensor map", "[Replay a log](../how-to/logs.md)", signal_map.MapFile),
    ):
        yield from writer.file(title, f"{page} has an example.", model)


def _commands() -> Iterator[str]:
    yield "Commands"
    yield "Each command's `--help` says the same, and `cellrig --version` gives the version."
    for words, command in _leaves("cellrig", typer.main.get_command(build_app())):
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        yield f"## `{words}`"
        yield command.help
        rows = [_flag(one) for one in (*arguments, *(one for one in command.params if one not in arguments))]
        yield from [table(("Argument", "Default", "Meaning"), rows)] if rows else []


def _leaves(words: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield words, command
    for name, inner in sorted(getattr(command, "commands", {}).items()):
        yield from _leaves(f"{words} {name}", inner)


def _flag(parameter: Any) -> list[str]:
    if parameter.param_type_name == "argument":
        name = parameter.name.upper() + "..." * (parameter.nargs != 1)
    else:
        value = "" if parameter.is_flag else " " + (parameter.metavar or parameter.name.upper())
        name = ", ".join(parameter.opts + parameter.secondary_opts) + value
    meaning, _, said = parameter.help.partition("  [default: ")
    plain = "" if parameter.default is None or parameter.default is False else f"`{parameter.default}`"
    return [f"`{name}`", "required" if parameter.required else said.rstrip("]") or plain, meaning]


def _signals() -> Iterator[str]:
    yield "Signals"
    yield f"These are the columns of a [run folder](run-folders.md)'s `signals.parquet`. {SignalRow.__doc__}"
    meanings = dict(descriptions(SignalRow))
    del meanings["recorded"]
    meanings[f"{RECORDED_PREFIX}NAME"] = (
        "What the strategy [records](../how-to/strategies.md#record-your-own-values)."
    )
    assert all(meanings.values()), "every field of SignalRow needs a docstring"
    yield table(("Signal", "Meaning"), [(f"`{name}`", meaning) for name, meaning in meanings.items()])


def _python() -> Iterator[str]:
    yield "Python names"
    yield "These are the public names of `emulator`. [Run from Python](../how-to/python.md) has examples."
    for name in sorted(emulator.__all__, key=lambda name: (not name.islower(), name)):
        public = getattr(emulator, name)
        yield f"## `{name}`"
        yield from _documented(name, public)
        for member_name, member in (
            vars(public).items() if public in (emulator.Result, emulator.Study) else ()
        ):
            if not member_name.startswith("_") and (
                inspect.isfunction(member) or isinstance(member, property)
            ):
                call = "()" * inspect.isfunction(member)
                yield f"`{name}.{member_name}{call}`: {inspect.getdoc(member)}"


def _documented(name: str, public: Any) -> Iterable[str]:
    # An alias cannot carry a docstring of its own.
    text = descriptions(situation).get(name) or inspect.cleandoc(public.__doc__)
    if "\nArgs:\n" in text:
        signature = inspect.signature(public)
        bare = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
        yield f"`{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}`"
    for paragraph in text.split("\n\n"):
        heading, *entries = re.split(r"\n    (?=\S)", paragraph)
        if heading in ("Args:", "Attributes:", "Raises:"):
            pairs = (" ".join(entry.split()).split(": ", 1) for entry in entries)
            rows = [(", ".join(f"`{one}`" for one in names.split(", ")), said) for names, said in pairs]
            yield table(
                ({"Args:": "Argument", "Attributes:": "Attribute"}.get(heading, "Raises"), "Meaning"), rows
            )
        else:
            yield paragraph


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
