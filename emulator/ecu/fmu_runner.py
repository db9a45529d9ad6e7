"""An FMU as the strategy: the situation goes to its inputs in each tick, and its outputs come back."""

import ctypes
import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emulator.ecu.situation import road_ahead
from emulator.ecu.strategy import Strategy
from emulator.ecu.strategy_runner import Now, python_caller, views_at
from emulator.errors import InputError, RunWarning
from emulator.files.limits import MAX_RECORDED
from emulator.user_code.fmu.archive import read_fmu
from emulator.user_code.fmu.parameters import start_values
from emulator.user_code.fmu.ports import RECORDED, Fields, Link, connect
from emulator.user_code.fmu.process import FmuFailure, FmuProcess
from vehicle_models.records import Room
from vehicle_models.runtime.calls import CALLBACK
from vehicle_models.units import TICKS_PER_S

_TORQUE = "torque_nm"
_AHEAD = ("grade_pct", "speed_kmh")
"""In the order of `road_ahead`."""
_FIELDS = Fields(
    told=Now._fields[:-1],
    ahead=_AHEAD,
    answers={_TORQUE: ("motor_torque_nm", "torque_request_nm"), "engine_on": ()},
    most_recorded=MAX_RECORDED,
)
_LEAST_STEP_S, _MOST_STEP_S = 1e-6, 10.0
_ROUNDING_STEPS = 1e-6
_started_well: set[str] = set()


