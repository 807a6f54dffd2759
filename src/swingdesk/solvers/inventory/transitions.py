"""The moves of a stock from one grid of levels to the next.

From a level I the stock can go anywhere between a lowest and a highest level. Each unit above the
idle level costs `buy`, and each unit below it earns `sell`.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.bisection import last_below, walk_to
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
    """For each of those: the node below it, counted within its grid; −1 if there is none."""
    shares: Floats
    """And how far it lies towards the next node; −1 if it is not allowed."""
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
    at = np.uint64(node)
    beyond: float = level - grids.nodes[at]
    if abs(beyond) <= grids.tolerance:
        return 0.0
    if beyond < 0 or not grids.joined[at]:
        return -1.0
    return beyond / float(grids.nodes[np.uint64(node + 1)] - grids.nodes[at])


@kernel
def _link(grids: Transitions) -> None:
    """Fill `cells` and `shares`, both (nodes, 3): where each move lands on the next grid."""
    for period in range(len(grids.widest)):
        first, stop = grids.starts[period + 1], grids.starts[period + 2]
        for move in range(3):
            below = first
            for node in range(grids.starts[period], first):
                level = grids.reach[node, move]
                below = walk_to(grids.nodes, first, stop, below, level + grids.tolerance)
                grids.shares[node, move] = share_of(grids, below, level)
                under_all = grids.nodes[below] > level + grids.tolerance
                grids.cells[node, move] = below - first - under_all


@inlined
def node_of(grids: Transitions, grid: int, level: float) -> int:
    """The node at or below a level."""
    first, stop = grids.starts[grid], grids.starts[grid + 1]
    return last_below(grids.nodes, first, stop, level + grids.tolerance)


@inlined
def reach_of(grids: Transitions, node: int, level: float) -> tuple[float, float, float]:
    """The lowest, the idle and the highest level that an allowed level at a node leads to."""
    share, reach = max(share_of(grids, node, level), 0.0), grids.reach
    own, other = np.uint64(node), np.uint64(node + (share > 0))
    return (
        reach[own, LOWEST] + share * (reach[other, LOWEST] - reach[own, LOWEST]),
        reach[own, IDLE] + share * (reach[other, IDLE] - reach[own, IDLE]),
        reach[own, HIGHEST] + share * (reach[other, HIGHEST] - reach[own, HIGHEST]),
    )
