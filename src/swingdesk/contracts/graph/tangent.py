"""A table on the grid, made linear in the volumes so far around a policy's own state.

For each level and count of rights the table keeps its own height, since the value bends
sharply in those. The weights given to its columns depend only on the state.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.contracts.graph.machine import LEVEL, RIGHTS, TAKEN

_SAME = 1e-9  # of a volume


def tangent(
    coordinates: Floats,
    table: Floats,
    members: Ints,
    shares: Floats,
    modes: Floats,
    stencil: float,
    lag: float,
) -> tuple[Floats, Floats]:
    """By row, the height at each of `modes` where no volume is taken, and each tier's slope.

    A slope is a chord between the states nearest to `stencil` on each side. A higher level
    commits to `lag` periods of more volume, so its height is read where that much less is taken.
    """
    changes = (np.diff(coordinates[:, :TAKEN], axis=0) != 0).any(axis=1)
    starts = np.flatnonzero(np.concatenate([[True], changes, [True]]))
    centres = np.einsum("rm,rma->ra", shares, coordinates[members])
    leaders = members[np.arange(len(members)), shares.argmax(axis=1)]
    heights = np.empty((len(table), len(starts) - 1))
    slopes = np.zeros((len(table), coordinates.shape[1]))
    own = starts.searchsorted(leaders, "right") - 1
    _fit(
        coordinates,
        starts,
        np.ascontiguousarray(table),
        centres,
        own,
        stencil,
        lag,
        heights,
        slopes,
    )
    present = coordinates[starts[:-1]]
    apart = np.abs(modes[:, None, LEVEL] - present[:, LEVEL])
    apart += np.abs(modes[:, None, RIGHTS] - present[:, RIGHTS]) * (apart.max() + 1)
    return heights[:, apart.argmin(axis=1)], slopes[:, TAKEN:]


@inlined
def _nearest(
    coordinates: Floats,
    first: int,
    stop: int,
    centre: Floats,
    axis: int,
    side: int,
    stencil: float,
    home: int,
) -> int:
    """The state nearest to `centre`. With a `side`, only on that side of it along `axis`, and
    with the same outer openings as `home`, which is the answer if there is none."""
    best, least = home, np.inf
    for state in range(first, stop):
        allowed, distance = True, 0.0
        for other in range(TAKEN, coordinates.shape[1]):
            place = coordinates[state, other]
            near = _SAME * (abs(place) + abs(centre[other]))
            distance += abs(place - centre[other] - side * stencil * (other == axis)) * (other - 1)
            if side and other == axis:
                allowed &= side * (place - centre[other]) > near
            elif side and other > axis:
                allowed &= abs(place - coordinates[home, other]) <= near
        if allowed and distance < least:
            best, least = state, distance
    return best


@kernel
def _fit(
    coordinates: Floats, starts: Ints, table: Floats, centres: Floats, own: Ints, stencil: float,
    lag: float, heights: Floats, slopes: Floats,
) -> None:  # fmt: skip
    for row in range(len(table)):
        centre, first, stop = centres[row], starts[own[row]], starts[own[row] + 1]
        home = _nearest(coordinates, first, stop, centre, TAKEN, 0, 0.0, first)
        for axis in range(TAKEN, coordinates.shape[1]):
            low = _nearest(coordinates, first, stop, centre, axis, -1, stencil, home)
            high = _nearest(coordinates, first, stop, centre, axis, 1, stencil, home)
            rise = table[row, high] - table[row, low]
            for inner in range(TAKEN, axis):
                rise -= slopes[row, inner] * (coordinates[high, inner] - coordinates[low, inner])
            run = coordinates[high, axis] - coordinates[low, axis]
            if run > _SAME * abs(coordinates[high, axis]):
                slopes[row, axis] = rise / run
        taken = centre[TAKEN]
        for mode in range(len(starts) - 1):
            centre[TAKEN] = taken - lag * (coordinates[starts[mode], LEVEL] - centre[LEVEL])
            state = _nearest(
                coordinates, starts[mode], starts[mode + 1], centre, TAKEN, 0, 0.0, first
            )
            heights[row, mode] = table[row, state]
            for axis in range(TAKEN, coordinates.shape[1]):
                heights[row, mode] -= slopes[row, axis] * coordinates[state, axis]
