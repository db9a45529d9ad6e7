"""Follows the tutorials as a reader would: python -m tools.tutorials [--pictures] [--cellrig COMMAND] [PAGE...]

A block whose first line is a comment with a file's name is saved as that file, and a `diff` block is applied. In a
`console` block each command is run and must print what the page shows: `...` stands for any text, and a number
may be off by 3 % or by two in its last digit. `<!-- picture NAME of PAGE: HEADING -->` marks a screenshot.
"""

import argparse
import io
import re
import shlex
import socket
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

TUTORIALS = Path(__file__).parent.parent / "docs" / "tutorials"
CHECKOUT = (sys.executable, "-m", "emulator")
_PARTS = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$|^<!-- picture (\S+) of (\S+): (.*?) -->$")
_NUMBER = re.compile(r"(?<![\d.])\d+(?:,\d{3})*(?:\.\d+)?")
_SHOWN_PORT = "5025"


def follow(page: Path, folder: Path, cellrig: Sequence[str] = CHECKOUT, pictures: bool = False) -> None:
    """Raise AssertionError at the first command that prints something else than the page shows."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        text = page.read_text(encoding="utf-8").replace(_SHOWN_PORT, str(free.getsockname()[1]))
    with ExitStack() as servers:
        for language, block, picture, source, heading in _PARTS.findall(text):
            if picture and pictures:
                _photograph(folder / source, heading, page.parent / "images" / picture)
            elif picture:
                assert heading == "top" or heading in (folder / source).read_text(encoding="utf-8")
            elif language == "console":
                for line, shown in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block):
                    folder = _type(line, shown, folder, cellrig, servers)
            elif language == "diff":
                _apply(block, folder)
            elif named := re.match(r"# ([\w-]+\.\w+)\n", block):
                (folder / named[1]).write_text(block, encoding="utf-8")


def agrees(printed: str, shown: str) -> bool:
    rest, parts = " ".join(printed.split()), shown.split("...")
    for place, part in enumerate(parts, 1):
        pattern = f"({_NUMBER.pattern})".join(map(re.escape, _NUMBER.split(" ".join(part.split()))))
        candidates = re.finditer("^" * (place == 1) + pattern + "$" * (place == len(parts)), rest)
        near = (one for one in candidates if all(map(_is_near, one.groups(), _NUMBER.findall(part))))
        if not (found := next(near, None)):
            return False
        rest = rest[found.end() :]
    return True


def _is_near(printed: str, shown: str) -> bool:
    value, wanted = (float(number.replace(",", "")) for number in (printed, shown))
    decimals = len(shown.partition(".")[2])
    return abs(value - wanted) <= max(0.03 * wanted, 2.001 * 10**-decimals if decimals else 0)


def _type(line: str, shown: str, folder: Path, cellrig: Sequence[str], servers: ExitStack) -> Path:
    """Give the folder that the reader is in afterwards."""
    program, *words = shlex.split(line)
    if program == "cd":
        return folder / words[0]
    assert program == "cellrig", line
    if words[:2] == ["bmu", "serve"]:
        server = servers.enter_context(
            subprocess.Popen(
                [*cellrig, *words], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        )
        servers.callback(server.kill)
        assert server.stdout
        printed, status, errors = server.stdout.readline().decode(), 0, ""
    else:
        done = subprocess.run([*cellrig, *words], cwd=folder, capture_output=True, encoding="utf-8")
        printed, status, errors = (
            done.stdout or done.stderr * bool(done.returncode),
            done.returncode,
            done.stderr,
        )
    said = f"$ {line}\n{printed}[exit status {status}]\n{errors[-1500:]}"
    assert agrees(printed, shown), said
    assert bool(status) == bool(re.search(r"(?m)^failed |: fault|^Error", shown)), said
    return folder


def _apply(patch: str, folder: Path) -> None:
    name, _, hunks = patch.partition("\n")
    path = folder / name.removeprefix("--- ")
    text = path.read_text(encoding="utf-8")
    for lines in map(str.splitlines, hunks.split("@@\n")):
        old, new = ("".join(f"{line[1:]}\n" for line in lines if line[0] == sign) for sign in "-+")
        assert old in text, f"{path.name} lacks {old}"
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")


def _photograph(source: Path, heading: str, target: Path) -> None:
    from PIL import Image

    from tests.browser import open_page

    with open_page(source, 1000, 560) as page:
        section = page.locator("section", has=page.get_by_role("heading", name=heading, exact=True))
        taken = page.screenshot() if heading == "top" else section.screenshot()
    Image.open(io.BytesIO(taken)).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        target, optimize=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=sorted(TUTORIALS.glob("*.md")))
    parser.add_argument("--pictures", action="store_true", help="take the screenshots anew")
    parser.add_argument("--cellrig", help="an installed cellrig to use in place of this checkout")
    given = parser.parse_args()
    for one in given.pages:
        with tempfile.TemporaryDirectory() as scratch:
            follow(one, Path(scratch), [given.cellrig] if given.cellrig else CHECKOUT, given.pictures)
        print(f"{one.name}: as shown")
