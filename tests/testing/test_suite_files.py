import pytest

from emulator import InputError
from emulator.testing.suite_files import suite_files

TEST = '[[expect]]\nalways = "gear = 0"\n'


def test_a_folder_gives_its_tests_however_they_were_saved_or_mistyped(tmp_path):
    tests = {
        "a.toml": TEST.encode("utf-8-sig"),
        "b.toml": TEST.encode("utf-16"),
        "c.toml": ("seed = 1\n" + TEST).replace("\n", "\r").encode(),
        "d.toml": b'expect = [{always = "gear = 0"}]',
        "e/single.toml": b"[expect]\n",
        "e/wrong-name.toml": b"[[Expectations]]\n",
    }
    others = {
        "bench.toml": b"[bmu]\n# [[expect]]\n",
        ".venv/a.toml": TEST.encode(),
        "runs/scenario.toml": TEST.encode(),
        "runs/run.json": b"{}",
    }
    for name, content in (tests | others).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    assert suite_files([str(tmp_path), str(tmp_path / "a.toml")]) == [tmp_path / name for name in tests]


def test_an_empty_folder_is_no_passing_suite(tmp_path):
    with pytest.raises(InputError, match="has an"):
        suite_files([str(tmp_path)])


def test_a_mistyped_name_gets_a_hint():
    with pytest.raises(InputError, match='Did you mean "conformance"'):
        suite_files(["conformence"])
