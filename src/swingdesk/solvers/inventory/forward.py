"""The best moves of a stage from given levels, on or off the grid."""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below, walk_to
from swingdesk.base.blend import blended_run
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load
from swingdesk.solvers.inventory.backward import solve
from swingdesk.solvers.inventory.transitions import (
    HIGHEST,
    IDLE,
    LOWEST,
    Transitions,
    node_of,
    reach_of,
    share_of,
)
from swingdesk.solvers.problem import ContinuationValue


@inlined
def _landing(grids: Transitions, period: int, node: int, move: int, level: float) -> int:
    """The next grid's node below the `level` that a move leads to, from at or just above a node."""
    first, stop = grids.starts[period + 1], grids.starts[period + 2]
    near = first + grids.cells[np.uint64(node), move]
    return walk_to(grids.nodes, first, stop, near, level + grids.tolerance)


@inlined
def _choose(
    grids: Transitions, period: int, node: int, level: float, buy: float, sell: float, ahead: Floats
) -> tuple[int, float, float, float]:
    """The best level to go to, after its node; the change that takes, and its continuation.

    Ties stay idle.
    """
    first, stop, at = grids.starts[period + 1], grids.starts[period + 2], np.uint64
    nodes, (low, idle, high) = grids.nodes, reach_of(grids, node, level)
    bottom = _landing(grids, period, node, LOWEST, low)
    middle = _landing(grids, period, node, IDLE, idle)
    top = _landing(grids, period, node, HIGHEST, high)
    best, cell, chosen, later = -np.inf, -1, np.nan, 0.0
    for below, wanted in ((middle, idle), (bottom, low), (top, high)):
        share = share_of(grids, below, wanted)
        target, value = wanted if share else nodes[at(below)], ahead[at(below - first)]
        value += share * (ahead[at(below - first + (share > 0))] - value)
        worth = value - (target - idle) * (buy if target > idle else sell)
        if (share >= 0) & ((worth > best) | (cell < 0)):
            best, cell, chosen, later = worth, below, target, value
    inner = -1
    for target in range(bottom + (nodes[at(bottom)] < low), top + (nodes[at(top)] <= high)):
        change = nodes[at(target)] - idle
        worth = ahead[at(target - first)] - change * (buy if change > 0 else sell)
        inner, best = target if worth > best else inner, max(worth, best)
    if inner < 0 and cell < 0:  # rounding has left the nearest level just out of reach
        beyond = min(top + 1, stop - 1)
        inner = beyond if nodes[beyond] - high < low - nodes[top] else top
    if inner >= 0:
        cell, chosen, later = inner, nodes[at(inner)], ahead[at(inner - first)]
    return cell, chosen, chosen - idle, later


@inlined
def _reachable(grids: Transitions, node: int, level: float, spans: Ints) -> tuple[int, int]:
    """Widen the `spans` of the later grids to the nodes that a level needs. Returns the last."""
    low, _, high = reach_of(grids, node, level)
    bottom, top = _landing(grids, 0, node, LOWEST, low), _landing(grids, 0, node, HIGHEST, high)
    first = 0
    for grid in range(1, len(spans)):
        first, stop = grids.starts[grid], grids.starts[grid + 1]
        if grid > 1:
            low = grids.reach[bottom, IDLE] - grids.widest[grid - 1, 0]
            high = grids.reach[top, IDLE] + grids.widest[grid - 1, 1]
            bottom, top = first, stop - 1
            if low > grids.nodes[bottom] or high < grids.nodes[top]:
                bottom = last_below(grids.nodes, first, stop, low)
                top = last_below(grids.nodes, first, stop, high)
        top = min(top + 1, stop - 1)
        spans[grid, 0] = min(spans[grid, 0], bottom - first)
        spans[grid, 1] = max(spans[grid, 1], top + 1 - first)
    return bottom - first, top + 1 - first


def decide(
    grids: Transitions, buy: Floats, sell: Floats, later: ContinuationValue, levels: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """From `levels` (paths,): each period's change, their cash, the last level and its
    continuation value.

    `buy`, `sell` and the changes are (paths, periods).
    """
    order = np.argsort(levels, kind="stable") if buy.shape[1] > 1 else np.arange(len(levels))
    return _decide(grids, buy, sell, *later.factored(), levels, order)


@kernel
def _decide(
    grids: Transitions, buy: Floats, sell: Floats, rows: Ints, weights: Floats, table: Floats,
    levels: Floats, order: Ints,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    """Paths are solved in tiles, on the nodes that they can reach, so their `order` should be that
    of their levels. `rows`, `weights` and `table` are `ContinuationValue.factored`."""
    count, largest, at = len(grids.widest), 1, np.uint64
    changes, cash, later = np.empty(buy.shape), np.zeros(len(buy)), np.empty(len(buy))
    for grid in range(count + 1):
        largest = max(largest, grids.starts[grid + 1] - grids.starts[grid])
    spans, prices = np.empty((count + 1, 2), np.int64), np.zeros((count, 2, LANES))
    tiles = np.zeros((count + 1, largest, LANES))  # by period the values after it, then a spare
    own, nodes, closing = np.empty(table.shape[1]), np.empty(LANES, np.int64), levels.copy()
    for first in range(0, len(order), LANES):
        lanes = min(LANES, len(order) - first)
        for grid in range(count + 1):
            spans[grid, 0], spans[grid, 1] = largest, 0
        for lane in range(lanes):  # the paths in turn, so that the processor can overlap them
            nodes[lane] = node_of(grids, 0, levels[at(order[first + lane])])
        for lane in range(lanes):
            path = at(order[first + lane])
            bottom, stop = _reachable(grids, nodes[lane], levels[path], spans)
            blended_run(rows, weights, table, order[first + lane], (bottom, stop), own)
            for node in range(bottom, stop):
                tiles[count - 1, at(node), lane] = own[at(node)]
            for period in range(count):
                prices[period, 0, lane] = buy[path, period]
                prices[period, 1, lane] = sell[path, period]
        for period in range(count - 1, 0, -1):
            cost, gain = load(prices, 2 * period * LANES), load(prices, (2 * period + 1) * LANES)
            after, now = tiles[period], tiles[period - 1]
            solve(grids, period, cost, gain, spans[period], after, now, tiles[count])
        for period in range(count):
            for lane in range(lanes):
                path = at(order[first + lane])
                paid, earned = prices[period, 0, lane], prices[period, 1, lane]
                nodes[lane], closing[path], change, later[path] = _choose(
                    grids, period, nodes[lane], closing[path], paid, earned, tiles[period, :, lane]
                )
                changes[path, period] = change
                cash[path] -= change * (paid if change > 0 else earned)
    return changes, cash, closing, later
