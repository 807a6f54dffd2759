"""One period's moves under monthly limits: from every grid state, or from each path's own.

A move is counted from the level that standing idle would give, after any decay.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load, maximum, multiply_add, splat, store, subtract
from swingdesk.solvers.inventory.backward import from_tile, read, to_tile
from swingdesk.solvers.inventory.transitions import (
    HIGHEST,
    IDLE,
    LOWEST,
    Transitions,
    node_of,
    reach_of,
    share_of,
)
from swingdesk.solvers.monthly.layers import Layers, taps, value_at
from swingdesk.solvers.monthly.months import EMPTY_TO, FILL_TO, HIGH, LOW, NEED_IN, NEED_OUT

# Some grid states have too little allowance to meet the limits on the level. No path gets there,
# but they are read next to states that paths do reach. They buy what they lack at this share of
# the price, which is about what an allowance is worth, so that the tables do not bend there.
_SHORTFALL_PRICE = 0.04


class Arcs(NamedTuple):
    """The moves from all grid states. State s has the arcs `starts[s]:starts[s + 1]`."""

    starts: Ints
    columns: Ints
    """By arc: the two of `layers.taps`."""
    numbers: Floats
    """By arc: their two shares, the second's weight, and the change."""
    lacks: Floats
    """By state: the allowance that it lacks."""


@inlined
def _targets(grids: Transitions, level: float, low: float, high: float, found: Floats) -> int:
    """List the allowed levels worth trying from `low` to `high`, staying put first. Returns their
    number."""
    first, stop, near, count = grids.starts[1], grids.starts[2], grids.tolerance, 0
    for at, target in enumerate((min(max(level, low), high), low, high)):
        node = last_below(grids.nodes, first, stop, target + near)
        share = share_of(grids, node, target)
        if share >= 0 and (not at or abs(target - level) > near) and low <= high + near:
            found[count], count = target if share else grids.nodes[node], count + 1
    for node in range(last_below(grids.nodes, first, stop, low), stop):
        target = grids.nodes[node]
        if target >= high - near:
            break
        if target > low + near and abs(target - level) > near:
            found[count], count = target, count + 1
    return count


@inlined
def _affordable(corridor: Floats, level: float, into: float, out: float) -> tuple[float, float]:
    """The lowest and the highest next level that leave enough of both allowances."""
    spare_in, spare_out = into - corridor[NEED_IN], out - corridor[NEED_OUT]
    return (
        max(corridor[FILL_TO] - spare_in, level - spare_out),
        min(corridor[EMPTY_TO] + spare_out, level + spare_in),
    )


@kernel
def arcs_of(grids: Transitions, after: Layers, corridor: Floats, lefts: Floats) -> Arcs:
    """From each level in each layer. `lefts` (layers, 2) has at most one finite allowance a row."""
    size, targets = grids.starts[1], np.empty(len(after.levels) + 3)
    most = 0
    for node in range(size):
        low, high = grids.reach[node, LOWEST], grids.reach[node, HIGHEST]
        most += _targets(grids, grids.reach[node, IDLE], low, high, targets) + 3
    starts, arc = np.zeros(len(lefts) * size + 1, np.int64), 0
    columns, numbers = np.empty((most * len(lefts), 2), np.int64), np.empty((most * len(lefts), 4))
    lacks = np.empty(len(lefts) * size)
    for layer in range(len(lefts)):
        way = int(lefts[layer, 1] < np.inf)
        for node in range(size):
            level, low, high = (
                grids.reach[node, IDLE],
                grids.reach[node, LOWEST],
                grids.reach[node, HIGHEST],
            )
            into = max(lefts[layer, 0], corridor[NEED_IN] + max(corridor[FILL_TO] - level, 0.0))
            out = max(lefts[layer, 1], corridor[NEED_OUT] + max(level - corridor[EMPTY_TO], 0.0))
            least, highest = _affordable(corridor, level, into, out)
            count = _targets(grids, level, max(low, least), min(high, highest), targets)
            count = count or _targets(grids, level, low, high, targets)
            for target in targets[:count]:
                left = (out if way else into) - max((1 - 2 * way) * (target - level), 0.0)
                found = taps(after, way, target, max(left, 0.0))
                columns[arc, 0], numbers[arc, 0], columns[arc, 1], numbers[arc, 1] = found[:4]
                numbers[arc, 2], numbers[arc, 3], arc = found[4], target - level, arc + 1
            lacking = (out if way else into) - lefts[layer, way]
            lacks[layer * size + node] = lacking if lacking > 0 else 0.0
            starts[layer * size + node + 1] = arc
    return Arcs(starts, columns[:arc], numbers[:arc], lacks)


@kernel
def step_back(arcs: Arcs, prices: Floats, later: Floats, values: Floats) -> None:
    """Fill `values` (rows, states). `prices` (rows, 2) are `Facility.unit_prices`."""
    ahead, now = np.empty((later.shape[1], LANES)), np.empty((values.shape[1], LANES))
    own, numbers, zero = np.empty((2, LANES)), arcs.numbers, splat(0.0)
    for first in range(0, len(values), LANES):
        to_tile(later, first, ahead)
        to_tile(prices, first, own)
        buy, sell = load(own, 0), load(own, LANES)
        size = maximum(buy, subtract(zero, buy))
        for state in range(values.shape[1]):
            best = splat(-np.inf)
            for arc in range(np.uint64(arcs.starts[state]), np.uint64(arcs.starts[state + 1])):
                low = read(ahead, arcs.columns[arc, 0], numbers[arc, 0])
                high = read(ahead, arcs.columns[arc, 1], numbers[arc, 1])
                worth = multiply_add(splat(numbers[arc, 2]), subtract(high, low), low)
                worth = multiply_add(
                    splat(-numbers[arc, 3]), buy if numbers[arc, 3] > 0 else sell, worth
                )
                best = maximum(worth, best)
            store(
                now,
                state * LANES,
                multiply_add(splat(-_SHORTFALL_PRICE * arcs.lacks[state]), size, best),
            )
        from_tile(now, first, values)


@kernel
def step_forward(
    grids: Transitions, after: Layers, corridor: Floats, prices: Floats,
    later: tuple[Ints, Floats, Floats], states: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """By row: the best level to go to, and its continuation value.

    `corridor` is its row after the period, and `states` (rows, 3) has the level and the allowances.
    """
    chosen, values = np.empty(len(states)), np.empty(len(states))
    targets = np.empty(len(after.levels) + 3)
    for row in range(len(states)):
        held, into, out = states[row, 0], states[row, 1], states[row, 2]
        low, level, high = reach_of(grids, node_of(grids, 0, held), held)
        least, most = _affordable(corridor, level, into, out)
        low, high = max(low, least, corridor[LOW]), min(high, most, corridor[HIGH])
        count, best = _targets(grids, level, low, high, targets), -np.inf
        if not count:  # rounding has closed the range, around the move that the corridor forces
            targets[0], count = min(max(level, corridor[LOW]), corridor[HIGH]), 1
        for at in range(count):
            change = targets[at] - level
            value = value_at(
                after, later, row, targets[at], into - max(change, 0.0), out + min(change, 0.0)
            )
            worth = value - change * prices[row, int(change < 0)]
            if worth > best or not at:
                best, chosen[row], values[row] = worth, targets[at], value
    return chosen, values
