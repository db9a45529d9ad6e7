from pathlib import Path

import pytest

from emulator.bench.device_feedback import Speaker
from emulator.bus.bmu_messages import BmuConditions, BmuStatus
from emulator.bus.can_link import CanLink
from tests.bench.test_device_link import MockSupply
from tests.bench.test_truck_bus import PassingTruck
from tests.benches import Hub, MockBmu, write_bench

pytestmark = pytest.mark.realtime


@pytest.fixture
def check(cellrig, monkeypatch):
    monkeypatch.setattr("emulator.bench.check.LISTEN_S", 0.6)
    monkeypatch.setattr("emulator.bench.check._ASK_TICKS", 50)

    def call(device, truck=None, **more):
        with Hub() as hub, Hub() as truck_bus:
            hub.devices, truck_bus.devices = [device], [truck] if truck else []
            buses = {"bmu": hub.slcan() | more} | ({"truck": truck_bus.slcan()} if truck else {})
            outcome = cellrig("bench", "check", write_bench(Path("bench.toml"), **buses))
        assert all((command["Mode"], command["Current"]) == (0, 0) for command in hub.decoded("BmuCommand"))
        return outcome

    return call


def test_a_sound_bench_is_shown(check):
    truck = PassingTruck(trip_s=60)
    truck.drive_off()
    status, out, _ = check(MockBmu(only_answers=True), truck)
    assert status == 0
    for words in ("3.300 V", "25.0 °C", "only when it is spoken to", "EEC1", "km/h", "is ready"):
        assert words in out


def test_what_is_missing_is_named(check):
    status, out, _ = check(MockBmu(frozen=True, temperature_c=None), PassingTruck(trip_s=0))
    assert status == 3
    for words in ("BmuStatus", "does not count", "BmuConditions did not arrive", "ignition"):
        assert words in out


def test_another_makers_supply_is_read_with_its_output_off(check):
    supply = MockSupply()
    status, out, _ = check(supply, profile=str(Path(__file__).parents[1] / "bench_files" / "supply.toml"))
    assert (status, "3.300 V" in out) == (0, True)
    assert not any(output for _, output in supply.controls)


def test_serve_refuses_bad_flags(cellrig):
    for flags, words in (
        (["--interface", "slcam"], 'Did you mean "slcan"'),
        (["--interface", "slcan", "--option", "rtscts"], "KEY=VALUE"),
        (["--interface", "slcan", "--cell", "lfp-ahr"], "lfp-ahr32113"),
    ):
        status, _, err = cellrig("bmu", "serve", "--channel", "./none", *flags)
        assert (status, words in err) == (2, True)


def test_frames_from_before_the_check_are_not_taken_for_a_living_bmu(check, monkeypatch):
    opened = CanLink.__init__

    def open_with_a_backlog(link, *arguments, **options):
        opened(link, *arguments, **options)
        status, conditions = Speaker(BmuStatus), Speaker(BmuConditions)
        for _ in range(100):
            link._waiting += [status.say(voltage_v=3.3), conditions.say_temperature(25)]

    monkeypatch.setattr(CanLink, "__init__", open_with_a_backlog)
    status, out, _ = check(MockBmu(silent=True))
    assert (status, "Nothing was heard" in out) == (3, True)


def test_a_wrong_checksum_behind_a_profile_is_named_and_not_called_missing(check):
    class Charger:
        def hear(self, frame):
            pass

        def tick(self, hub):
            hub.put(641, bytes([0, 0, 0x80, 0xE8, 0, 0, 0x55]), self)

    profile = str(Path(__file__).parents[2] / "firmware" / "own-protocol" / "profile.toml")
    status, out, _ = check(Charger(), profile=profile)
    assert (status, "has the checksum 0x55" in out, "for voltage_v" in out) == (3, True, False)
