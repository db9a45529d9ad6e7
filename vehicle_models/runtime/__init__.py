"""All use of Numba and of its internals. No other module imports it."""

from vehicle_models.runtime.dispatch import compiled, inlinable, outlined, seldom, uncompiled
from vehicle_models.runtime.kinds import remember_kinds

remember_kinds()

__all__ = ["compiled", "inlinable", "outlined", "seldom", "uncompiled"]
