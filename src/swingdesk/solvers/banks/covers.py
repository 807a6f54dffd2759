"""What a year's periods earn in hindsight, as a cover on whole numbers of a unit.

A cover lies so high that rounding at random loses nothing on average. Each cell gets a line that is
above the earnings all through it, and each whole number the highest line that can be rounded to it.
The banks are rounded too, and not independently of the volume. Where two things are rounded, the
mean can differ from that of independent rounding by a quarter of their mixed difference.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.solvers.banks.bank_grid import BankGrid, places_of
from swingdesk.solvers.banks.grids import YearGrid
from swingdesk.solvers.banks.subperiods import paid

BARRED = -1e200
"""What an impossible amount earns. It is finite, so that it can be weighted."""

_NEAR = 1e-7  # of the unit


class Covers(NamedTuple):
    lines: Floats
    """By make-up state and carry-forward state, these end to end: for a year that moves no bank;
    by units short of the minimum, each paid for; by units recovered or earned; and by units
    recovered, with none earned."""
    starts: Ints
    """Of the last two."""


def between(points: Floats, values: Floats, places: Floats) -> Floats:
    """Straight between the points, along the first axis, and flat beyond them."""
    position = np.interp(places, points, np.arange(len(points)))
    lower = position.astype(np.int64)
    low, high = values[lower], values[np.minimum(lower + 1, len(points) - 1)]
    return np.asarray(low + (position - lower)[:, None, None] * (high - low))


def _edges(grid: BankGrid) -> tuple[Ints, Ints, Floats]:
    """The pairs of states that differ by one point at one expiry, and how far apart they are."""
    numbers = {tuple(places): state for state, places in enumerate(places_of(grid).tolist())}
    found = [
        (state, numbers[higher], places[at])
        for places, state in numbers.items()
        for at in range(len(places))
        if (higher := (*places[:at], places[at] + 1, *places[at + 1 :])) in numbers
    ]
    lower, upper, cells = np.array(found, np.int64).reshape(-1, 3).T
    return lower, upper, np.diff(grid.points)[cells]


class Coverer:
    """For one year."""

    def __init__(self, grid: YearGrid, unit: float) -> None:
        self._grid, self._unit, self._year = grid, unit, grid.agreement.years[grid.year]
        banks = grid.agreement.banks
        self._depths = len(grid.banks.make_up.useful), len(grid.banks.carry.useful)
        self._in_network = max(bank.depth for bank in banks) == 1
        self._reach = 1 if self._in_network or not all(bank.caps.any() for bank in banks) else 2
        """The units by which the sum of a draw and an entry can be off, at most."""

    @cached_property
    def _edges(self) -> list[tuple[Ints, Ints, Floats]]:
        return [_edges(self._grid.banks.make_up), _edges(self._grid.banks.carry)]

    def covers(self, volumes: Floats, earned: Floats) -> Covers:
        """`earned` is by closing volume and pair of bank states, and straight between volumes."""
        year, unit, table = self._year, self._unit, earned[:, self._grid.banks.columns]
        if self._grid.one_bank_is_empty:  # any filling would do, but this one has no twist
            table = table[:, :, :1] + table[:, :1, :] - table[:, :1, :1]
        points = np.concatenate([volumes, year.penalties[:, :2].ravel()])
        points = np.unique(np.append(points.clip(year.least, year.most), [year.least, year.most]))
        table = between(volumes, table, points)
        table -= paid(year.penalties, points)[:, None, None]
        short = self._cover((year.minimum - points[::-1]) / unit, table[::-1], self._reach)
        short -= year.price * unit * np.arange(len(short))[:, None, None]
        # A year that is not short loses no right by taking more than it claims.
        points = np.append(min(year.minimum, year.least) - unit, points)
        table = np.maximum.accumulate(table[::-1])[::-1][np.append(0, np.arange(len(table)))]
        idle = between(points, table, np.array([year.minimum]))
        idle += self._twist(idle) if year.minimum <= year.most + _NEAR * unit else BARRED
        spare = self._cover((points - year.earn_above) / unit, table, self._reach)
        level = self._cover((points - year.recover_above) / unit, table, 1)
        lines = np.ascontiguousarray(np.concatenate([idle, short, spare, level]).transpose(1, 2, 0))
        return Covers(lines, np.cumsum([1 + len(short), len(spare)]))

    def _cover(self, units: Floats, values: Floats, reach: int) -> Floats:
        """By whole number from zero up. `units` rise, and no others are possible."""
        if units[-1] < -_NEAR:
            return values[:0].copy()
        low, high = max(units[0], 0.0), max(units[-1], 0.0)
        first = int(low + _NEAR)
        last = max(int(np.ceil(high - _NEAR)), first)
        cells = np.arange(first, max(last, first + 1))
        borders = np.clip(np.append(cells, cells[-1] + 1), low, high)
        heights, lengths = between(units, values, borders), np.diff(borders)[:, None, None]
        slopes = np.diff(heights, axis=0) / np.where(lengths > _NEAR, lengths, np.inf)
        lines = heights[:-1] + slopes * (cells - borders[:-1])[:, None, None]
        places = np.unique(np.append(borders[:-1], units[(units > low) & (units < high)]))
        own = borders[:-1].searchsorted(places, "right") - 1
        above = between(units, values, places) - slopes[own] * (places - cells[own])[:, None, None]
        lines = np.maximum(lines, np.maximum.reduceat(above, own.searchsorted(cells - first)))
        # Half the range of the slope, times the mean distance from the whole number.
        spread = sum(self._depths[bank] * _largest(self._steps(slopes, bank)) for bank in (0, 1))
        lines += spread * reach**0.5 / 4 + np.maximum(
            self._twist(lines), self._twist(lines + slopes)
        )
        cover = np.full((last + reach, *values.shape[1:]), BARRED)
        for offset in range(1 - reach, 1 + reach):
            kept = (cells + offset >= 0) & (cells + offset < len(cover))
            at = cells[kept] + offset
            cover[at] = np.maximum(cover[at], (lines + offset * slopes)[kept])
        return cover

    def _steps(self, table: Floats, bank: int) -> Floats:
        """What one unit more in a bank changes, along each edge of its grid."""
        lower, upper, lengths = self._edges[bank]
        changes = table.take(upper, axis=1 + bank) - table.take(lower, axis=1 + bank)
        return changes * (self._unit / (lengths if bank else lengths[:, None]))

    def _twist(self, table: Floats) -> Floats:
        """What it can gain that the two banks are rounded together."""
        return _largest(self._steps(self._steps(table, 0), 1)) / 4 * self._in_network


def _largest(table: Floats) -> Floats:
    """In size, over the banks' states."""
    return np.asarray(np.abs(table).max(axis=(1, 2), keepdims=True, initial=0))
