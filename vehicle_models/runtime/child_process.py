"""What another Python process needs in order to import the same modules as this one."""

import os
import sys


def child_environment() -> dict[str, str]:
    """Give this environment, with sys.path as PYTHONPATH. Start the child with -P, so that it adds no folder."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
