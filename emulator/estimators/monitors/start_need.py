"""The pulse that stands for a start, for a battery of any size."""

from vehicle_models.electrical.start_needs import StartNeed

_TRUCK_CELLS = 12
_TRUCK_CAPACITY_AH = 225.0
_NEAR_K = 5.0
"""Within this of Andersson's two temperatures the pulse is exactly its own, whichever thermometer is read."""


def start_need(cells: int, capacity_ah: float) -> StartNeed:
    """A 24 V pack must start a truck. Any other battery gets that pulse in proportion to its size."""
    coldest_c, warmest_c = StartNeed().temperature_c
    truck = StartNeed(temperature_c=[coldest_c + _NEAR_K, warmest_c - _NEAR_K])
    if cells == _TRUCK_CELLS:
        return truck
    return StartNeed(
        temperature_c=truck.temperature_c,
        current_a=[current_a * capacity_ah / _TRUCK_CAPACITY_AH for current_a in truck.current_a],
        early_floor_v=[floor_v * cells / _TRUCK_CELLS for floor_v in truck.early_floor_v],
        late_floor_v=[floor_v * cells / _TRUCK_CELLS for floor_v in truck.late_floor_v],
    )
