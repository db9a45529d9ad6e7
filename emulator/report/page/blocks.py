"""The text parts of a page. Each escapes the strings that it is given."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral
from typing import Literal, NamedTuple
from urllib.parse import quote

from emulator.report.page.numbers import MISSING, number

Tone = Literal["passed", "failed", "warning", "neutral"]


@dataclass(frozen=True)
class Html:
    """Markup that the kit made. Never wrap a user's text in it."""

    markup: str


Cell = Html | str | float | None


class Card(NamedTuple):
    label: str
    value: str
    unit: str = ""
    note: str = ""


def tag(name: str, *content: Html | str | None, **attributes: str) -> Html:
    """An element. `class_` gives class, and `data_start` gives data-start."""
    inner = "".join(part.markup if isinstance(part, Html) else escape(part) for part in content if part)
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value
    )
    return Html(f"<{name}{written}>{inner}</{name}>")


def verdict(tone: Tone, headline: str, detail: str = "") -> Html:
    return tag("div", tag("strong", headline), tag("span", detail), class_=f"verdict {tone}")


def badge(text: str, tone: Tone = "neutral") -> Html:
    return tag("span", text, class_=f"badge {tone}")


def link(text: str, relative_path: str) -> Html:
    """A link to a file, by its path from the page's folder."""
    return tag("a", text, href="./" + quote(relative_path, errors="surrogateescape"))


def cards(items: Iterable[Card]) -> Html:
    return tag("div", *map(_card, items), class_="cards")


def _card(card: Card) -> Html:
    value = tag("b", card.value, tag("small", f" {card.unit}") if card.unit else None)
    return tag("div", tag("span", card.label), value, tag("span", card.note), class_="card")


def section(title: str, *blocks: Html | None) -> Html:
    return tag("section", tag("h2", title), *blocks)


def columns(*blocks: Html | None) -> Html:
    """Blocks side by side, or one under the other in a narrow window."""
    return tag("div", *(tag("div", block) for block in blocks if block), class_="columns")


def group(*blocks: Html | None) -> Html:
    """Blocks that share one column."""
    return tag("div", *blocks, class_="group")


def details(summary: str, *blocks: Html | None) -> Html:
    """Blocks that stay folded until asked for."""
    return tag("details", tag("summary", summary), *blocks)


def paragraph(*content: Html | str) -> Html:
    return tag("p", *content)


def notes(sentences: Iterable[str]) -> Html | None:
    items = [tag("li", sentence) for sentence in sentences]
    return tag("ul", *items, class_="notes") if items else None


def code(text: str) -> Html:
    return tag("pre", text)


def facts(values: Mapping[str, Cell]) -> Html:
    """Names with their values. Those with no value are left out."""
    known = ((name, value) for name, value in values.items() if value is not None)
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", _shown(value))) for name, value in known))


def table(headers: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Html:
    """Numbers get three significant digits; pass `number(value, decimals)` for others."""
    shown = [[_shown(cell) for cell in row] for row in rows]
    aligns = [_alignment(row[column] for row in shown) for column in range(len(headers))]

    def table_row(name: str, cells: Sequence[Html | str]) -> Html:
        return tag("tr", *(tag(name, cell, class_=align) for cell, align in zip(cells, aligns, strict=True)))

    body = tag("tbody", *(table_row("td", row) for row in shown))
    return tag("div", tag("table", tag("thead", table_row("th", headers)), body), class_="table")


def _shown(cell: Cell) -> Html | str:
    if isinstance(cell, Html | str):
        return cell
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return number(int(cell) if isinstance(cell, Integral) else cell)


def _alignment(cells: Iterable[Html | str]) -> str:
    def is_number(cell: Html | str) -> bool:
        return isinstance(cell, str) and len(cell) < 20 and cell.lstrip("+-−")[:1].isdigit()

    return "number" if all(is_number(cell) for cell in cells if cell not in ("", MISSING)) else ""
