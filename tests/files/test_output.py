import csv
import sys

import numpy as np
import pytest

from emulator.errors import InputError
from emulator.files.output import check_output, keep_old, write_csv, write_csv_chunks, write_text


def test_numbers_are_short_and_what_is_not_finite_is_empty(tmp_path):
    columns = {
        "a": np.array([0.1 + 0.2, np.nan, -0.0]),
        "b": np.array([3.3, np.inf, -2], np.float32),
        "c": [True, None, 7],
        "d": np.array([1499006353.123, 1e-9, 5]),
    }
    assert write_csv(tmp_path / "x.csv", columns) == 3
    assert (tmp_path / "x.csv").read_text() == "a,b,c,d\n0.3,3.3,1,1499006353.123\n,,,1e-09\n0,-2,7,5\n"


def test_text_is_never_a_formula(tmp_path):
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "-1+1"]
    write_csv(tmp_path / "x.csv", {"=name": [*formulas, "-1.5", 'a,"b"\r=c']})
    with (tmp_path / "x.csv").open(newline="") as file:
        cells = [cell for (cell,) in csv.reader(file)]
    assert cells == ["'=name", *(f"'{text}" for text in formulas), "-1.5", 'a,"b"\n=c']


def test_chunks_share_one_header(tmp_path):
    write_csv_chunks(tmp_path / "x.csv", [{"a": [1], "b": [2]}, {"b": [4], "a": [3]}])
    assert (tmp_path / "x.csv").read_text() == "a,b\n1,2\n3,4\n"


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    def chunks():
        yield {"a": [1]}
        raise InputError("bad row")

    write_text(tmp_path / "x.csv", "old")
    with pytest.raises(InputError, match="bad row"):
        write_csv_chunks(tmp_path / "x.csv", chunks())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows lets only some users make links")
def test_outputs_that_would_do_harm_or_fail_are_refused(tmp_path):
    source = tmp_path / "in.csv"
    source.touch()
    (tmp_path / "link.csv").symlink_to(source)
    check_output(tmp_path / "new.csv", [source, None])
    for name, message in [("link.csv", "also an input"), ("no/x.csv", "does not exist"), ("", "a folder")]:
        with pytest.raises(InputError, match=message):
            check_output(tmp_path / name, [source])


def test_an_old_file_is_kept_under_a_free_name_and_only_once(tmp_path):
    path = tmp_path / "cell.toml"
    assert keep_old(path) is None
    path.write_text("first")
    assert keep_old(path) == keep_old(path) == tmp_path / "cell.old.toml"
    path.write_text("second")
    assert keep_old(path) == tmp_path / "cell.old-2.toml"
    texts = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert texts == {"cell.toml": "second", "cell.old.toml": "first", "cell.old-2.toml": "second"}


def test_a_table_with_other_columns_is_kept_and_an_earlier_output_is_not(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("soc_pct,my remark\n50,odd\n")
    for soc_pct in (60, 70):
        write_csv(path, {"soc_pct": [soc_pct]})
    texts = {file.name: file.read_text() for file in tmp_path.iterdir()}
    assert texts == {"out.csv": "soc_pct\n70\n", "out.old.csv": "soc_pct,my remark\n50,odd\n"}
