import csv
import sys

import can
import numpy as np
import pytest

from tests.run_folders import signals, write_run

FRAMES = """(0.250000) truck 0CF00400#0102030405060708
(0.260000) bmu 120#AABB
(1.500000) truck 18FEF100#FFFFFFFFFFFFFFFF
(1.510000) bmu 120#AA"""


@pytest.fixture
def columns():
    made = signals([("drive", 2100), ("=1+1", 10), ("capacity test", 100)])
    made["true_soc_pct"][5] = np.nan
    return made


@pytest.fixture
def folder(tmp_path, columns):
    return write_run(tmp_path / "run", columns)


def test_csv_has_every_row_and_no_formula(cellrig, folder, columns, tmp_path):
    assert cellrig("export", folder, "--out", "a.csv")[:2] == (0, "Wrote 22,100 rows to a.csv\n")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert list(rows[0]) == list(columns)
    assert [float(row["current_a"]) for row in rows] == pytest.approx(columns["current_a"], rel=1e-12)
    assert rows[5]["true_soc_pct"] == ""
    assert {row["mode"] for row in rows} == {"drive", "'=1+1", "capacity test"}


@pytest.mark.parametrize("name", ["a.mf4", "A.MF4"])
def test_mf4_opens_in_asammdf_with_units_and_text(cellrig, folder, columns, tmp_path, name):
    asammdf = pytest.importorskip("asammdf")
    assert cellrig("export", folder, "--out", name).status == 0
    assert {path.name for path in tmp_path.iterdir()} == {name, "run"}
    with asammdf.MDF(tmp_path / name) as mdf:
        for column in columns.keys() - {"time_s", "mode"}:
            np.testing.assert_array_equal(mdf.get(column).samples, columns[column])
        np.testing.assert_array_equal(mdf.get("gear").timestamps, columns["time_s"])
        assert [text.decode() for text in mdf.get("mode").samples] == list(columns["mode"])
        names = ["current_a", "voltage_v", "temperature_c", "soc_pct", "speed_kmh", "gear"]
        assert [mdf.get(column).unit for column in names] == ["A", "V", "°C", "%", "km/h", ""]


def test_mf4_without_asammdf_says_how_to_get_it(cellrig, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    outcome = cellrig("export", folder, "--out", "a.mf4")
    assert outcome.status == 2
    assert "pip install asammdf" in outcome.err


def test_a_run_with_no_rows_keeps_its_names(cellrig, columns, tmp_path):
    folder = write_run(tmp_path / "empty", {name: values[:0] for name, values in columns.items()})
    assert cellrig("export", folder, "--out", "a.csv").status == 0
    assert (tmp_path / "a.csv").read_text() == ",".join(columns) + "\n"
    asammdf = pytest.importorskip("asammdf")
    assert cellrig("export", folder, "--out", "a.mf4").status == 0
    with asammdf.MDF(tmp_path / "a.mf4") as mdf:
        assert len(mdf.get("current_a")) == 0


@pytest.mark.parametrize("name", ["a.asc", "a.blf"])
def test_frames_keep_time_bus_and_data_and_lose_a_cut_line(cellrig, folder, tmp_path, name):
    (folder / "frames.log").write_text(FRAMES)
    assert cellrig("export", folder, "--out", name).out == f"Wrote 3 frames to {name}\n"
    with can.LogReader(tmp_path / name) as reader:
        frames = [(f.timestamp, f.channel, f.arbitration_id, f.is_extended_id, f.data.hex()) for f in reader]
    assert frames == [
        (0.25, 0, 0x0CF00400, True, "0102030405060708"),
        (0.26, 1, 0x120, False, "aabb"),
        (1.5, 0, 0x18FEF100, True, "ff" * 8),
    ]


def test_a_spoilt_frame_is_named_and_the_old_export_stays(cellrig, folder, tmp_path):
    (folder / "frames.log").write_text(FRAMES.replace("AABB", "what"))
    (tmp_path / "a.asc").write_text("old")
    outcome = cellrig("export", folder, "--out", "a.asc")
    assert outcome.status == 2
    assert "frames.log:2:" in outcome.err
    assert (tmp_path / "a.asc").read_text() == "old"


@pytest.mark.parametrize(
    ("source", "out", "message"),
    [
        ("run", "a.blf", "--frames"),
        ("run", "a.xlsx", ".csv, .mf4, .asc, .blf"),
        ("run", "run/tests/01-capacity.csv", "also an input"),
        ("run", "nowhere/a.csv", "does not exist"),
        ("nowhere", "a.csv", "no such folder"),
        (".", "a.csv", "signals.parquet: there is no such file"),
    ],
)
def test_bad_input_is_one_message(cellrig, folder, tmp_path, source, out, message):
    outcome = cellrig("export", source, "--out", out)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_cut_signals_say_how_to_rebuild_them(cellrig, folder):
    path = folder / "signals.parquet"
    path.write_bytes(path.read_bytes()[:5000])
    outcome = cellrig("export", folder, "--out", "a.csv")
    assert outcome.status == 2
    assert "cellrig report" in outcome.err
