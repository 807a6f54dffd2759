"""A stage's best schedule for known prices, with no grid of levels.

Let V be the value after a period, concave and piecewise linear in the level. The period can store
up to a at `buy` a unit, or take out up to b at `sell` a unit. The value before it then has the
segments of V and two more, (a, slope `buy`) and (b, slope `sell`), in the order of their slopes.
The best move stores up to the level where the slope of V falls under `buy`, or takes out down to
the level where it reaches `sell`.

At a negative price `sell` can exceed `buy`, and the period's cash is convex in its move. Its chord
then stands in for it, which overrates the value. A traced schedule always has its true cash.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import (
    LANES,
    add,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    store,
    subtract,
)

# The columns of a table of periods. FORCED is a move that was nominated already. LOWEST and
# HIGHEST limit the level before the period. A unit in buys BOUGHT, and a unit out sells SOLD.
MOST_IN, MOST_OUT, FORCED, INFLOW, SPILLS, LOWEST, HIGHEST, HIGHEST_AFTER = range(8)
EXPOSURE, BOUGHT, COST_IN, SOLD, COST_OUT, COLUMNS = range(8, 14)

# The rows of a traced outcome.
CASH, TAKEN, CLOSING = range(3)

_at = np.uint64  # an index that cannot be negative spares the test for wrapping round


class Work(NamedTuple):
    """A row's prices, and room for its concave function."""

    buy: Floats
    """By period: what a unit stored costs, discounted."""
    sell: Floats
    slopes: Floats
    """The function's segments lie in the middle of this and of `lengths`, and grow both ways."""
    lengths: Floats
    targets: Floats
    """By period: the level up to which it stores, and that down to which it takes out."""


@kernel
def work_for(periods: int, points: int) -> Work:
    room = 3 * periods + points + 4
    buy, sell, targets = np.empty(periods), np.empty(periods), np.empty((periods, 2))
    return Work(buy, sell, np.empty(room), np.empty(room), targets)


@inlined
def set_prices(work: Work, periods: Floats, prices: Floats) -> float:
    """Fill `buy` and `sell`, and return the widest spread between them."""
    cheapest, dearest = np.inf, -np.inf
    for t in range(len(periods)):
        price, exposure = prices[t], periods[t, EXPOSURE]
        work.buy[t] = buy = (price * periods[t, BOUGHT] + periods[t, COST_IN]) * exposure
        work.sell[t] = sell = (price * periods[t, SOLD] - periods[t, COST_OUT]) * exposure
        cheapest, dearest = min(cheapest, buy), max(dearest, sell)
    return abs(dearest - cheapest) if len(periods) else 0.0  # a stage can choose nothing


@inlined
def _envelope(work: Work, head: int, levels: Floats, values: Floats) -> int:
    """Write the least concave function above some points from `head` on. Returns its end."""
    tail = head
    for point in range(1, len(levels)):
        length, rise = levels[point] - levels[point - 1], values[point] - values[point - 1]
        if length <= 0:
            continue
        while tail > head and work.slopes[_at(tail - 1)] * length <= rise:
            tail -= 1
            length += work.lengths[_at(tail)]
            rise += work.lengths[_at(tail)] * work.slopes[_at(tail)]
        work.slopes[_at(tail)], work.lengths[_at(tail)] = rise / length, length
        tail += 1
    return tail


