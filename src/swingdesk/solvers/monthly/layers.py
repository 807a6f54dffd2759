"""Where the value is kept: over the levels, in one layer for each amount of allowance left.

Layer 0 has neither limit for the rest of the month. Every other layer has one of the two, and the
losses from both are taken to add up. That is close, since a month that uses up one limit seldom
has days left to use up the other, and it needs a tenth of the states of a grid over both.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.blend import blended
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.monthly.months import Months

_MOST_LAYERS = 24  # for each direction
_FEWEST_LAYERS = 4


class Layers(NamedTuple):
    """At one time. A table is by layer, and then by level."""

    levels: Floats
    joined: Flags
    lefts: Floats
    """By direction: rising amounts of allowance left. From the last on, the limit cannot bind."""
    layers: Ints
    """Like `lefts`: the layer of each."""
    counts: Ints
    """By direction: the amounts in use."""

    @property
    def size(self) -> int:
        return len(self.levels) * int(self.counts.sum() - 1)


def layers_at(months: Months, time: int, nodes: tuple[Floats, Flags], refinement: float) -> Layers:
    """Before the period `time`. A month's first has only layer 0, since its allowances are new."""
    month, axes = months.month_of(max(time - 1, 0)), []
    first, stop = months.starts[month : month + 2]
    for rates, cap in zip(months.rates.T, months.caps[month], strict=True):
        ample, least = rates[time:stop].sum(), max(cap - rates[first:time].sum(), 0)
        if not time or least >= ample - months.facility.tolerance:
            axes.append(np.zeros(1))
            continue
        # The value bends where the allowance is a whole number of full moves.
        most, step = min(cap, ample), rates[time:stop].max()
        moves = max(most - least, step) / step
        step *= np.ceil(moves / (_MOST_LAYERS * refinement) - 1e-9)
        step /= np.ceil(_FEWEST_LAYERS * refinement / max(cap / rates.max(), 1) - 1e-9)
        whole = step * np.arange(np.floor(least / step + 1e-9), np.ceil(most / step - 1e-9) + 1)
        axes.append(np.append(whole[whole < ample - 1e-6 * step], ample))
    counts = np.array(list(map(len, axes)))
    lefts, layers = np.zeros((2, counts.max())), np.zeros((2, counts.max()), np.int64)
    for way, (axis, before) in enumerate(zip(axes, (0, counts[0] - 1), strict=True)):
        lefts[way, : len(axis)], layers[way, : len(axis) - 1] = (
            axis,
            before + np.arange(1, len(axis)),
        )
    return Layers(*nodes, lefts, layers, counts)


@inlined
def cell_of(grid: Layers, level: float) -> tuple[int, float]:
    """The node below a level, and how far it lies towards the next."""
    cell = last_below(grid.levels, 0, len(grid.levels), level)
    if cell + 1 == len(grid.levels) or level <= grid.levels[cell]:
        return cell, 0.0
    return cell, (level - grid.levels[cell]) / (grid.levels[cell + 1] - grid.levels[cell])


@inlined
def taps(grid: Layers, way: int, level: float, left: float) -> tuple[int, float, int, float, float]:
    """Where to read one direction's value in the two layers around `left`: each column with its
    share towards the next, and then the second layer's weight.

    Each is read at the level that moving the difference would give. Along that line the limits
    on the month's closing level stay within reach.
    """
    count, size = grid.counts[way], len(grid.levels)
    if left >= grid.lefts[way, count - 1] or count == 1:
        cell, share = cell_of(grid, level)
        return cell, share, cell, share, 0.0
    at = last_below(grid.lefts[way], 0, count - 1, left)
    less, more = left - grid.lefts[way, at], grid.lefts[way, at + 1] - left
    down, up = (less, more) if way else (more, less)
    room = min(
        (level - grid.levels[0]) / max(down, 1e-300), (grid.levels[-1] - level) / max(up, 1e-300)
    )
    shift = (1 - 2 * way) * min(max(room, 0.0), 1.0)  # as far as the grid's levels go
    one, other = level + shift * less, level - shift * more
    (first, first_share), (second, second_share) = cell_of(grid, one), cell_of(grid, other)
    first, second = first + size * grid.layers[way, at], second + size * grid.layers[way, at + 1]
    return first, first_share, second, second_share, less / (less + more)


@inlined
def _read(later: tuple[Ints, Floats, Floats], row: int, column: int, share: float) -> float:
    low = blended(later[0], later[1], later[2], row, column)
    if share < 1e-12:
        return low
    return low + share * (blended(later[0], later[1], later[2], row, column + 1) - low)


@inlined
def value_at(
    grid: Layers,
    later: tuple[Ints, Floats, Floats],
    row: int,
    level: float,
    into: float,
    out: float,
) -> float:
    """A row of a factored table, at a level with these allowances left."""
    cell, share = cell_of(grid, level)
    value = unlimited = _read(later, row, cell, share)
    for way, left in enumerate((into, out)):
        if left < grid.lefts[way, grid.counts[way] - 1] and grid.counts[way] > 1:
            first, first_share, second, second_share, weight = taps(grid, way, level, left)
            low = _read(later, row, first, first_share)
            high = _read(later, row, second, second_share) if abs(weight) > 1e-12 else low
            value += low + weight * (high - low) - unlimited
    return value


@kernel
def values_at(grid: Layers, later: tuple[Ints, Floats, Floats], states: Floats) -> Floats:
    """By row and state, for `states` (rows, states, 3): a level and the two allowances left."""
    found = np.empty(states.shape[:2])
    for row in range(len(states)):
        for at in range(states.shape[1]):
            level, into, out = states[row, at, 0], states[row, at, 1], states[row, at, 2]
            found[row, at] = value_at(grid, later, row, level, into, out)
    return found
