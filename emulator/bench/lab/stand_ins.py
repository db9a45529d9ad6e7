"""What `bmu serve` puts round its cell: a chamber that speaks any profile, and a meter. Both on loopback only."""

import re
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from emulator.bench.scpi.line_server import LineServer
from emulator.bench.serve import ServedBmu
from emulator.bmu.plant import Plant
from emulator.bus.modbus import MISSING, has_pymodbus
from emulator.errors import InputError
from emulator.scenario.chamber_profile import ChamberProfile, profile_path, read_chamber_profile
from emulator.scenario.chamber_section import ChamberSection
from emulator.scenario.climate import COLDEST_C, HOTTEST_C
from emulator.scenario.points import VALUE, Order, Point
from emulator.scenario.scenario import Scenario
from vehicle_models.units import TICK_S

_NUMBER = r"([-+]?\d+\.?\d*)"


class ServedChamber:
    """Its air moves at a steady rate while it runs, and is the served cell's ambient. It works in °C."""

    def __init__(self, profile: ChamberProfile, plant: Plant, rate_k_min: float) -> None:
        self.profile, self._plant, self._step_k = profile, plant, rate_k_min * TICK_S / 60
        self.set_point_c, self.is_running = float(plant.own_ambient_c), not profile.start

    def tick(self) -> None:
        if self.is_running:
            air_c = float(self._plant.own_ambient_c)
            self._plant.own_ambient_c = min(max(self.set_point_c, air_c - self._step_k), air_c + self._step_k)

    def values(self) -> list[tuple[Point, float]]:
        """Give all that can be read, in the instrument's own numbers."""
        profile = self.profile
        found = [(profile.air, float(self._plant.own_ambient_c)), (profile.set_point, self.set_point_c)]
        found += [(profile.unit, profile.unit.celsius)] if profile.unit else []
        return [(point, (value - point.offset) / point.scale) for point, value in found]

    @property
    def orders(self) -> list[Order]:
        return [*self.profile.set, *self.profile.start, *self.profile.stop]

    def obey(self, order: Order, number: float) -> None:
        """`number` is the instrument's own. A sequence acts with its last order."""
        if order.takes_value:
            self.set_point_c = min(max(number * order.scale + order.offset, COLDEST_C), HOTTEST_C)
        elif [order] in (self.profile.start[-1:], self.profile.stop[-1:]):
            self.is_running = [order] == self.profile.start[-1:]

    def answer(self, line: str) -> str | None:
        profile = self.profile
        if asked := [(point, value) for point, value in self.values() if point.query == line]:
            fields = {point.field: f"{value:.2f}" for point, value in asked}
            separator = next((point.separator for point, _ in asked if point.separator), "")
            return asked[0][0].starts_with + separator.join(
                fields.get(n + 1, "0") for n in range(max(fields))
            )
        if line == profile.identity:
            return f"{profile.air.starts_with}cellrig's stand-in"
        for order in self.orders:
            if found := re.fullmatch(_NUMBER.join(map(re.escape, VALUE.split(order.command)[::2])), line):
                self.obey(order, float(found[1]) if found.groups() else 0.0)
                return profile.accepted or None
        return "-5" if profile.accepted else None


def _meter_answer(plant: Plant, line: str) -> str | None:
    return {
        "*IDN?": "cellrig,stand-in meter,0,0",
        "MEAS:VOLT?": f"{plant.state.condition.voltage_v:+.6E}",
        "MEAS:TEMP?": f"{plant.state.condition.temperature_c:+.6E}",
        "STOP?": "0",
    }.get(line.upper())


def serve_lab(
    served: ServedBmu,
    scenario: Scenario,
    resources: ExitStack,
    profile: str | None,
    chamber_port: int,
    meter_port: int | None,
) -> None:
    """Add those that are asked for to a served cell, and to its title. Port 0 takes a free one."""
    servers = {}
    if profile is None and chamber_port:
        raise InputError("--chamber-port needs --chamber, with the name of a profile.")
    if profile is not None:
        rate_k_min = (scenario.settings.chamber or ChamberSection()).rate_k_min
        chamber = ServedChamber(read_chamber_profile(profile_path(profile, Path())), served.plant, rate_k_min)
        servers[f"the chamber {profile}"] = resources.enter_context(
            closing(chamber_server(chamber, chamber_port))
        )
        served.chores.append(chamber.tick)
    if meter_port is not None:
        meter = LineServer(meter_port, partial(_meter_answer, served.plant))
        servers["a meter"] = resources.enter_context(closing(meter))
    for name, server in servers.items():
        served.chores.append(server.poll)
        served.title += f", {name} on {server.resource}"


def chamber_server(chamber: ServedChamber, port: int) -> LineServer:
    profile = chamber.profile
    if not profile.air.is_modbus:
        return LineServer(port, chamber.answer, profile.send_end, profile.reply_end)
    if not has_pymodbus():
        raise InputError(f"--chamber: {MISSING}")
    from emulator.bench.lab.modbus_server import ModbusServer

    return ModbusServer(port, chamber.values, chamber.orders, chamber.obey, profile.rtu_over_tcp)
