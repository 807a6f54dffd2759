"""The best moves of a stage from given levels, on or off the grid."""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.blend import blended_run
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load
from swingdesk.solvers.inventory.backward import solve
from swingdesk.solvers.inventory.transitions import IDLE, Transitions, reach_of, share_of
from swingdesk.solvers.problem import ContinuationValue


@inlined
def _choose(
    grids: Transitions, period: int, level: float, buy: float, sell: float, ahead: Floats
) -> tuple[float, float, float]:
    """The best level to go to, the change that takes, and its continuation. Ties stay idle."""
    first, stop = grids.starts[period + 1], grids.starts[period + 2]
    nodes, (low, idle, high) = grids.nodes, reach_of(grids, period, level)
    bottom = last_below(nodes, first, stop, low + grids.tolerance)
    middle = last_below(nodes, first, stop, idle + grids.tolerance)
    top = last_below(nodes, first, stop, high + grids.tolerance)
    best, chosen, later = -np.inf, np.nan, 0.0
    for node, wanted in ((middle, idle), (bottom, low), (top, high)):
        share = share_of(grids, node, wanted)
        target, value = wanted if share else nodes[node], ahead[node - first]
        value += share * (ahead[node - first + (share > 0)] - value)
        worth = value - (target - idle) * (buy if target > idle else sell)
        if share >= 0 and (worth > best or np.isnan(chosen)):
            best, chosen, later = worth, target, value
    inner = -1
    for node in range(bottom + (nodes[bottom] < low), top + (nodes[top] <= high)):
        change = nodes[np.uint64(node)] - idle
        worth = ahead[np.uint64(node - first)] - change * (buy if change > 0 else sell)
        inner, best = node if worth > best else inner, max(worth, best)
    if inner < 0 and np.isnan(chosen):  # rounding has left the nearest level just out of reach
        beyond = min(top + 1, stop - 1)
        inner = beyond if nodes[beyond] - high < low - nodes[top] else top
    if inner >= 0:
        chosen, later = nodes[inner], ahead[inner - first]
    return chosen, chosen - idle, later


@inlined
def _reachable(grids: Transitions, level: float, spans: Ints) -> tuple[int, int]:
    """Widen the `spans` of the later grids to the nodes that a level needs. Returns the last."""
    low, _, high = reach_of(grids, 0, level)
    bottom = top = first = 0
    for grid in range(1, len(spans)):
        first, stop = grids.starts[grid], grids.starts[grid + 1]
        if grid == 1 or low > grids.nodes[first] or high < grids.nodes[stop - 1]:
            bottom = last_below(grids.nodes, first, stop, low)
            top = min(last_below(grids.nodes, first, stop, high) + 1, stop - 1)
        else:
            bottom, top = first, stop - 1
        spans[grid, 0] = min(spans[grid, 0], bottom - first)
        spans[grid, 1] = max(spans[grid, 1], top + 1 - first)
        if grid + 1 < len(spans):
            low = grids.reach[bottom, IDLE] - grids.widest[grid, 0]
            high = grids.reach[top, IDLE] + grids.widest[grid, 1]
    return bottom - first, top + 1 - first


def decide(
    grids: Transitions, buy: Floats, sell: Floats, later: ContinuationValue, levels: Floats
) -> tuple[Floats, Floats, Floats]:
    """From `levels` (paths,): each period's change, the last level and its continuation value.

    `buy`, `sell` and the changes are (paths, periods).
    """
    order = np.argsort(levels, kind="stable") if buy.shape[1] > 1 else np.arange(len(levels))
    return _decide(grids, buy, sell, *later.factored(), levels, order)


@kernel
def _decide(
    grids: Transitions, buy: Floats, sell: Floats, rows: Ints, weights: Floats, table: Floats,
    levels: Floats, order: Ints,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Paths are solved in tiles, on the nodes that they can reach, so their `order` should be that
    of their levels. `rows`, `weights` and `table` are `ContinuationValue.factored`."""
    count, largest = len(grids.widest), 1
    changes, closing, later = np.empty(buy.shape), np.empty(len(buy)), np.empty(len(buy))
    for grid in range(count + 1):
        largest = max(largest, grids.starts[grid + 1] - grids.starts[grid])
    spans, prices = np.empty((count + 1, 2), np.int64), np.zeros((count, 2, LANES))
    tiles = np.zeros((count, largest, LANES))  # by period: the values after it
    own = np.empty(table.shape[1])
    for first in range(0, len(order), LANES):
        paths = order[first : first + LANES]
        for grid in range(count + 1):
            spans[grid, 0], spans[grid, 1] = largest, 0
        for lane, path in enumerate(paths):
            bottom, stop = _reachable(grids, levels[path], spans)
            blended_run(rows, weights, table, path, (bottom, stop), own)
            for node in range(bottom, stop):
                tiles[count - 1, node, lane] = own[node]
            for period in range(count):
                prices[period, 0, lane], prices[period, 1, lane] = (
                    buy[path, period],
                    sell[path, period],
                )
        for period in range(count - 1, 0, -1):
            cost, gain = load(prices, 2 * period * LANES), load(prices, (2 * period + 1) * LANES)
            solve(grids, period, cost, gain, spans, tiles[period], tiles[period - 1])
        for path in paths:
            closing[path] = levels[path]
        for period in range(count):  # the paths in turn, so that the processor can overlap them
            for lane, path in enumerate(paths):
                closing[path], changes[path, period], later[path] = _choose(
                    grids, period, closing[path], buy[path, period], sell[path, period],
                    tiles[period, :, lane],
                )  # fmt: skip
    return changes, closing, later