@inlined
def solve(
    work: Work, periods: Floats, toll: float, levels: Floats, values: Floats
) -> tuple[int, int, float, float]:
    """Fill the `targets`, for closing `values` at rising `levels` and a `toll` on each unit out.

    The opening value is left in `work`. Returns the span of its segments, its lowest level, and
    the value there.
    """
    slopes, lengths, head = work.slopes, work.lengths, len(periods) + 1
    tail = _envelope(work, head, levels, values)
    start, stop, value = levels[0], levels[-1], values[0]
    for t in range(len(periods) - 1, -1, -1):
        row = np.uint64(t)
        most_in, most_out = periods[row, MOST_IN], periods[row, MOST_OUT]
        forced, buy, sell = periods[row, FORCED], work.buy[row], work.sell[row] - toll
        shift = forced + periods[row, INFLOW]
        if periods[row, SPILLS]:  # so more is never worse, and any level above the limit will do
            while tail > head and slopes[_at(tail - 1)] <= 0:
                tail -= 1
                stop -= lengths[_at(tail)]
            top = max(periods[row, HIGHEST] + shift + most_in, stop)
            slopes[_at(tail)], lengths[_at(tail)] = 0.0, top - stop
            tail, stop = tail + 1, top
        value -= buy * most_in + forced * (buy if forced > 0 else sell)
        if sell > buy:
            buy = sell = buy + (sell - buy) * most_out / max(most_in + most_out, 1e-300)

        at, target = head, start
        while at < tail and slopes[_at(at)] > buy:
            slopes[_at(at - 1)], lengths[_at(at - 1)] = slopes[_at(at)], lengths[_at(at)]
            target += lengths[_at(at)]
            at += 1
        slopes[_at(at - 1)], lengths[_at(at - 1)], work.targets[row, 0] = buy, most_in, target
        at, target = tail, stop
        while slopes[_at(at - 1)] < sell:  # the segment just put in ends this search
            slopes[_at(at)], lengths[_at(at)] = slopes[_at(at - 1)], lengths[_at(at - 1)]
            target -= lengths[_at(at)]
            at -= 1
        slopes[_at(at)], lengths[_at(at)], work.targets[row, 1] = sell, most_out, target
        head, tail = head - 1, tail + 1
        start, stop = start - most_in - shift, stop + most_out - shift

        excess = periods[row, LOWEST] - start
        if excess > 0:
            while lengths[_at(head)] <= excess and head + 1 < tail:
                excess -= lengths[_at(head)]
                value += lengths[_at(head)] * slopes[_at(head)]
                head += 1
            lengths[_at(head)] = max(lengths[_at(head)] - excess, 0.0)
            start, value = periods[row, LOWEST], value + excess * slopes[_at(head)]
        excess = stop - periods[row, HIGHEST]
        if excess > 0:
            while lengths[_at(tail - 1)] <= excess and head + 1 < tail:
                tail -= 1
                excess -= lengths[_at(tail)]
            lengths[_at(tail - 1)] = max(lengths[_at(tail - 1)] - excess, 0.0)
            stop = periods[row, HIGHEST]
    return head, tail, start, value


@inlined
def trace(work: Work, periods: Floats, openings: Floats, outcomes: Floats, moves: Floats) -> None:
    """Follow the `targets` from each of `openings`, whose number is a multiple of LANES.

    `outcomes` is (3, openings). `moves` (periods, LANES) gets those of the last LANES openings.
    """
    zero, count = splat(0.0), len(openings)
    for first in range(0, count, LANES):
        level, cash, taken = load(openings, first), zero, zero
        for t in range(len(periods)):
            forced = splat(periods[t, FORCED])
            idle = add(level, splat(periods[t, FORCED] + periods[t, INFLOW]))
            wanted = minimum(maximum(idle, splat(work.targets[t, 0])), splat(work.targets[t, 1]))
            move = maximum(subtract(wanted, idle), splat(-periods[t, MOST_OUT]))
            move = minimum(move, splat(periods[t, MOST_IN]))
            level = minimum(add(idle, move), splat(periods[t, HIGHEST_AFTER]))
            move = add(move, forced)
            out = maximum(subtract(zero, move), zero)
            cash = multiply_add(out, splat(work.sell[t] - work.buy[t]), cash)
            cash, taken = multiply_add(move, splat(-work.buy[t]), cash), add(taken, out)
            store(moves, t * LANES, move)
        store(outcomes, CASH * count + first, cash)
        store(outcomes, TAKEN * count + first, taken)
        store(outcomes, CLOSING * count + first, level)
