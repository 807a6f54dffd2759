"""The moves of a stock from one grid of levels to the next.

From a level I the stock can go anywhere between a lowest and a highest level. Each unit above the
idle level costs `buy`, and each unit below it earns `sell`.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.compiled import inlined, kernel

LOWEST, IDLE, HIGHEST = 0, 1, 2


class Transitions(NamedTuple):
    """The grids around consecutive periods, and the moves between them.

    Period p leads from grid p to grid p + 1. The grids' nodes lie end to end in every array.
    """

    nodes: Floats
    starts: Ints
    """Grid g owns `nodes[starts[g]:starts[g + 1]]`."""
    joined: Flags
    """Whether the levels between a node and the next are allowed."""
    reach: Floats
    """By node: the three levels that it leads to. They are straight between joined nodes."""
    cells: Ints
    """For each of those: the node below it, counted within its grid; −1 if it is not allowed."""
    shares: Floats
    """And how far it lies towards the next node."""
    widest: Floats
    """By period: the largest move down and up."""
    tolerance: float


def between(
    grids: list[Floats], joined: list[Flags], reach: list[Floats], tolerance: float
) -> Transitions:
    """The transitions between `grids`. `reach` is (nodes, 3) for every grid but the last."""
    starts, levels = np.cumsum([0, *map(len, grids)]), np.concatenate(reach)
    found = Transitions(
        np.concatenate(grids),
        starts,
        np.concatenate(joined),
        levels,
        np.empty(levels.shape, np.int64),
        np.empty(levels.shape),
        np.maximum.reduceat(np.diff(levels), starts[:-2]) + 2 * tolerance,
        tolerance,
    )
    _link(found)
    return found


@inlined
def share_of(grids: Transitions, node: int, level: float) -> float:
    """How far a level lies from a node to the next; −1 if it is not allowed."""
    beyond: float = level - grids.nodes[node]
    if abs(beyond) <= grids.tolerance:
        return 0.0
    if beyond < 0 or not grids.joined[node]:
        return -1.0
    return beyond / float(grids.nodes[node + 1] - grids.nodes[node])


@kernel
def _link(grids: Transitions) -> None:
    """Fill `cells` and `shares`, both (nodes, 3): where each move lands on the next grid."""
    for period in range(len(grids.widest)):
        first, stop = grids.starts[period + 1], grids.starts[period + 2]
        for move in range(3):
            below = first
            for node in range(grids.starts[period], first):
                level = grids.reach[node, move]
                while below > first and grids.nodes[below] > level + grids.tolerance:
                    below -= 1
                while below + 1 < stop and grids.nodes[below + 1] <= level + grids.tolerance:
                    below += 1
                grids.shares[node, move] = share = share_of(grids, below, level)
                grids.cells[node, move] = below - first if share >= 0 else -1


@inlined
def reach_of(grids: Transitions, period: int, level: float) -> tuple[float, float, float]:
    """The lowest, the idle and the highest level that an allowed level leads to."""
    first, stop, reach = grids.starts[period], grids.starts[period + 1], grids.reach
    node = last_below(grids.nodes, first, stop, level + grids.tolerance)
    share = max(share_of(grids, node, level), 0.0)
    other = node + (share > 0)
    return (
        reach[node, LOWEST] + share * (reach[other, LOWEST] - reach[node, LOWEST]),
        reach[node, IDLE] + share * (reach[other, IDLE] - reach[node, IDLE]),
        reach[node, HIGHEST] + share * (reach[other, HIGHEST] - reach[node, HIGHEST]),
    )
