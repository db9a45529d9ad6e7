"""What was going on when a run failed: the injected faults, the last frames, and what the firmware printed."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from emulator.analysis.expectations import failure_text, read_expectations
from emulator.analysis.expectations.check import SLACK_S, seconds
from emulator.analysis.frame_text import FrameNames
from emulator.bus.frames import NOTED_FRAME, Frame
from emulator.ecu.safety import SafetySettings, Tolerable
from emulator.files.output import remove, replacing
from emulator.files.toml.file import read_toml
from emulator.results import run_folder
from emulator.results.failure_text import visible
from emulator.results.frame_spool import frames_before
from emulator.results.printed import printed_before
from emulator.scenario.cases import Case
from emulator.scenario.expectations import Expectation
from vehicle_models.records import Parameters
from vehicle_models.units import TICK_S

MOST_FAILURES = 5
_FRAMES, _RECENT_S = 12, 1.0
_LINES, _LINES_OF_A_CRASH, _LINE_LETTERS = 20, 80, 400
_STACK_FRAME = re.compile(r" +#\d+ 0x")
_IN_THE_BOARD = re.compile(r" +#[1-9]\d* 0x\w+ +\(<unknown module>\)")
_HEALTHY = {"bmu_fault": [0], "bmu_state": [0, 1, 2]}

Noted = tuple[float, Frame]


class _Tables(Parameters, extra="ignore"):
    case: tuple[Case, ...] = ()
    safety: SafetySettings = SafetySettings()


class _Moment(NamedTuple):
    message: str
    time_s: float | None
    is_stop: bool = False


class _Span(NamedTuple):
    sentence: str
    from_s: float
    to_s: float


def explain_failures(folder: Path, summary: dict[str, Any], stop: str | None) -> dict[str, Any]:
    """Give the keys that add to a judged summary. `stop` is the run's own cause, before it was judged."""
    if summary["status"] == "interrupted" or not (stop or summary["status"] == "failed"):
        return {}
    events = list(run_folder.read_events(folder))
    stop_s = _stop_s(events, summary)
    tables = _read_tables(folder)
    advice = _tolerate_advice(folder, summary, tables, stop_s) if stop else ""
    added: dict[str, Any] = {"cause": f"{summary['cause']} {advice}"} if advice else {}
    if summary["status"] == "passed":
        return added
    spans, names = _fault_spans(events), FrameNames(folder)
    failures = [
        _failure(folder, moment, spans, tables.case, names) for moment in _moments(summary, stop, stop_s)
    ]
    if "instrument" in summary:  # its frames are made up within cellrig, and were on no wire
        failures = [one | {"frames": []} for one in failures]
    shown = ("case", "faults", "frames", "printed")
    failures = [one for one in failures if any(one[key] for key in shown)]
    return added | ({"failures": failures} if failures else {})


def keep_only_frames_of(folder: Path, failures: Sequence[Mapping[str, Any]]) -> None:
    """Cut the spool of frames down to what these failures show, so that the summary can be made again."""
    path, kept = folder / run_folder.FRAME_SPOOL, list[Noted]()
    for time_s in sorted({one["time_s"] for one in failures if one["frames"]}):
        frames = _frames_at(folder, time_s)
        # Excerpts may overlap, and all frames of a tick have one time.
        kept += [noted for noted in frames if not kept or noted[0] > kept[-1][0]]
    if not kept:
        remove(path)
        return
    rows = [(round(time_s * 1e6), frame.data, frame.can_id, frame.length, 0) for time_s, frame in kept]
    with replacing(path) as draft:
        draft.write_bytes(np.array(rows, NOTED_FRAME).tobytes())


def _read_tables(folder: Path) -> _Tables:
    path = folder / run_folder.SCENARIO
    return read_toml(path).validate(_Tables) if path.is_file() else _Tables()


def _stop_s(events: Sequence[Mapping[str, Any]], summary: Mapping[str, Any]) -> float:
    stops = (one for one in events if one["kind"] in ("fault", "warning") and "cause" in one)
    times_s = [one["time_s"] for one in stops if one["cause"] == summary.get("cause_code")]
    return float(times_s[-1] if times_s else summary.get("simulated_s", 0.0))


def _moments(summary: Mapping[str, Any], stop: str | None, stop_s: float) -> list[_Moment]:
    """The failure that the cause names comes first. What a stop kept from being judged is none."""
    failed = [one for one in summary.get("expectations", []) if not one["passed"]]
    ended_it = bool(stop) and summary["cause"] == stop
    moments = [_Moment(summary["cause"], stop_s, is_stop=True)] if ended_it else []
    for one in failed:
        if (one["expected"] or not ended_it) and all(one["time_s"] != other.time_s for other in moments):
            moments.append(_Moment(failure_text(one), one["time_s"]))
            if len(moments) == MOST_FAILURES:
                break
    return moments


