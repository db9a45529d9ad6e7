from pathlib import Path

import pytest

from emulator import load_bench
from emulator.errors import InputError

FILES = Path(__file__).parent.parent / "bench_files"
CAN = '[bmu]\nkind = "can"\ninterface = "slcan"\nchannel = "/dev/ttyACM0"\n'


def test_every_bench_file_in_the_manual_is_read(tmp_path):
    folder = Path(__file__).parents[2] / "docs/how-to"
    pages = ("bench.md", "own-tester.md", "unattended.md")
    manual = "".join((folder / page).read_text(encoding="utf-8") for page in pages)
    blocks = [block.partition("```")[0] for block in manual.split("```toml\n")[1:]]
    (tmp_path / "supply.dbc").write_bytes((FILES / "supply.dbc").read_bytes())
    (tmp_path / "supply.toml").write_text(next(block for block in blocks if "[feedback]" in block))
    benches = [block for block in blocks if "interface" in block]
    assert len(benches) >= 8
    for text in benches:
        (tmp_path / "bench.toml").write_text(text)
        assert load_bench(tmp_path / "bench.toml").real_time


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (CAN + "bitrat = 1", 5, 'Did you mean "bitrate"'),
        (CAN.replace("slcan", "slcam"), 3, 'Did you mean "slcan"'),
        (CAN.replace("slcan", "socketcand"), 3, "host and port"),
        (CAN.replace('kind = "can"\n', ""), 2, 'needs kind = "can"'),
        ('[bmu]\nkind = "can"', 2, 'needs "interface"'),
        ('[bmu]\nkind = "firmware"\nlibrary = "none.so"', 3, "there is no file"),
        (CAN + '[truck]\ninterface = "slcan"\nchannel = "/dev/ttyACM0"', 7, "only listened to"),
        (CAN + '[truck]\ninterface = "slcan"', 5, 'needs "channel"'),
        (CAN + '[cell]\npreset = "lfp"', 6, "lfp-"),
    ],
)
def test_a_bad_bench_file_names_its_line(tmp_path, text, line, words):
    (tmp_path / "bench.toml").write_text(text)
    with pytest.raises(InputError, match=f"bench.toml:{line}: .*{words}"):
        load_bench(tmp_path / "bench.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('discharging = "Status.Sinking"', "", r"supply.toml:\d+: Current has no sign"),
        ('temperature_c = "Status.Temperature"', "", "bench.toml:5: .*assumed_temperature_c"),
        ("Status.Alarm", "Status.Alarn", r'supply.toml:\d+: .*Did you mean "Status.Alarm"'),
        ("discharge_current_a =", "current_a =", "either current_a, or both"),
        ("fault =", "faults =", 'Did you mean "fault"'),
        ("Control.Remote = 1", "Control.Remote = 2", "supply.toml:4: .*cannot hold 2"),
        ("Control.Output = 1", "Control.Output = 1, SinkSet.Power = 1", "supply.toml:5: .*one message"),
        ("scale = 10,", "scale = 0,", "cannot be 0"),
        ("supply.dbc", "none.dbc", "supply.toml:1: there is no file"),
    ],
)
def test_a_bad_profile_names_its_line(tmp_path, old, new, words):
    (tmp_path / "supply.dbc").write_bytes((FILES / "supply.dbc").read_bytes())
    (tmp_path / "supply.toml").write_text((FILES / "supply.toml").read_text().replace(old, new))
    (tmp_path / "bench.toml").write_text(CAN + 'profile = "supply.toml"')
    with pytest.raises(InputError, match=words):
        load_bench(tmp_path / "bench.toml")
