"""Running a scenario with a watcher, as the commands do."""

from emulator import api
from emulator.scenario.check import check_run
from emulator.scenario.scenario import read_scenario


def checked(source, bench=None, settings=()):
    return check_run(read_scenario(source, settings), api.as_bench(bench))


def simulate(scenario, folder, bench=None, **options):
    return api.simulate(check_run(scenario, api.as_bench(bench)), folder, **options)


def stop_after(time_s):
    return lambda world: world.now_s >= time_s and world.ask_to_stop("SIGTERM")
