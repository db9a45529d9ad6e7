"""The code blocks of the README and the docs. One that starts with a comment such as `# mine.py` is that file."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE_PAGES = [page for page in PAGES if page.parent.name != "tutorials"]
"""The tutorials have a test of their own."""

_FENCED = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")


class Block(NamedTuple):
    page: Path
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{title(self.page)}:{self.line}"

    @property
    def file_name(self):
        named = re.match(r"# ([\w-]+\.\w+)\n", self.text)
        return named and named[1]


def title(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [Block(page, text.count("\n", 0, at.start()) + 1, *at.groups()) for at in _FENCED.finditer(text)]


def blocks_in(language):
    return [block for page in EXAMPLE_PAGES for block in blocks(page) if block.language == language]


def prose(page):
    return _FENCED.sub("", page.read_text(encoding="utf-8"))


def write_files(page, folder):
    for block in blocks(page):
        if block.file_name:
            (folder / block.file_name).write_text(block.text, encoding="utf-8")


def commands(page):
    """Each shell command as its words. In a `console` block, only a line after "$ " is one."""
    lines = []
    for block in blocks(page):
        if block.language == "sh":
            lines += block.text.replace("\\\n", " ").splitlines()
        elif block.language == "console":
            lines += re.findall(r"(?m)^\$ (.*)", block.text)
    split = (shlex.split(part, comments=True) for line in lines for part in line.split(" && "))
    return [[words[0].removeprefix(".venv/bin/"), *words[1:]] for words in split if words]
