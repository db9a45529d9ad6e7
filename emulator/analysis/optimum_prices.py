"""Dynamic programming for a store of charge, with the value function kept by price and not on a grid of SOC.

For each price p, `least_g` holds the least of (fuel so far + p × charge spent so far) over all ways of getting
here. A tick adds its cheapest choice at that price. The window then cuts off the ways that have spent too much
or too little. Each step can only understate the cost, so the result is a bound however coarse the prices are.
"""

from vehicle_models.records import Floats
from vehicle_models.runtime import compiled


@compiled
def offer(cheapest_g: Floats, prices_g_ah: Floats, fuel_g: float, spent_ah: float) -> None:
    """One more choice for this tick."""
    for index in range(len(prices_g_ah)):
        cheapest_g[index] = min(cheapest_g[index], fuel_g + prices_g_ah[index] * spent_ah)


@compiled
def end_tick(
    least_g: Floats, cheapest_g: Floats, prices_g_ah: Floats, least_ah: float, most_ah: float
) -> None:
    """The slope of `least_g` over price is the charge spent, which must stay from `least_ah` to `most_ah`."""
    for index in range(len(prices_g_ah)):
        least_g[index] += cheapest_g[index]
    for index in range(1, len(prices_g_ah)):
        floor_g = least_g[index - 1] + (prices_g_ah[index] - prices_g_ah[index - 1]) * least_ah
        least_g[index] = max(least_g[index], floor_g)
    for index in range(len(prices_g_ah) - 1, 0, -1):
        floor_g = least_g[index] - (prices_g_ah[index] - prices_g_ah[index - 1]) * most_ah
        least_g[index - 1] = max(least_g[index - 1], floor_g)