def _failure(
    folder: Path, moment: _Moment, spans: Sequence[_Span], cases: Sequence[Case], names: FrameNames
) -> dict[str, Any]:
    """A failure with no time, as of a figure in the summary, has only the last that was printed."""
    time_s = moment.time_s
    last_s = math.inf if time_s is None else time_s - (0 if moment.is_stop else TICK_S / 2)
    most = _LINES_OF_A_CRASH if moment.is_stop else _LINES
    lines = list(_without_our_stack(printed_before(folder, last_s, 4 * most)))[-most:]
    printed = [{"time_s": at_s, "text": visible(text[:_LINE_LETTERS])} for at_s, text in lines]
    failure: dict[str, Any] = {
        "message": moment.message,
        "time_s": time_s,
        "case": None,
        "faults": [],
        "frames": [],
    }
    if time_s is not None:
        begun = [one for one in cases if one.at_s < time_s - SLACK_S < one.at_s + one.for_s]
        failure |= {
            "case": begun[-1].name if begun else None,
            "faults": list(_faults_at(spans, time_s, begun[-1].at_s if begun else 0.0)),
            "frames": [
                {"time_s": at_s, **names.describe(frame)} for at_s, frame in _frames_at(folder, time_s)
            ],
        }
    return failure | {"printed": printed}


def _without_our_stack(lines: Sequence[tuple[float, str]]) -> Iterator[tuple[float, str]]:
    """A sanitizer's trace goes on from the firmware into the compiled board, which has no name, and into Python."""
    is_ours = False
    for line in lines:
        is_ours = bool(_STACK_FRAME.match(line[1])) and (is_ours or _IN_THE_BOARD.match(line[1]) is not None)
        if not is_ours:
            yield line


def _frames_at(folder: Path, time_s: float) -> list[Noted]:
    """A row describes the tick that ends at it, whose frames have the time of its start."""
    frames = frames_before(folder, time_s - TICK_S / 10, _FRAMES)
    return [noted for noted in frames if max(noted[0], 0) >= time_s - _RECENT_S]


def _fault_spans(events: Sequence[Mapping[str, Any]]) -> list[_Span]:
    spans, acting = list[_Span](), dict[Any, int]()
    for event in (one for one in events if one["kind"] == "injection"):
        if event.get("active"):
            acting[event.get("number")] = len(spans)
            spans.append(_Span(event["message"].partition(": ")[2], event["time_s"], math.inf))
        elif (place := acting.pop(event.get("number"), None)) is not None:
            spans[place] = spans[place]._replace(to_s=event["time_s"])
    return spans


def _faults_at(spans: Sequence[_Span], time_s: float, since_s: float) -> Iterator[dict[str, Any]]:
    """Those that were acting, and those that ended last, whose effect may be latched."""
    begun = [one for one in spans if one.from_s < time_s - SLACK_S or one.from_s == time_s == 0]
    ended = [one for one in begun if since_s + SLACK_S < one.to_s < time_s - SLACK_S]
    last_s = max((one.to_s for one in ended), default=None)
    for one in begun:
        if one.to_s >= time_s - SLACK_S or one.to_s == last_s:
            ended_s = one.to_s if one.to_s == last_s else None
            yield {"fault": one.sentence, "from_s": one.from_s, "ended_s": ended_s}


def _tolerate_advice(folder: Path, summary: Mapping[str, Any], tables: _Tables, stop_s: float) -> str:
    """Only where the test provokes a fault or looks for this one: any other stop is to be mended, not borne."""
    code = summary.get("cause_code")
    if code not in get_args(Tolerable):
        return ""
    provoked = any(fault["starts"] for fault in summary.get("faults", []))
    if not (provoked or any(_looks_for(one, code) for one in read_expectations(folder))):
        return ""
    # While the BMU is in a fault, its current does not follow either.
    causes = [*tables.safety.tolerate, code]
    causes += ["current-not-following"] if code == "bmu-fault" else []
    listed = ", ".join(f'"{cause}"' for cause in dict.fromkeys(causes))
    return (
        f"The ECU stopped the run at {seconds(stop_s)}. "
        f"If the test expects that and is to go on, set tolerate = [{listed}] in [safety]."
    )


def _looks_for(expectation: Expectation, code: str | None) -> bool:
    wanted = expectation.condition.comparisons if expectation.condition and not expectation.never else ()
    return expectation.event == code or (
        code == "bmu-fault"
        and any(one.signal in _HEALTHY and not one.other and not one.holds(_HEALTHY).any() for one in wanted)
    )
