"""Finding the scenarios of a test suite. The pytest plugin asks about many files, so this imports little."""

import re
from collections.abc import Sequence
from pathlib import Path

from emulator.bundled import CONFORMANCE, bundled_scenarios, conformance_files
from emulator.errors import InputError, hint
from emulator.files.paths import user_path

_EXPECTS = re.compile(rb"""(?mi)^[ \t]*(?:\[+[ \t"']*expect|expect\w*[ \t]*=[ \t]*\[)""")
_KINDS = re.compile(rb"\b(?:always|never|reaches|settles|event|no_event|summary|reference)[ \t]*=")
_MOST_BYTES = 1 << 20


def has_expectations(path: Path, beyond_doubt: bool = False) -> bool:
    """By a look at the text, so that a scenario with a mistake in it is reported and not passed over."""
    with path.open("rb") as stream:
        # Without its zero bytes and its byte-order mark, a file in any encoding reads well enough for this.
        text = (
            stream.read(_MOST_BYTES).replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf").replace(b"\r", b"\n")
        )
    return bool(_EXPECTS.search(text) and (not beyond_doubt or _KINDS.search(text)))


def suite_files(names: Sequence[str]) -> list[Path]:
    """Each name is a file, a folder of them or a bundled name. None at all is the conformance suite."""
    files = [file for name in names for file in _named(name)] if names else conformance_files()
    if not files:
        raise InputError("The conformance suite is missing from this installation. Install cellrig again.")
    return list({file.resolve(): file for file in files}.values())


def _named(name: str) -> list[Path]:
    path = user_path(name)
    bundled = {file.stem: file for file in conformance_files()} | bundled_scenarios()
    if path.is_file():
        return [path]
    if path.is_dir() and (found := _in_folder(path)):
        return found
    if name == CONFORMANCE:
        return conformance_files()
    if name in bundled:
        return [bundled[name]]
    if path.is_dir():
        raise InputError(
            f"{path}: no .toml file in this folder has an [[expect]]. Add one, or name the files."
        )
    advice = "Check its path." if path.suffix or len(path.parts) != 1 else hint(name, [CONFORMANCE, *bundled])
    raise InputError(f'There is no scenario file, folder or bundled scenario "{name}". {advice}')


def _in_folder(folder: Path) -> list[Path]:
    """The copies that runs below it keep of their scenarios are not further tests."""
    return [
        file
        for file in sorted(folder.rglob("*.toml"))
        if file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(folder).parts)
        and (file.parent == folder or not is_copy_in_run(file))
        and has_expectations(file)
    ]


def is_copy_in_run(file: Path) -> bool:
    return file.name == "scenario.toml" and (file.parent / "run.json").is_file()
