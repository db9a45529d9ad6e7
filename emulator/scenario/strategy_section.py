"""A scenario's `[strategy]` table, checked against the function or the FMU that it names."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from emulator.ecu.fmu_runner import FmuRunner
from emulator.ecu.strategy import StrategySettings
from emulator.ecu.strategy_runner import Runner
from emulator.errors import InputError
from emulator.files.limits import MAX_REPEATED_STEPS
from emulator.files.paths import user_path
from emulator.files.toml.file import TomlFile, child_at
from emulator.procedures.repeat import written_out
from emulator.procedures.steps import Drive, Step
from emulator.user_code.fmu.archive import is_fmu
from emulator.user_code.fmu.parameters import has_parameter
from emulator.user_code.fmu.ports import VariableError
from emulator.user_code.function_object import FunctionName, name_function
from emulator.user_code.loading import split_name

_NAME, _PARAMETERS, _VARIABLES = ("strategy", "name"), ("strategy", "parameters"), ("strategy", "variables")


def read_strategy(
    file: TomlFile, settings: StrategySettings, steps: Sequence[Step], days: int | None
) -> StrategySettings:
    """With a full path and every parameter. A user's function is compiled, so that its errors come now."""
    if settings.optimum and (days or not _begins_with_its_only_drive(steps)):
        raise file.error(
            ["strategy", "optimum"],
            "the optimum is that of one drive. Make it the first step, with no other, no repeat of it "
            'and no days. "drive for 2 h" goes round the route for so long.',
        )
    is_set = file.setting_of(*_NAME) is not None
    folder = Path() if is_set else file.path.parent
    if is_fmu(settings.name):
        return _read_fmu(file, settings, user_path(settings.name, folder).resolve())
    if any(_is_meant(file, keys) for keys, _ in _leaves(settings.variables or {}, _VARIABLES)):
        raise file.error(
            _VARIABLES, "strategy.variables is for an FMU, and this strategy is none. Remove it."
        )
    return _read_function(file, settings.model_copy(update={"variables": None}), folder)


def _is_meant(file: TomlFile, keys: tuple[str, ...]) -> bool:
    """When --set names another strategy, what the file says of the first one may be left behind."""
    return not file.setting_of(*_NAME) or bool(file.setting_of(*keys))


def _read_function(file: TomlFile, settings: StrategySettings, folder: Path) -> StrategySettings:
    parts = split_name(settings.name)
    name = f"{user_path(parts[0], folder).resolve()}:{parts[1]}" if parts else settings.name
    if isinstance(given := child_at(file.data, _NAME), FunctionName):
        name = name_function(given.function)
        settings = settings.of_function(name)
    try:
        runner = Runner(name)
    except InputError as error:
        raise file.error(_NAME, str(error)) from None
    given = {
        key: value
        for key, value in settings.parameters.items()
        if key in runner.signature.arguments or _is_meant(file, (*_PARAMETERS, key))
    }
    parameters = file.validate(runner.signature.parameters, given, _PARAMETERS).model_dump(by_alias=True)
    checked = settings.model_copy(update={"name": str(name), "parameters": parameters})
    checked._recorded = runner.recorded
    if parts:
        runner.prepare(parameters, settings.compiled)
    return checked


def _read_fmu(file: TomlFile, settings: StrategySettings, path: Path) -> StrategySettings:
    with file.blaming(*_NAME):
        runner = FmuRunner(path)
    ports = runner.fmu.variables("input") | runner.fmu.variables("output")
    parameters = _leaves(settings.parameters, _PARAMETERS)
    _give(file, parameters, partial(has_parameter, runner.fmu), runner.set_parameters)
    _give(file, _leaves(settings.variables or {}, _VARIABLES), ports.__contains__, runner.connect)
    with file.blaming(*_NAME):
        runner.try_out()
    resolved = {"name": str(path), "parameters": runner.parameters, "variables": runner.ports.entries}
    checked = settings.model_copy(update=resolved)
    checked._recorded = runner.recorded
    return checked


def _give(
    file: TomlFile,
    leaves: Iterable[tuple[tuple[str, ...], Any]],
    is_known: Callable[[str], bool],
    take: Callable[[Mapping[str, Any]], None],
) -> None:
    """Hand a table to an FMU by its dotted names. What --set gave comes last, and so holds."""
    places, values = {}, dict[str, Any]()
    for keys, value in sorted(leaves, key=lambda leaf: bool(file.setting_of(*leaf[0]))):
        if is_known(name := ".".join(keys[2:])) or _is_meant(file, keys):
            places[name], values[name] = keys, value
    try:
        take(values)
    except VariableError as error:
        raise file.error(places.get(error.name, _NAME), str(error)) from None


def _leaves(table: Mapping[str, Any], under: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """A dotted name without quotes is a table within a table."""
    for name, value in table.items():
        yield from _leaves(value, (*under, name)) if isinstance(value, dict) else [((*under, name), value)]


def _begins_with_its_only_drive(steps: Sequence[Step]) -> bool:
    with suppress(ValueError):  # a repeat that cannot be done gets its own error later
        steps = written_out(steps, MAX_REPEATED_STEPS)
    return isinstance(steps[0], Drive) and not any(isinstance(step, Drive) for step in steps[1:])
