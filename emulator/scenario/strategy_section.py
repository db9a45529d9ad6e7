"""A scenario's `[strategy]` table, checked against the function that it names."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from emulator.ecu.strategy import StrategySettings
from emulator.ecu.strategy_runner import Runner
from emulator.errors import InputError
from emulator.files.limits import MAX_REPEATED_STEPS
from emulator.files.paths import user_path
from emulator.files.toml.file import TomlFile
from emulator.procedures.repeat import written_out
from emulator.procedures.steps import Drive, Step
from emulator.user_code.loading import split_name

_NAME, _PARAMETERS = ("strategy", "name"), ("strategy", "parameters")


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
    parts, is_set = split_name(settings.name), file.setting_of(*_NAME) is not None
    folder = Path() if is_set else file.path.parent
    name = f"{user_path(parts[0], folder).resolve()}:{parts[1]}" if parts else settings.name
    try:
        runner = Runner(name)
    except InputError as error:
        raise file.error(_NAME, str(error)) from None

    # When --set names another strategy, the file's parameters of the first one are left behind.
    given = {
        key: value
        for key, value in settings.parameters.items()
        if key in runner.signature.arguments or not is_set or file.setting_of(*_PARAMETERS, key)
    }
    parameters = file.validate(runner.signature.parameters, given, _PARAMETERS).model_dump(by_alias=True)
    checked = settings.model_copy(update={"name": name, "parameters": parameters})
    checked._recorded = runner.recorded
    if parts:
        runner.prepare(parameters, settings.compiled)
    return checked


def _begins_with_its_only_drive(steps: Sequence[Step]) -> bool:
    with suppress(ValueError):  # a repeat that cannot be done gets its own error later
        steps = written_out(steps, MAX_REPEATED_STEPS)
    return isinstance(steps[0], Drive) and not any(isinstance(step, Drive) for step in steps[1:])
