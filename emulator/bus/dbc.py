"""The DBC files that come with cellrig."""

import importlib
import importlib.util
import re
import sys
from functools import cache
from typing import TYPE_CHECKING, cast

from emulator.bundled import bundled_folder
from emulator.bus.frames import EXTENDED

if TYPE_CHECKING:
    from cantools.database.can import Database, Message, Signal


@cache
def bundled_dbc(name: str) -> "Database":
    """`dbc/NAME.dbc`, such as "truck". Every caller gets the same object, so leave it unchanged."""
    import_dbc_reader()
    from cantools.database import load_file

    return cast("Database", load_file(bundled_folder("dbc") / f"{name}.dbc"))


def import_dbc_reader() -> None:
    """Import `cantools.database` without the rest of cantools.

    That imports python-can, and through it asammdf and pandas where they are installed: a second and 100 MB.
    An empty package stands in meanwhile, so a later `import cantools` is the usual one.
    """
    if sys.modules.keys().isdisjoint(("cantools", "cantools.database")) and (
        spec := importlib.util.find_spec("cantools")
    ):
        sys.modules["cantools"] = importlib.util.module_from_spec(spec)
        try:
            importlib.import_module("cantools.database")
        finally:
            del sys.modules["cantools"]


def field_name(signal: "Signal") -> str:
    """The name of the signal's field in a record: `engine_speed` for EngineSpeed."""
    return re.sub(r"\B(?=[A-Z])", "_", signal.name).lower()


def data_id_of(message: "Message") -> int | None:
    """The number that the message's CRC covers besides the payload, or None if it has no CRC of ours."""
    attributes = message.dbc.attributes if message.dbc else None
    return int(attributes["DataId"].value) if attributes and "DataId" in attributes else None


def can_id_of(message: "Message") -> int:
    """The message's identifier, as a `Frame` holds it."""
    return message.frame_id | (EXTENDED if message.is_extended_frame else 0)
