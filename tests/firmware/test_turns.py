"""Two threads stand for the two processes. One that watches holds the GIL, so the other is slow to answer."""

import os
import re
import threading

import pytest

from emulator import load_scenario, run
from emulator.firmware.turns import DONE, GONE, LEAVE, TICK, Turns, await_turn, hand_over, new_end, send_away
from tests.firmwares import edited_reference
from vehicle_models.records import new_rows


@pytest.fixture
def pair():
    turns, there, back = new_rows(Turns, 1), os.pipe(), os.pipe()
    yield new_end(turns, True, back[0], there[1]), new_end(turns, False, there[0], back[1]), back[1]
    for descriptor in (*there, back[0]):
        os.close(descriptor)


def test_no_turn_is_lost_watching_in_vain_is_given_up_and_an_end_is_noticed(pair):
    runs, workers, answers = pair
    heard = []

    def serve():
        while heard[-1:] != [LEAVE]:
            heard.append(await_turn(workers[0]))
            if heard[-1] == TICK:
                hand_over(workers[0], DONE)
        os.close(answers)

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    for count in range(1, 301):
        hand_over(runs[0], TICK)
        assert (await_turn(runs[0]), len(heard)) == (DONE, count)
    assert runs[0].penalty > 0
    send_away(runs)
    assert await_turn(runs[0]) == GONE
    thread.join()


def test_a_burst_that_the_bus_cannot_carry_in_a_tick_arrives_later_and_whole(tmp_path):
    anchor = "    if (decode_command(frame, &command)) {"
    bench = edited_reference(tmp_path / "firmware", anchor, f'printf("%02X\\n", frame->data[0]); {anchor}')
    doubled = [{"inject": "duplicate BmuCommand", "at_s": 0.1, "for_s": 0.03}] * 7
    scenario = load_scenario({"steps": ["rest for 0.3 s"], "fault": doubled})
    folder = run(scenario, tmp_path / "run", bench=bench, frames=True, report=False).folder
    sent = re.findall(r"can1 \w{6}27#(..)", (folder / "frames.log").read_text())
    heard = re.findall(r"(\w\w)$", (folder / "firmware.log").read_text(), re.MULTILINE)
    assert len(sent) > 3 * 128
    assert heard[-len(sent) :] == sent
