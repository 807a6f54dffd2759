"""The coarse grid of `allowances.py`, and how its tables are read between the points.

It has an axis for what is left of each allowance: energy, starts and running periods, in that
order. What the minimum up time still forces counts as used, and a start counts as used only when
its run ends. All modes are then worth about the same at any one point. An allowance without a limit
has one point. A table is by point, and then by mode.
"""

import math
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES, load, multiply_add, splat, store
from swingdesk.solvers.commitment.energy_grid import Factored, gather
from swingdesk.solvers.commitment.modes import Machine
from swingdesk.solvers.commitment.recursion import Amounts
from swingdesk.solvers.commitment.unit import most_starts

_CELLS = 23, 8, 4  # along each axis, for one, two and three allowances
_SHORTEST_BLOCK = 4  # periods
_FIRST_CELL = 0.5  # of the mean cell, unless that is more than a day uses


class AllowanceGrid(NamedTuple):
    axes: Floats
    """(3, points of the longest)."""
    counts: tuple[int, int, int]
    """The points of each axis: one, or at least three."""
    block: int
    """The periods in which a plant uses about the narrowest cell at most."""
    uses: Amounts
    """In a block: the most energy, one start, and the most periods."""


def allowance_grid(machine: Machine, left: Floats, day: int, refinement: float) -> AllowanceGrid:
    """For the allowances `left` as delivery begins, and so many periods a `day`."""
    limited = np.flatnonzero(np.isfinite(left))
    cells = max(round(_CELLS[len(limited) - 1] * refinement ** (1 / len(limited))), 2)

    def used_in(periods: int) -> Floats:
        return np.array([periods * machine.high, min(most_starts(machine, periods), 2), periods])

    # A start commits a whole run at once, so no cell may be narrower than that.
    run = machine.up * (1 if left[2] < math.inf else machine.low / machine.high)
    shortest = max(math.ceil(run), _SHORTEST_BLOCK)
    wanted = np.clip(_FIRST_CELL * left / cells, used_in(shortest), used_in(max(day, shortest)))
    block = max(n for n in range(shortest, max(day, shortest) + 1) if (used_in(n) <= wanted).all())
    axes = [_axis(left[0], wanted[0], cells), np.zeros(1), _axis(left[2], wanted[2], cells)]
    if left[1] < math.inf:  # the last run is worth far more than the others, so it has its own cell
        axes[1] = np.append(0.0, 1 + _axis(left[1] - 1, 1.0, cells))
    counts = len(axes[0]), len(axes[1]), len(axes[2])
    table = np.array([np.pad(axis, (0, max(counts) - len(axis))) for axis in axes])
    return AllowanceGrid(table, counts, block, (block * machine.high, 1.0, float(block)))


def _axis(most: float, first: float, cells: int) -> Floats:
    """Cells that widen evenly from the `first`, since the value bends most where little is left."""
    if most == math.inf:
        return np.zeros(1)
    # A parabola would overshoot if a cell were over three times as wide as the one before.
    most, first = max(most, 2 * first), max(first, most / cells**2)
    cells = min(int(most // first), cells)
    steps, widening = np.arange(cells + 1.0), (most - first * cells) / (cells * (cells - 1))
    return np.asarray(first * steps + widening * steps * (steps - 1))


class Reader(NamedTuple):
    """Work space for `read_at`."""

    values: Floats
    """(1, modes rounded up to whole vectors): what was read last."""
    rows: Floats
    """As `values`, for each point that has been gathered."""
    paths: Ints
    """By point: the path that its row belongs to."""
    weights: Floats
    """By axis, for the value or the slope, and by point of the parabola."""


@kernel
def reader_for(grid: AllowanceGrid, modes: int) -> Reader:
    points, pitch = grid.counts[0] * grid.counts[1] * grid.counts[2], -(-modes // LANES) * LANES
    rows, paths = np.zeros((points, pitch)), np.full(points, -1)
    return Reader(np.zeros((1, pitch)), rows, paths, np.zeros((3, 2, 3)))


@inlined
def _parabola(grid: AllowanceGrid, at: int, left: float, weights: Floats) -> int:
    """Fill an axis's `weights` for the three nearest points, and return the first of them."""
    count, axis = grid.counts[at], grid.axes[at]
    if count == 1:
        weights[at, 0, 0] = 1.0
        return 0
    left = min(max(left, 0.0), axis[count - 1])
    cell = last_below(axis, 0, count - 1, left)
    lowest = int(at == 1 and left >= 1)  # the last run's cell is left out
    first = min(max(cell - int(2 * left < axis[cell] + axis[cell + 1]), lowest), count - 3)
    for own, one, other in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):  # Lagrange's polynomials
        x, a, b = axis[first + own], axis[first + one], axis[first + other]
        scale = 1 / ((x - a) * (x - b))
        weights[at, 0, own] = scale * (left - a) * (left - b)
        weights[at, 1, own] = scale * (2 * left - a - b)
    return int(first)


@inlined
def read_at(
    machine: Machine, grid: AllowanceGrid, table: Factored, path: int, left: Amounts, reader: Reader
) -> Amounts:
    """Fill `reader.values` with a path's value in each mode, with these allowances `left`.

    Returns what one more of each is worth to a running plant.
    """
    (values, rows, paths, weights), counts = reader, grid.counts
    modes, pitch = machine.up + machine.off, values.shape[1]
    energies = _parabola(grid, 0, left[0], weights)
    starts, hours = _parabola(grid, 1, left[1], weights), _parabola(grid, 2, left[2], weights)
    for at in range(0, pitch, LANES):
        store(values, at, splat(0.0))
    by_energy = by_start = by_hour = 0.0
    for i in range(min(counts[0], 3)):
        for j in range(min(counts[1], 3)):
            for k in range(min(counts[2], 3)):
                point = ((energies + i) * counts[1] + starts + j) * counts[2] + hours + k
                if paths[point] != path:
                    gather(table, path, point * modes, modes, rows[point], 0)
                    paths[point] = path
                a, b, c = weights[0, 0, i], weights[1, 0, j], weights[2, 0, k]
                for at in range(0, pitch, LANES):
                    cells = load(rows, point * pitch + at)
                    store(values, at, multiply_add(splat(a * b * c), cells, load(values, at)))
                running = rows[point, machine.off]
                by_energy += weights[0, 1, i] * b * c * running
                by_start += a * weights[1, 1, j] * c * running
                by_hour += a * b * weights[2, 1, k] * running
    return max(by_energy, 0.0), max(by_start, 0.0), max(by_hour, 0.0)


@kernel
def values_at(machine: Machine, grid: AllowanceGrid, table: Factored, lefts: Floats) -> Floats:
    """By path, place and mode, for `lefts` by path, place and allowance."""
    modes = machine.up + machine.off
    found, reader = np.empty((len(lefts), lefts.shape[1], modes)), reader_for(grid, modes)
    for path in range(len(lefts)):
        for at in range(lefts.shape[1]):
            left = lefts[path, at, 0], lefts[path, at, 1], lefts[path, at, 2]
            read_at(machine, grid, table, path, left, reader)
            for mode in range(modes):
                found[path, at, mode] = reader.values[0, mode]
    return found
