"""Finding a number's place in a sorted grid, from within a kernel."""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined


@inlined
def last_below(grid: Floats, first: int, stop: int, level: float) -> int:
    """The last point of `grid[first:stop]` that is not above `level`, or else the first."""
    count = stop - first
    while count > 1:  # without a branch on the data, which could not be predicted
        half = count >> 1
        first += half * int(grid[np.uint64(first + half)] <= level)
        count -= half
    return first


@inlined
def walk_to(grid: Floats, first: int, stop: int, near: int, level: float) -> int:
    """`last_below`, for a point that is known to be `near` the answer."""
    at = max(near, first)
    while at > first and grid[np.uint64(at)] > level:
        at -= 1
    while at + 1 < stop and grid[np.uint64(at + 1)] <= level:
        at += 1
    return at
