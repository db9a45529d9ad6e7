"""What only a process that is cellrig's own may do to start and end sooner."""

import atexit
import gc
import sys
from typing import Any


class _NoMdfForPythonCan:
    """python-can imports asammdf, and with it pandas: a second and 150 MB, for a reader that we do not use."""

    def find_spec(self, name: str, *_: Any) -> None:
        if (
            name == "asammdf"
            and "can.io.mf4" in sys.modules
            and not hasattr(sys.modules["can.io.mf4"], "MF4Reader")
        ):
            raise ModuleNotFoundError(name=name)


def take_shortcuts() -> None:
    sys.meta_path.insert(0, _NoMdfForPythonCan())
    # Numba leaves so many objects that a last collection at exit takes a third of a second.
    atexit.register(gc.freeze)
