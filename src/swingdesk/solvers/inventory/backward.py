"""The value before some periods from that after them, for a value of any shape.

The continuation C is straight between nodes, so the best move is to the lowest, the idle or the
highest level, or to a node between them. Nothing assumes concavity: ratchets, negative
prices and the charges of an upper bound break it.

Rows are solved LANES at a time. A tile holds their values by node, and then by row.
"""

from typing import Any

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.compiled import in_shares, inlined, kernel
from swingdesk.base.simd import (
    LANES,
    add,
    load,
    maximum,
    multiply_add,
    splat,
    store,
    subtract,
    transpose,
)
from swingdesk.solvers.inventory.transitions import HIGHEST, IDLE, LOWEST, Transitions

# A raise fades out over the neighbouring nodes. One that ended abruptly would leave a sharper
# corner for the next period to raise, and over thousands of periods that grows without limit.
_FADE = 0.9


@inlined
def to_tile(table: Floats, first: int, tile: Floats) -> None:
    """Copy the rows of a table from `first` on. The last row stands in for any that it lacks."""
    width = table.shape[1]
    if first + LANES <= len(table) and width >= LANES:
        for column in range(0, width, LANES):
            at = min(column, width - LANES)  # the last square overlaps the one before
            transpose(table, first * width + at, tile, at * LANES)
        return
    for lane in range(LANES):
        for column in range(width):
            tile[column, lane] = table[min(first + lane, len(table) - 1), column]


@inlined
def from_tile(tile: Floats, first: int, table: Floats) -> None:
    width = table.shape[1]
    if first + LANES <= len(table) and width >= LANES:
        for column in range(0, width, LANES):
            at = min(column, width - LANES)
            transpose(tile, at * LANES, table, first * width + at)
        return
    for lane in range(min(LANES, len(table) - first)):
        for column in range(width):
            table[first + lane, column] = tile[column, lane]


@inlined
def read(tile: Floats, cell: int, share: float) -> Any:
    """The values at the `share` of the way from a node to the next."""
    low = load(tile, cell * LANES)
    return multiply_add(splat(share), subtract(load(tile, (cell + (share > 0)) * LANES), low), low)


@inlined
def raise_to(tile: Floats, node: int, values: Any) -> None:
    store(tile, node * LANES, maximum(values, load(tile, node * LANES)))


@inlined
def _move(
    grids: Transitions, period: int, way: int, price: Any, span: Ints, later: Floats, now: Floats,
    suffixes: Floats,
) -> None:  # fmt: skip
    """Raise `now` to the best move from the level `way` to the level `way + 1`, at one `price`.

    Each node reaches a window of the next nodes, which mostly slides upwards. The maximum of
    C(y) − price × y over it comes from two parts: the `suffixes`' maxima below a pivot, and a
    running one above it. So no branch depends on the prices, and a wide window costs no more.
    """
    here, there, at = grids.starts[period], grids.starts[period + 1], np.uint64
    end = HIGHEST if way == IDLE else LOWEST
    running, base, pivot, top = splat(-np.inf), 0, 0, 0
    for node in range(span[0], span[1]):
        own = at(here + node)
        idle, best = grids.reach[own, IDLE], load(now, node * LANES)
        if grids.shares[own, end] > 0:
            ahead = read(later, grids.cells[own, end], grids.shares[own, end])
            best = maximum(multiply_add(splat(idle - grids.reach[own, end]), price, ahead), best)
        first = grids.cells[own, way] + (grids.shares[own, way] != 0)
        stop = grids.cells[own, way + 1] + 1
        if first < stop:
            if first < base or first >= pivot or stop < top:
                running, base, pivot, top = splat(-np.inf), first, stop, stop
                highest = running
                for target in range(stop - 1, first - 1, -1):
                    level, ahead = grids.nodes[at(there + target)], load(later, target * LANES)
                    highest = maximum(multiply_add(splat(-level), price, ahead), highest)
                    store(suffixes, target * LANES, highest)
            while top < stop:
                level, ahead = grids.nodes[at(there + top)], load(later, top * LANES)
                running = maximum(multiply_add(splat(-level), price, ahead), running)
                top += 1
            highest = maximum(load(suffixes, first * LANES), running)
            best = maximum(multiply_add(splat(idle), price, highest), best)
        store(now, node * LANES, best)


@inlined
def solve(
    grids: Transitions, period: int, buy: Any, sell: Any, span: Ints, later: Floats, now: Floats,
    spare: Floats,
) -> None:  # fmt: skip
    """Fill the tile `now` on the period's grid, from the tile `later` on the next.

    `span` holds the first and the stop node to work on. `spare` is a tile to work in.
    """
    for node in range(span[0], span[1]):
        own, best = np.uint64(grids.starts[period] + node), splat(-np.inf)
        if grids.shares[own, IDLE] >= 0:
            best = read(later, grids.cells[own, IDLE], grids.shares[own, IDLE])
        store(now, node * LANES, best)
    _move(grids, period, LOWEST, sell, span, later, now, spare)
    _move(grids, period, IDLE, buy, span, later, now, spare)


