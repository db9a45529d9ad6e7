"""The option of every command that reads tables: `read: ReadOption = None`, then `table_options(read)`."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from emulator.files.tables.table import TableOptions

ReadOption = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="KEY=VALUE",
        help="Settle what a table leaves open: sign=charge-positive, dates=day-first, decimal=comma, "
        'sheet=NAME, or a column\'s name or unit, as in "current=I1 [mA]". Repeatable.',
    ),
]


def table_options(settings: list[str] | None) -> "TableOptions":
    from emulator.files.tables.options import FlagOptions

    return FlagOptions.parse(settings or ())
