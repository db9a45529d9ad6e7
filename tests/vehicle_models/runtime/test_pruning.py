import os
import time

from vehicle_models.runtime.pruning import note_use, prune

TOOLS, KEY = "0123456789abcdef", "fedcba9876543210"


def entry(folder, name, days_old):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(100_000))
    for part in (path, path.parent):
        os.utime(part, (then_s := time.time() - days_old * 86_400, then_s))
    return path


def test_the_longest_unused_go_first_and_only_ours(tmp_path):
    ours = [entry(tmp_path, f"{TOOLS}/step_{days}-{KEY}", days) for days in (1, 2, 3, 4)]
    others_of_ours = [
        entry(tmp_path, name, 9) for name in (f"{KEY}/tick-{KEY}", f"functions/{KEY}/f.py", f"fmu/{KEY * 2}")
    ]
    theirs = [entry(tmp_path, name, 99) for name in ("notes.txt", f"{TOOLS}/notes.txt", "fmu/mine.fmu")]
    note_use(ours[3])
    prune(tmp_path, most_bytes=250_000)
    assert [path.exists() for path in ours] == [True, False, False, True]
    assert not any(path.exists() for path in others_of_ours) and not (tmp_path / KEY).exists()
    assert all(path.exists() for path in theirs)


def test_what_another_process_may_be_about_to_read_stays(tmp_path):
    fresh = entry(tmp_path, f"{TOOLS}/step-{KEY}", 0)
    prune(tmp_path, most_bytes=0)
    assert fresh.exists()