class FmuRunner:
    """One run's instance of an FMU. The ECU uses it as it does a `Runner`."""

    address = 0
    """It is never compiled into the loop."""

    def __init__(self, path: Path) -> None:
        self.fmu = read_fmu(path)
        self.warnings: list[RunWarning] = []
        self._step_s = self.fmu.step_s(1 / TICKS_PER_S)
        if not _LEAST_STEP_S <= self._step_s <= _MOST_STEP_S:
            raise InputError(
                f"{path}: its step is {self._step_s:g} s, and must be from {_LEAST_STEP_S:g} to {_MOST_STEP_S:g} s. "
                "Export it with a fixed step of 0.01 s."
            )
        self._process: FmuProcess | None = None
        self._views: dict[int, tuple[Any, ...]] = {}
        self._failure, self._saves_state = "", self.fmu.saves_state
        self._ticks = self._steps = 0

    def set_parameters(self, parameters: Mapping[str, Any]) -> None:
        self.parameters = start_values(self.fmu, parameters)
        self._identity = hashlib.sha256(repr((self.fmu.sha256, sorted(self.parameters.items()))).encode())

    def connect(self, variables: Mapping[str, Any]) -> None:
        self.ports = connect(self.fmu, variables, _FIELDS)
        outputs = self.ports.outputs
        self._inputs = [self._sampled(link) for port in self.ports.inputs for link in port.links]
        self._outputs: tuple[float, ...] = ()
        links = [port.links[0] for port in outputs]
        self._torque = next((at, link) for at, link in enumerate(links) if link.field == _TORQUE)
        self._recorded_places = [at for at, link in enumerate(links) if link.field != _TORQUE]
        self.recorded = tuple(
            outputs[at].variable.name if links[at].field == RECORDED else links[at].field
            for at in self._recorded_places
        )

    def _sampled(self, link: Link) -> Link:
        """To a model with a step of its own, `dt_s` is that step."""
        return Link(offset=self._step_s * link.factor) if link.field == "dt_s" else link

    def try_out(self) -> None:
        """Build, load and initialise it once, so that a check finds what would stop a run."""
        if self.fmu.sha256 not in _started_well:
            self._start().close()
            _started_well.add(self.fmu.sha256)

    def _start(self) -> FmuProcess:
        try:
            return FmuProcess(self.fmu, self.ports, self.parameters, self._step_s)
        except FmuFailure as failure:
            raise InputError(f"{self.fmu.path}: it does not start: {failure}") from None

    def attach(self, strategy: Strategy) -> None:
        self._process, self._callback = self._start(), CALLBACK(self._called_back)
        strategy.recorded[:] = math.nan
        strategy.python_at = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        strategy.decide_at = python_caller(strategy)

    def close(self) -> None:
        if self._process:
            self._process.close()

    def note(self) -> None:
        return None

    def take_warnings(self) -> list[RunWarning]:
        found, self.warnings = self.warnings, []
        if self._process and (said := self._process.warning):
            self._process.warning = ""
            message = (
                f'{self.fmu.path.name} warned: "{said}" Later warnings are not shown. Look at the model.'
            )
            found.append(RunWarning("fmu-warning", message))
        return found

    def failure(self, strategy: Strategy) -> str:
        return self._failure

    def _called_back(self, address: int) -> None:
        if address not in self._views:
            self._views = {address: views_at(address)}
        torque_nm, numbers_now, powertrain, recorded = self._views[address]
        try:
            now = Now(*numbers_now.item(), powertrain)
            self._advance(now)
            torque_nm[0] = self._torque_nm(now)
            recorded[: len(self.recorded)] = [self._outputs[at] for at in self._recorded_places]
        except BaseException as error:  # Nothing may escape into compiled code.
            said = error if isinstance(error, FmuFailure) else f"{error!r}."
            self._failure = (
                self._failure or f"{self.fmu.path}: at its time {self._steps * self._step_s:.6g} s, {said}"
            )
            torque_nm[0] = math.nan

    def _advance(self, now: Any) -> None:
        """Do the steps that begin within this tick. Between two of them, the outputs hold."""
        assert self._process is not None
        if self._failure:
            raise FmuFailure
        self._ticks += max(round(now.dt_s * TICKS_PER_S), 1)
        end = math.ceil(self._ticks / TICKS_PER_S / self._step_s - _ROUNDING_STEPS)
        if end > self._steps or not self._outputs:
            inputs = [_value(link, now) for link in self._inputs]
            self._outputs, self._steps = self._process.step(self._steps, end, inputs), end

    def _torque_nm(self, now: Any) -> float:
        at, link = self._torque
        if math.isfinite(value := self._outputs[at] * link.factor + link.offset):
            return value
        unknown = [
            port.variable.name
            for port in self.ports.inputs
            if not all(math.isfinite(_value(link, now)) for link in port.links)
        ]
        raise FmuFailure(
            f'its output "{self.ports.outputs[at].variable.name}" is {value}, where it must be a finite number.'
            + (f" These inputs were not finite either: {', '.join(unknown)}." if unknown else "")
        )

    def save_memory(self, room: Room) -> str:
        """The state is None if the FMU cannot give it."""
        state = None
        if self._process and self._saves_state and not self._failure:
            try:
                state = self._process.save().hex()
            except FmuFailure:
                self._saves_state = False
        clock = [self._ticks, self._steps]
        return json.dumps({"of": self._identity.hexdigest(), "clock": clock, "state": state})

    def restore_memory(self, room: Room, saved: str) -> None:
        assert self._process is not None
        earlier = json.loads(saved)
        ticks, steps = map(int, earlier["clock"])
        if not steps:
            return
        if earlier["of"] != self._identity.hexdigest():
            cause = "it or its parameters have changed"
        elif earlier["state"] is None:
            cause = "it did not give its state" if self.fmu.saves_state else "it cannot serialise its state"
        else:
            try:
                self._process.restore(bytes.fromhex(earlier["state"]))
                self._ticks, self._steps = ticks, steps
                return
            except FmuFailure as failure:
                self._process.close()
                self._process, cause = self._start(), f"it did not take its state back ({failure})"
        message = (
            f"{self.fmu.path.name} starts afresh at its time 0, because {cause}. Its integrators, filters and "
            "modes are lost, so this run differs from one that never stopped."
        )
        self.warnings.append(RunWarning("fmu-restarted", message))


def _value(link: Link, now: Any) -> float:
    field, factor, offset, ahead_m = link
    if not field:
        return offset
    value: float = getattr(now, field) if ahead_m is None else road_ahead(now, ahead_m)[_AHEAD.index(field)]
    return value * factor + offset
