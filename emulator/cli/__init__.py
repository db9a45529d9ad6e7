"""The `cellrig` command."""

import atexit
import gc
import importlib
import logging
import pkgutil
import sys
from typing import Annotated

import typer

from emulator.cli import commands
from emulator.errors import CellrigError, InputError


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"cellrig {version('cellrig')}")
        raise typer.Exit


def _cellrig(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Give one battery cell the life it would have in a hybrid truck. Try: cellrig run city-delivery"""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_cellrig,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


class _ToStderr(logging.Handler):
    """Looks the stream up each time, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Numba leaves so many objects that a last collection at exit takes a third of a second.
        atexit.register(gc.freeze)
    logger = logging.getLogger("cellrig")
    logger.handlers, logger.propagate = [_ToStderr()], False
    logger.setLevel(logging.INFO)
    try:
        build_app()(arguments, prog_name="cellrig")
    except CellrigError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        print(f"{error.filename or 'cellrig'}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(InputError.exit_status)
