from rich.console import Console

from emulator.cli.live_screen import plain_lines, screen

LINK = {
    "role": "bmu",
    "name": "slcan COM3",
    "load_pct": 12.0,
    "received": 9,
    "sent": 8,
    "errors": 2,
    "unsent": 0,
}
NOW = {
    "title": "[bold]mine",
    "time_s": 90_061.0,
    "mode": "drive",
    "step": "drive for 2 days",
    "bmu": "constant current",
    "command_a": 12.0,
    "current_a": 11.98,
    "voltage_v": 3.2714,
    "soc_pct": 54.32,
    "missed": 0,
    "lateness_ms": None,
    "links": [LINK],
    "event_count": 1,
    "events": [[5.0, "warning", "[red]as written"]],
}


def test_the_screen_shows_everything_and_keeps_text_as_text():
    console = Console(width=80, record=True)
    console.print(screen(NOW, console.width))
    shown = console.export_text()
    for words in (
        "[bold]mine",
        "1 d 01:01:01",
        "drive for 2 days",
        "11.98 A",
        "3.271 V",
        "54.3 %",
        "2 errors",
    ):
        assert words in shown
    assert "[red]as written" in shown


def test_plain_lines_tell_each_event_once_and_the_readings_seldom():
    second = NOW | {
        "time_s": 90_062.0,
        "event_count": 2,
        "events": [*NOW["events"], [6.0, "stall", "Stalled."]],
    }
    lines = list(plain_lines([NOW, NOW, second, second | {"time_s": 90_072.0}]))
    assert [("as written" in line, "Stalled" in line, "11.98 A" in line).index(True) for line in lines] == [
        0,
        2,
        1,
        2,
    ]
