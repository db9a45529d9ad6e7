"""The compile cache, across processes."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

CALLEE = (
    "from vehicle_models.runtime import compiled\nGAIN = {}\n@compiled\ndef scaled(x):\n    return GAIN * x\n"
)
RUN = """
from numba.core import event
from own.caller import outer
with event.install_recorder("numba:compile") as compiled:
    print(outer(1.0), bool(compiled.buffer))
"""


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("from own.callee import scaled", "scaled"),
        ("from .callee import scaled as other", "other"),
        ("import own.callee", "own.callee.scaled"),
        ("if True:\n    from own import callee as module", "module.scaled"),
    ],
)
def test_an_edit_to_a_callee_is_seen_however_it_is_imported(tmp_path, statement, name):
    (own := tmp_path / "own").mkdir()
    (own / "__init__.py").touch()
    (own / "caller.py").write_text(
        f"from vehicle_models.runtime import compiled\n{statement}\n@compiled\ndef outer(x):\n    return {name}(x)\n"
    )

    def run(callee):
        (own / "callee.py").write_text(callee)
        environment = os.environ | {"CELLRIG_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", RUN]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        ).stdout.split()

    assert run(CALLEE.format(2.0)) == ["2.0", "True"]
    assert run("# A comment changes nothing.\n" + CALLEE.format(2.0)) == ["2.0", "False"]
    assert run(CALLEE.format(3.0)) == ["3.0", "True"]


# The superuser may write anywhere, so the refusal is made here.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes and str(arguments[0]).startswith(os.environ["CELLRIG_CACHE_DIR"]):
        raise PermissionError(13, "Permission denied")
sys.addaudithook(refuse)
"""


def test_a_warm_cache_is_used_though_it_cannot_be_written(tmp_path):
    (own := tmp_path / "own").mkdir()

    def run(factor, prelude=""):
        (own / "caller.py").write_text(
            f"from vehicle_models.runtime import compiled\n@compiled\ndef outer(x):\n    return {factor} * x\n"
        )
        environment = os.environ | {"CELLRIG_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", prelude + RUN]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(2), run(2, READ_ONLY), run(3, READ_ONLY)] == [
        ["2.0", "True"],
        ["2.0", "False"],
        ["3.0", "True"],
    ]


AHEAD = """
import threading
from own.caller import outer
from vehicle_models.runtime import ahead
from vehicle_models.runtime.progress import PROGRESS
ahead._cores = lambda: 2
ahead.compile_ahead(outer, 1.0)
for thread in threading.enumerate()[1:]:
    thread.join()
print(len(PROGRESS.done), len(PROGRESS.wanted))
"""


def test_what_another_process_compiled_ahead_is_counted_and_used(tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "caller.py").write_text(
        CALLEE.format(2.0) + "@compiled\ndef outer(x):\n    return scaled(x) + 1\n"
    )
    environment = os.environ | {"CELLRIG_CACHE_DIR": str(tmp_path / "cache")}
    said = subprocess.check_output(
        [sys.executable, "-c", AHEAD + RUN], cwd=tmp_path, env=environment, text=True
    )
    assert said.split() == ["2", "2", "3.0", "False"]
