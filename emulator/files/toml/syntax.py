"""TOML as text: the line of each key, the cause of a syntax error, and readable output."""

import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import tomli_w

Key = str | int
Keys = tuple[Key, ...]

_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
_TOKEN = re.compile(rf"#[^\n]*|{_STRING}|[\n\[\]{{}}=,]|[^\s\[\]{{}}=,#\"']+", re.DOTALL)
# The URLs of a bench file's [notify] hold passwords, and one may be broken over lines.
_HAS_SECRETS = re.compile(r"(?im)^\W*(notify|urls?)\b")
_WIDTH = 100
_NUMBER_LINES = re.compile(r"\[\n((?: +[-+.\de]+,\n)+)( *)\]")

_CAUSES = (
    (r"^\s*(```|~~~)", "it is a code fence, copied with the text. Remove the line."),
    (r"[“”„‘’«»]", 'it has curly quotes. Retype them as straight ones: "'),
    (r"[\u00a0\u2000-\u200b\u202f\u3000]", "it has a no-break or invisible space. Retype the spaces."),
    (r"[−–—]\s*\d", "it has a dash for a minus sign. Retype it as -"),
    (r'=\s*"[^"]*\\', "a backslash in double quotes is an escape. Write the path with / instead."),
    (r"=\s*[+-]?\d+,\d+\s*(#|$)", "a number has a comma. Write 2.5 with a point, and 2500 with no mark."),
    (r"=\s*[+-]?(\.\d+|\d+\.)\s*(#|$)", "a number needs a digit on each side of its point, as in 0.5."),
    (r"=\s*[+-]?0\d+\s*(#|$)", "a number cannot start with 0. Drop the leading zero."),
    (r"=\s*[+-]?[\d.]+\s*[%°A-Za-z][\w/]*\s*(#|$)", "write a number without its unit, or text in quotes."),
    (r"(?i)=\s*(true|false|yes|no|on|off)\s*(#|$)", "write true or false, in lower case."),
    (r"^[^=]*=\s*(#|$)", "the key has no value. Give one, or remove the line."),
    (r"^\s*(//|;)", "a comment starts with #."),
    (r"^\s*[\w.-]+\s*:", "write key = value, with = in place of the colon."),
    (r"^[^=\"']*=\s*\[?\s*[^\W\d]", 'text needs quotes, as in key = "text".'),
    (r'^[^"]*("[^"]*"[^"]*)*"[^"]*$', "a quote is not closed."),
)


def explain_syntax_error(text: str, error: tomllib.TOMLDecodeError) -> tuple[int, str]:
    """The line's number, and the cause with its fix."""
    lines = text.rstrip().split("\n")
    reason, _, place = str(error).rpartition(" (at ")
    number = min(int(found[1]) if (found := re.match(r"line (\d+)", place)) else len(lines), len(lines))
    line = lines[number - 1][:300]
    if re.match("Cannot (overwrite|declare|redefine|mutate)|Duplicate", reason):
        cause = "this key or table is given twice. Keep one."
    elif reason.startswith("Unclosed array") and not re.search(_CAUSES[0][0], line):
        cause = "a list lacks a comma or its closing ], here or on the line before."
    else:
        causes = (cause for pattern, cause in _CAUSES if re.search(pattern, line))
        cause = next(causes, f"{reason[:1].lower()}{reason[1:]}.")
    if "://" in line or _HAS_SECRETS.search(text):
        return number, f"cannot read this line as TOML: {cause}"
    shown = "".join(letter if letter.isprintable() else " " for letter in line).strip()[:60]
    return number, f"cannot read `{shown}` as TOML: {cause}"


def key_lines(text: str) -> dict[Keys, int]:
    """The line of every table, key and list item in a valid TOML text, which tomllib does not keep."""
    return _Scanner(text).scan()


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for token in _TOKEN.findall(text):
        if not token.startswith("#"):
            yield token, line
        line += token.count("\n")


class _Scanner:
    def __init__(self, text: str) -> None:
        self.tokens = _tokens(text)
        self.lines: dict[Keys, int] = {}
        self.last_item: dict[Keys, int] = {}
        self.token, self.line = "\n", 0

    def scan(self) -> dict[Keys, int]:
        table: Keys = ()
        while self.skip("\n"):
            if self.token == "[":
                table = self.header()
            else:
                self.pair(table)
        return self.lines

    def advance(self) -> None:
        self.token, self.line = next(self.tokens, ("", self.line))

    def skip(self, *tokens: str) -> str:
        while self.token in tokens:
            self.advance()
        return self.token

    def names(self, end: str) -> Iterator[str]:
        written = ""
        while self.token not in (end, ""):
            written += self.token
            self.advance()
        nest = tomllib.loads(f"{written} = 0")
        while nest:
            ((name, nest),) = nest.items()
            yield name

    def header(self) -> Keys:
        self.advance()
        is_list = self.token == "["
        self.skip("[")
        keys: Keys = ()
        for name in self.names("]"):
            keys = (*keys, self.last_item[keys], name) if keys in self.last_item else (*keys, name)
            self.lines.setdefault(keys, self.line)
        if is_list:
            self.last_item[keys] = self.last_item.get(keys, -1) + 1
            keys = (*keys, self.last_item[keys])
        self.lines[keys] = self.line
        self.skip("]")
        return keys

    def pair(self, keys: Keys) -> None:
        for name in self.names("="):
            keys = (*keys, name)
            self.lines.setdefault(keys, self.line)
        self.advance()
        self.value(keys)

    def value(self, keys: Keys) -> None:
        self.lines.setdefault(keys, self.line)
        opening, index = self.token, 0
        if opening not in ("[", "{"):
            while self.token not in ("\n", ",", "]", "}", ""):
                self.advance()
            return
        self.advance()
        while self.skip("\n", ",") not in ("]", "}", ""):
            if opening == "[":
                self.value((*keys, index))
            else:
                self.pair(keys)
            index += 1
        self.advance()


def plain(value: Any) -> Any:
    """A copy in TOML's own types. A key whose value is None is left out."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, PurePath):
        return value.as_posix()
    return value.tolist() if hasattr(value, "tolist") else value


def write_toml(data: Mapping[str, Any]) -> str:
    """Write TOML for people to read. tomli-w gives each number of a list a line, so those are joined."""
    return _NUMBER_LINES.sub(_joined, tomli_w.dumps(plain(data)))


def _joined(found: re.Match[str]) -> str:
    row, indent = " ".join(found[1].split()), found[2] + "    "
    rows = textwrap.wrap(row, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)
    return f"[{row[:-1]}]" if len(row) < _WIDTH / 2 else "\n".join(["[", *rows, f"{found[2]}]"])
