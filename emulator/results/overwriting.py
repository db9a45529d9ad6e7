"""--overwrite: the new run or study is written beside the old one, and takes its place once it has a result."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from emulator.errors import InputError
from emulator.files.folders import files_in, move_files, new_folder, numbered_folders, remove_files


@dataclass(frozen=True)
class Overwriting:
    home: Path
    kind: str
    """Either "run" or "study"."""
    own_files: Callable[[Path], list[Path]]
    """Lists what cellrig wrote into such a folder."""

    def begin(self) -> Path:
        """Make the subfolder for the new one."""
        return new_folder(self.home / f"unfinished-{self.kind}")

    def unfinished(self) -> list[Path]:
        """List the subfolders of new ones that came to no result, the latest last."""
        found = numbered_folders(self.home / f"unfinished-{self.kind}")
        return [folder for folder in found if self.own_files(folder)]

    def give_up(self, new: Path) -> None:
        try:
            new.rmdir()
        except OSError:
            said = f"The new {self.kind} has no result, so the old one stays. The new one is in {new}."
            logging.getLogger("cellrig").info(said)

    def take_place(self, new: Path) -> None:
        """Move the old one aside and the new one up. If a file cannot be moved, all are put back."""
        earlier = [self.home, *(folder for folder in self.unfinished() if folder != new)]
        try:
            with ExitStack() as undo:
                for folder in earlier:
                    aside = new_folder(self.home / f"overwritten-{self.kind}")
                    move_files(folder, self.own_files(folder), aside, undo)
                move_files(new, files_in(new), self.home, undo)
                undo.pop_all()
        except OSError as error:
            raise InputError(
                f"{error.filename}: cannot be replaced: {error.strerror}. Is it open in a program? "
                f"The old {self.kind} stays, and the new one is in {new}."
            ) from None
        finally:
            self._tidy([*earlier[1:], new, *self._overwritten()])

    def delete_overwritten(self) -> None:
        for folder in self._overwritten():
            remove_files(folder, self.own_files(folder))
        self._tidy(self._overwritten())

    def tell_of_overwritten(self) -> None:
        for folder in self._overwritten()[:1]:
            said = (
                f"As this {self.kind} did not come to its end, the one that it overwrote is kept in {folder}."
            )
            logging.getLogger("cellrig").info(said)

    def _overwritten(self) -> list[Path]:
        return numbered_folders(self.home / f"overwritten-{self.kind}")

    @staticmethod
    def _tidy(folders: list[Path]) -> None:
        for folder in folders:
            with suppress(OSError):
                folder.rmdir()
