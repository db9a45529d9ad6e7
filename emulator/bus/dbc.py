"""The DBC files that come with cellrig."""

from functools import cache
from typing import TYPE_CHECKING, cast

from emulator.bundled import bundled_folder
from emulator.bus.frames import EXTENDED

if TYPE_CHECKING:
    from cantools.database.can import Database, Message


@cache
def bundled_dbc(name: str) -> "Database":
    """`dbc/NAME.dbc`, such as "truck". Every caller gets the same object, so leave it unchanged."""
    from cantools.database import load_file

    return cast("Database", load_file(bundled_folder("dbc") / f"{name.removesuffix('.dbc')}.dbc"))


def can_id_of(message: "Message") -> int:
    """The message's identifier, as a `Frame` holds it."""
    return message.frame_id | (EXTENDED if message.is_extended_frame else 0)
