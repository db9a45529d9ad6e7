"""Each tutorial, command by command, against the output that its page shows."""

import pytest

from tools.tutorials import TUTORIALS, agrees, follow


@pytest.mark.slow
@pytest.mark.parametrize("name", ["strategy", "firmware", pytest.param("bench", marks=pytest.mark.realtime)])
def test_a_reader_gets_what_the_page_shows(name, tmp_path):
    follow(TUTORIALS / f"{name}.md", tmp_path)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("run: passed\n  14.4 % saved in 3 s", True),
        ("run: passed\n  a warning\n  14.6 % saved in 30 s", True),
        ("run: passed\n  9.0 % saved in 2 s\n  14.4 % saved in 3 s", True),
        ("run: passed\n  15.4 % saved in 3 s", False),
        ("run: passed\n  114.4 % saved in 3 s", False),
        ("run: failed\n  14.4 % saved in 3 s", False),
        ("run: passed\n  14.4 % saved in 3 s\nWarning", False),
    ],
)
def test_only_what_is_left_out_may_differ(printed, same):
    assert agrees(printed, "run: passed\n...\n14.4 % saved in ... s\n") == same
