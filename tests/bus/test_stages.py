import numpy as np
import pytest

from emulator.bus.frames import Frame, TimedFrame
from emulator.bus.playback import hook_stage, playback_stage
from emulator.bus.stages import Carrier, Chain, python_stage
from vehicle_models.records import dtype_of


def test_an_exception_in_a_stage_skips_the_rest_and_is_raised_once():
    seen, carrier = [], Carrier()
    chain = Chain(
        [python_stage(lambda frames: [frames[1]]), python_stage(lambda frames: seen.extend(frames) or [])]
    )
    with pytest.raises(IndexError):
        carrier.carry(chain, [Frame(1, 1)])
    assert carrier.carry(chain, [Frame(1, 1), Frame(2, -2, 3)]) == []
    assert seen == [Frame(2, -2, 3)]


def test_frames_are_played_when_due_whatever_their_chunks_and_a_hook_keeps_their_times():
    rows = np.array([(time_us, n, 0, 8) for n, time_us in enumerate([0, 1, 9, 10, 35])], dtype_of(TimedFrame))
    playing = playback_stage(iter([rows[:2], rows[:0], rows[2:3], rows[3:]]))
    chain, carrier, played = (
        Chain([playing, hook_stage(2, lambda frame: frame._replace(data=7))]),
        Carrier(),
        [],
    )
    for carrier.lap_us[0] in range(0, 60, 10):
        carrier.run(chain)
        played.append(carrier.rows[["time_us", "data"]].tolist())
    assert played == [[(0, 0)], [(1, 0), (9, 7), (10, 0)], [], [], [(35, 0)], []]
