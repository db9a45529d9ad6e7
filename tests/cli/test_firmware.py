import os
import re
from importlib.util import find_spec

import pytest

from tests.firmwares import REFERENCE

pytestmark = pytest.mark.slow

needs_zig = pytest.mark.skipif(find_spec("ziglang") is None, reason="the ziglang package is not installed")


@pytest.mark.parametrize("compiler", [[], pytest.param(["--compiler", "zig"], marks=needs_zig)])
def test_three_commands_lead_to_a_green_test(cellrig, tmp_path, monkeypatch, compiler):
    assert cellrig("firmware", "new", "my bmu").status == 0
    monkeypatch.chdir(tmp_path / "my bmu")
    assert (
        "cellrig test --bench bench.toml" in (tmp_path / "my bmu/.github/workflows/firmware.yml").read_text()
    )
    assert cellrig("firmware", "build", *compiler) == (0, "Wrote bmu.so.\n", "")
    assert cellrig("test", "bus-discharge", "--bench", "bench.toml").status == 0


def test_new_overwrites_nothing(cellrig, tmp_path):
    (tmp_path / "protocol.c").write_text("mine")
    status, _, err = cellrig("firmware", "new", ".")
    assert (status, err) == (2, "protocol.c: this file exists already. Give another folder.\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failed_build_shows_the_error_and_keeps_the_last_library(cellrig, tmp_path):
    (tmp_path / "bmu.so").write_text("the last one")
    (tmp_path / "bmu.c").write_text("\nint broken(void) { return }")
    status, _, err = cellrig("firmware", "build")
    assert status == 2
    assert "bmu.c:2:" in err
    assert (tmp_path / "bmu.so").read_text() == "the last one"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "there is no C file here"),
        (["absent.c"], "absent.c: there is no such file or folder"),
        ([REFERENCE, "--out", "notes.h"], "a library would replace this file"),
        ([REFERENCE, "--compiler", "no-such-cc"], 'There is no compiler "no-such-cc"'),
        ([REFERENCE, "--compiler", '"cc'], "open quotation mark"),
    ],
)
def test_bad_arguments_are_explained(cellrig, arguments, said):
    status, _, err = cellrig("firmware", "build", *arguments)
    assert status == 2
    assert said in err


@needs_zig
@pytest.mark.parametrize(
    ("table", "flash_bytes", "ram_bytes", "status"),
    [
        ("char table[1]", 0, 0, 0),
        ("char table[64000]", 0, 64_000, 1),
        ("const char table[530000] = {1}", 530_000, 0, 1),
        ("char table[30000] = {1}", 30_000, 30_000, 0),
    ],
)
def test_size_counts_what_a_cortex_m3_would_hold(cellrig, tmp_path, table, flash_bytes, ram_bytes, status):
    cellrig("firmware", "new", ".")
    source = (tmp_path / "bmu.c").read_text()
    using = "ratings = *given; ratings.phase_fault_ms += table[given->phase_fault_ms];"
    (tmp_path / "bmu.c").write_text(f"{table};\n{source.replace('ratings = *given;', using)}")
    outcome = cellrig("firmware", "size")
    flash, ram = (int(figure) for figure in re.findall(r"(\d+) of", outcome.out))
    assert outcome.status == status
    assert 2000 < flash - flash_bytes < 8000
    assert 2048 < ram - ram_bytes < 3000


def test_a_source_that_was_edited_and_not_built_is_named(cellrig, tmp_path):
    assert cellrig("firmware", "new", ".").status == cellrig("firmware", "build").status == 0
    assert "older" not in cellrig("test", "bus-idle", "--bench", "bench.toml").err
    later = (tmp_path / "bmu.so").stat().st_mtime + 5
    os.utime(tmp_path / "protection.c", (later, later))
    assert "bmu.so is older than protection.c." in cellrig("test", "bus-idle", "--bench", "bench.toml").err
