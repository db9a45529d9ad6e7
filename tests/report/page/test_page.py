import numpy as np
import pytest

from emulator.report import page
from tests.browser import open_page

pytestmark = pytest.mark.slow

ODD = '</script><b>R&amp;D</b> <img src=x> %{x} $a$ <!-- "é"'


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "–"),
        (np.nan, "–"),
        (0.0, "0"),
        (7, "7"),
        (0.012345, "0.0123"),
        (9.996, "10.0"),
        (12345.6, "12,346"),
    ],
)
def test_numbers_have_three_digits(value, text):
    assert page.number(value) == text


def test_times_carry_when_rounded():
    lengths_s = [0.5, 59.7, 3599.9, 7500, 86_400 * 3 + 3600]
    assert list(map(page.duration, lengths_s)) == ["0.5 s", "1 min", "1 h", "2 h 5 min", "3 d 1 h"]
    assert [page.clock(time_s) for time_s in (59.7, 90_061)] == ["0:01:00", "1 d 1:01:01"]


def test_a_page_with_no_figure_has_no_script(tmp_path):
    text = page.write_page(tmp_path / "a.html", 'class="plot"', [page.paragraph("a"), None]).read_text()
    assert "<script" not in text


def test_a_link_always_stays_a_path():
    assert 'href="./https%3A//x/a%20b%23c"' in page.link("a", "https://x/a b#c").markup


def test_text_stays_text_in_every_block_and_figure(tmp_path):
    x = [0, 1, 2]
    panel = page.Panel(ODD, [page.line(x, x, ODD)], levels=[page.Level(1, ODD)])
    blocks = [
        page.verdict("failed", ODD, ODD),
        page.cards([page.Card(ODD, ODD, ODD, ODD)]),
        page.section(ODD, page.notes([ODD]), page.table([ODD], [[ODD]]), page.facts({ODD: ODD})),
        page.paragraph(ODD, page.link(ODD, ODD), page.badge(ODD)),
        page.details(ODD, page.code(ODD), page.figure([page.histogram([1, 2, np.nan])])),
        page.figure([page.bars([ODD], [1], ODD), page.bars([ODD], [2], "b")], ODD, ODD, title=ODD),
        page.figure([page.scatter(x, [1, np.inf, 2], labels=[ODD] * 3), page.line([], [])]),
        page.timeline(
            [panel], bands=[page.Band(0, 2, ODD)], marks=[page.Mark(1, ODD)], views=[page.View(ODD, 0, 1)]
        ),
    ]
    with open_page(page.write_page(tmp_path / "a.html", ODD, blocks, ODD)) as shown:
        assert shown.title() == ODD
        assert shown.locator("img, b:text('R&D')").count() == 0
        assert shown.locator(".main-svg text").all_text_contents().count(ODD) == 8
        assert shown.locator("main").text_content().count(ODD) == 21 + 8
        shown.locator(".timeline .nsewdrag").last.hover(force=True)
        shown.wait_for_selector(".timeline .hoverlayer text")
        assert shown.locator(".timeline .hoverlayer").text_content().count(ODD) == 2
