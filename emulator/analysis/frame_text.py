"""A frame of the BMU's bus in words, by the DBC file that the run used."""

from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emulator.bus.dbc import bundled_dbc, can_id_of, data_id_of
from emulator.bus.e2e import crc_of
from emulator.bus.frames import Frame
from emulator.errors import InputError
from emulator.files.dbc_file import DbcFile
from emulator.results.kept_inputs import file_sha256, read_inputs

if TYPE_CHECKING:
    from cantools.database.can import Message


class FrameNames:
    def __init__(self, folder: Path) -> None:
        self._folder, self._message_of = folder, cache(self._message)

    def describe(self, frame: Frame) -> dict[str, str]:
        """Give `frame` in candump's form, and `decoded`, which is empty for an unknown identifier."""
        message = self._message_of(frame.can_id)
        decoded = f"{message.name} {self._content(message, frame)}" if message else ""
        return {"frame": frame.as_candump(), "decoded": decoded}

    @cached_property
    def _files(self) -> list[DbcFile]:
        """That of a device profile, unless it has changed since the run."""
        files = []
        for kept in read_inputs(self._folder):
            with suppress(InputError, OSError):
                is_dbc = kept.key == "bench" and kept.name.lower().endswith(".dbc")
                if is_dbc and file_sha256(Path(kept.source)) == kept.sha256:
                    files.append(DbcFile(Path(kept.source)))
        return files

    def _message(self, can_id: int) -> "Message | None":
        for file in (file for file in self._files if file.has_id(can_id)):
            for name in file.senders():
                with suppress(ValueError, InputError):
                    if can_id_of(message := file.message(name)) == can_id:
                        return message
        return next((one for one in bundled_dbc("bmu").messages if can_id_of(one) == can_id), None)

    def _content(self, message: "Message", frame: Frame) -> str:
        from cantools.database.errors import Error

        if frame.length != message.length:
            return f"({frame.length} bytes, not {message.length})"
        try:
            values: Any = message.decode(frame.payload())
        except Error:
            return "(cannot be decoded)"
        doubt = ""
        if message in bundled_dbc("bmu").messages and (data_id := data_id_of(message)) is not None:
            doubt = "" if values.pop("Crc") == crc_of(data_id, frame.data) else " (wrong CRC)"
        shown = (
            f"{name}={value:.7g}" if type(value) is float else f"{name}={value}"
            for name, value in values.items()
        )
        return " ".join(shown) + doubt
