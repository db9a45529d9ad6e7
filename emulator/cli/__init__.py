"""The `cellrig` command."""

import atexit
import gc
import importlib
import io
import logging
import os
import sys
from typing import Annotated, Any

import typer

from emulator.errors import CellrigError, InputError

# Each is the function of its name in the module of its name, or of its group's, under `commands`.
COMMANDS = "calibrate check compare crank decode estimate export judge list new report run sweep test"
GROUPS = {
    "bench": ("Check a real bench before a run.", "check"),
    "bmu": ("Stand in for the BMU (battery management unit), which is the cell's tester.", "serve"),
    "cell": (
        "Replay measurements through a cell, or fit one or its ageing to them.",
        "simulate fit fit_ageing age",
    ),
    "firmware": ("Start, build and size a BMU firmware in C.", "new build size"),
}


def _module(name: str) -> Any:
    return importlib.import_module(f"emulator.cli.commands.{name}")


def _print_version(asked: bool) -> None:
    if asked:
        from emulator.version import own_version

        typer.echo(f"cellrig {own_version()}")
        raise typer.Exit


def _cellrig(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Give one battery cell the life it would have in a hybrid truck. Try: cellrig run city-delivery

    BMU is the battery management unit: the tester that drives the cell. ECU is the emulated hybrid's control unit.
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_cellrig,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for name in COMMANDS.split():
        _add(app, getattr(_module(name), name))
    for name, (about, members) in GROUPS.items():
        group = typer.Typer(help=about, no_args_is_help=True, rich_markup_mode=None)
        for member in members.split():
            _add(group, getattr(_module(name), member))
        app.add_typer(group, name=name, short_help=about)
    return app


def _add(app: typer.Typer, command: Any) -> None:
    """The list of commands has each one's whole first sentence, which would otherwise be cut at the margin."""
    app.command(short_help=command.__doc__.partition(". ")[0].rstrip(".") + ".")(command)


class _ToStderr(logging.Handler):
    """Looks the stream up each time, because a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)
        if hasattr(record, "progress") and sys.stderr.isatty():
            from emulator.cli.compile_bar import CompileBar

            record.progress.watcher = CompileBar()


def _bear_any_text(stream: object) -> None:
    """Windows gives a pipe its old code page, which has no Ω. What is piped there is UTF-8 unless the user chose."""
    if isinstance(stream, io.TextIOWrapper) and stream.encoding.lower().replace("-", "") != "utf8":
        chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
        stream.reconfigure(encoding=None if chosen else "utf-8", errors="replace")


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Numba leaves so many objects that a last collection at exit takes a third of a second.
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        _bear_any_text(stream)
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
