import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.errors import InputError
from emulator.files import limits
from emulator.files.text import CutFileError, open_text, read_text

TEXT = "Temperatur (°C);Ström (µA)\n21,5;3 €\n"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "file.txt"

    def save(content):
        path.write_bytes(content)
        return path

    return save


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(saved, encoding, line_end, pack):
    assert read_text(saved(pack(TEXT.replace("\n", line_end).encode(encoding)))) == TEXT


@given(st.text("aé€𝄞°\n", max_size=12), st.sampled_from(["utf-8", "utf-16"]), st.integers(0, 8))
def test_letters_and_line_ends_survive_a_block_boundary(saved, tail, encoding, short):
    text = "x" * (2**16 - short) + tail
    assert read_text(saved(text.replace("\n", "\r\n").encode(encoding))) == text


def test_a_late_cp1252_letter_and_joined_files(saved):
    content = b"a\n" * 100_000 + "°C\n".encode("cp1252") + "b\n\x1a".encode("utf-8-sig")
    assert read_text(saved(content)).endswith("a\n°C\nb\n")


def test_a_cut_packed_file_gives_what_it_holds_and_then_says_so(saved):
    lines = [f"{number}\n" for number in range(50_000)]
    read = []
    with pytest.raises(CutFileError), open_text(saved(gzip.compress("".join(lines).encode())[:-200])) as file:
        for line in file:
            read.append(line)
    assert len(read) > 49_000
    assert read == lines[: len(read)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)), "binary file"),
        (bytes(5000), "binary file"),
        (b"\xd0\xcf\x11\xe0abc", "office document"),
        (b"\x1f\x8b" + b"not deflate" * 3, "damaged"),
        (b"x" * (limits.MAX_LINE_CHARS + 1), "line is longer"),
        (gzip.compress(b"\n" * (limits.MAX_TEXT_BYTES + 1), 1), "more than 20 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_text_file_is_refused(saved, content, message):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        read_text(saved(content))


def test_a_wrong_path_says_what_is_wrong(tmp_path):
    (tmp_path / "city.toml").touch()
    for name, message in [("ctiy.toml", 'mean "city.toml"'), ("no/x", "no folder"), ("", "is a folder")]:
        with pytest.raises(InputError, match=message):
            open_text(tmp_path / name)