@kernel
def _corners(grids: Transitions) -> Floats:
    """Where one of the three levels meets a node of the next grid from between two nodes.

    Over a cell of this grid and one of the next, the allowed moves form polygons on which the value
    is linear. These are their corners off the grid. By corner, in order of time: the period, the
    node before it, the node that is met, how far it lies into its cell, and the change.
    """
    found = [(0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    for period in range(len(grids.widest)):
        here, there, end = grids.starts[period], grids.starts[period + 1], grids.starts[period + 2]
        for node in range(here, there - 1):
            for move in range(3 if grids.joined[node] else 0):
                start, finish = grids.reach[node, move], grids.reach[node + 1, move]
                low, high = min(start, finish), max(start, finish) - grids.tolerance
                for met in range(last_below(grids.nodes, there, end, low), end):
                    if grids.nodes[met] >= high:
                        break
                    if grids.nodes[met] > low + grids.tolerance:
                        share = (grids.nodes[met] - start) / (finish - start)
                        idle = grids.reach[node, IDLE]
                        change = (
                            grids.nodes[met] - idle - share * (grids.reach[node + 1, IDLE] - idle)
                        )
                        found.append(
                            (1.0 * period, 1.0 * (node - here), 1.0 * (met - there), share, change)
                        )
    table = np.empty((len(found), 5))
    for row, corner in enumerate(found):
        for column in range(5):
            table[row, column] = corner[column]
    return table


@inlined
def _lift(corners: Floats, buy: Any, sell: Any, later: Floats, now: Floats, raised: Floats) -> None:
    """Raise the tile `now` until its chords are nowhere below the true value."""
    amount, fade, zero = splat(0.0), splat(_FADE), splat(0.0)
    for node in range(len(raised)):
        store(raised, node * LANES, zero)
    for at in range(len(corners)):
        node, change = int(corners[at, 1]), corners[at, 4]
        ahead = load(later, int(corners[at, 2]) * LANES)
        worth = multiply_add(splat(-change), buy if change > 0 else sell, ahead)
        excess = subtract(worth, read(now, node, corners[at, 3]))
        raise_to(raised, node, excess)
        raise_to(raised, node + 1, excess)
    for node in range(1, len(raised)):
        raise_to(raised, node, multiply_add(fade, load(raised, (node - 1) * LANES), zero))
    for node in range(len(raised) - 1, -1, -1):
        amount = maximum(load(raised, node * LANES), multiply_add(fade, amount, zero))
        store(now, node * LANES, add(load(now, node * LANES), amount))


@kernel
def _roll_back(
    grids: Transitions, corners: Floats, buy: Floats, sell: Floats, closing: Floats, values: Floats
) -> None:
    """Fill `values` (rows, first grid) from `closing` (rows, last grid).

    `buy` and `sell` are (rows, periods).
    """
    count = len(grids.widest)
    spans, largest = np.zeros((count + 1, 2), np.int64), 1
    for grid in range(count + 1):
        spans[grid, 1] = grids.starts[grid + 1] - grids.starts[grid]
        largest = max(largest, spans[grid, 1])
    tiles, prices = np.empty((3, largest, LANES)), np.empty((2, count, LANES))
    for first in range(0, len(values), LANES):
        to_tile(closing, first, tiles[count % 2])
        to_tile(buy, first, prices[0])
        to_tile(sell, first, prices[1])
        stop = len(corners)
        for period in range(count - 1, -1, -1):
            later, now = tiles[(period + 1) % 2], tiles[period % 2]
            cost, gain = load(prices, period * LANES), load(prices, (count + period) * LANES)
            solve(grids, period, cost, gain, spans[period], later, now, tiles[2])
            start = stop
            while start and corners[start - 1, 0] == period:
                start -= 1
            if start < stop:
                _lift(corners[start:stop], cost, gain, later, now, tiles[2, : spans[period, 1]])
            stop = start
        from_tile(tiles[0], first, values)


def step_back(
    grids: Transitions, buy: Floats, sell: Floats, continuation: Floats, *, above: bool = False
) -> Floats:
    """The values on the first grid, from those on the last. Prices are by row and period.

    With `above`, the chords of the result are nowhere below the true value.
    """
    values, corners = np.empty((len(buy), grids.starts[1])), np.empty((0, 5))
    if above:
        corners = _corners(grids)
    tables = [np.ascontiguousarray(table) for table in (buy, sell, continuation)]

    def work(tiles: slice) -> None:
        rows = slice(tiles.start * LANES, tiles.stop * LANES)
        _roll_back(grids, corners, tables[0][rows], tables[1][rows], tables[2][rows], values[rows])

    in_shares(work, -(-len(buy) // LANES), nanoseconds=2.0 * len(buy) * len(grids.reach))
    return values
