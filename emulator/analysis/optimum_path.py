"""The way that the optimum takes through the SOC window, traced back from the end of its search."""

import numpy as np

from vehicle_models.records import Floats


def spent_along_ah(prices_g_ah: Floats, least_g: Floats, added_g: Floats, end_ah: float) -> Floats:
    """Give the charge that is spent by the start of the first stretch, and by the end of each.

    Args:
        least_g: A row for each stretch: the value function by price at its start.
        added_g: Likewise: the sum of the cheapest choices of its ticks.
        end_ah: What is spent in all.
    """
    # A slope over price is a charge. It falls as the price rises, and np.interp wants it rising.
    before_ah, during_ah = (np.diff(one)[:, ::-1] / np.diff(prices_g_ah)[::-1] for one in (least_g, added_g))
    after_ah = np.maximum.accumulate(before_ah + during_ah, axis=1)
    spent_ah = [end_ah]
    for before, after in zip(before_ah[::-1], after_ah[::-1], strict=True):
        spent_ah.append(float(np.interp(spent_ah[-1], after, before)))
    return np.array(spent_ah[::-1])
