"""The grids of the tables: the year's volume, and both banks as the year begins.

A table's columns run over the volumes, and within each over the pairs of bank states.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.solvers.banks.agreement import Agreement
from swingdesk.solvers.banks.bank_grid import BankGrid, bank_grid, places_of
from swingdesk.solvers.merge.volume_grid import common_unit

# From fine to coarse: the cells of the volume and of a bank across the largest year's volume.
_CELLS = (
    *((1400, 60), (1400, 45), (1400, 32), (1000, 32), (660, 32), (330, 32), (330, 22), (330, 16)),
    *((330, 11), (330, 8), (330, 6), (160, 6), (160, 4), (80, 4), (80, 3), (40, 2), (20, 1)),
)
_ACCURATE = 4  # up to this place in the list, a table's own value is within about 0.1%
_WIDENING = (
    2.0,
    3.5,
)  # of each bank's cells, for each further year that the balance would take to use
_END_CELL = 0.3  # of the spacing: a shorter one would make a cubic through it swing


class Banks(NamedTuple):
    make_up: BankGrid
    carry: BankGrid
    columns: Ints
    """By state of each: its column among those of one volume."""


class Volumes(NamedTuple):
    """The year's volumes in one table."""

    points: Floats
    """Even, but for the two ends."""
    spacing: float
    pairs: int
    """The columns of each volume."""
    ahead: float
    """What the year's later periods can take."""


@dataclass(frozen=True, eq=False)
class YearGrid:
    agreement: Agreement
    year: int
    spacing: float
    """Between volumes."""
    axes: tuple[Floats, Floats]
    """The points of each bank."""

    @cached_property
    def _grids(self) -> list[BankGrid]:
        pairs = zip(self.agreement.banks, self.axes, strict=True)
        return [bank_grid(bank, self.year, axis) for bank, axis in pairs]

    @property
    def one_bank_is_empty(self) -> bool:
        """A year adds to one bank only, so after a start from nothing the other is still empty."""
        return self.year == 1 and not any(bank.opening for bank in self.agreement.banks)

    @cached_property
    def pair_count(self) -> int:
        first, second = (int(grid.counts[0, 0]) for grid in self._grids)
        return first + second - 1 if self.one_bank_is_empty else first * second

    @cached_property
    def pairs(self) -> Ints:
        """By column: the state of each bank."""
        pairs = np.indices([grid.counts[0, 0] for grid in self._grids]).reshape(2, -1).T
        return np.ascontiguousarray(pairs[(pairs == 0).any(axis=1) | (not self.one_bank_is_empty)])

    @cached_property
    def banks(self) -> Banks:
        make_up, carry = self._grids
        columns = np.zeros((make_up.counts[0, 0], carry.counts[0, 0]), np.int64)
        columns[self.pairs[:, 0], self.pairs[:, 1]] = np.arange(len(self.pairs))
        return Banks(make_up, carry, columns)

    @cached_property
    def ahead(self) -> Floats:
        """By the number of the year's periods that are done: what the others can take."""
        widths = self.agreement.widths[self.agreement.periods[self.year]]
        return np.append(widths[::-1].cumsum()[::-1], 0.0)

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats, Ints, Ints]:
        """By periods done: the least and the most volume, and the first and the count of the
        points between. Those lie at whole spacings from the take-or-pay minimum."""
        terms, spacing = self.agreement.years[self.year], self.spacing
        high = np.minimum(self.ahead[0] - self.ahead, terms.most)
        low = np.clip(terms.least - self.ahead, 0, high)
        first = np.ceil((low - terms.minimum) / spacing + _END_CELL).astype(np.int64)
        last = np.floor((high - terms.minimum) / spacing - _END_CELL).astype(np.int64)
        return (
            low,
            np.where(high - low > 1e-9 * spacing, high, low),
            first,
            (last - first + 1).clip(0),
        )

    @cached_property
    def sizes(self) -> Ints:
        """By periods done: the columns of a table."""
        low, high, _, count = self._ranges
        return np.asarray((count + 1 + (high > low)) * self.pair_count)

    @cached_property
    def pair_states(self) -> tuple[Floats, Floats]:
        """For each bank, by column and expiry."""
        if not self.year:
            make_up, carry = (bank.most(0)[None] for bank in self.agreement.banks)
        else:
            make_up, carry = (grid.points[places_of(grid)] for grid in self._grids)
        return make_up[self.pairs[:, 0]], carry[self.pairs[:, 1]]

    def volumes(self, done: int) -> Volumes:
        low, high, first, count = (each[done] for each in self._ranges)
        between = self.agreement.years[self.year].minimum + self.spacing * (
            first + np.arange(count)
        )
        points = np.concatenate([[low], between, [high] if high > low else []])
        return Volumes(points, self.spacing, self.pair_count, float(self.ahead[done]))

    def subdivided(self, cell: float) -> "YearGrid":
        """With bank cells no longer than this, where the year's own kinks move with the balance."""
        axes = []
        for axis, moves_below in zip(
            self.axes, (np.inf, self.agreement.years[self.year].carry_max), strict=True
        ):
            cells = [pair for pair in pairwise(axis.tolist()) if pair[0] < moves_below]
            added = (_between(low, high, (high - low) / cell, self.spacing) for low, high in cells)
            axes.append(np.sort(np.concatenate([axis, *added])))
        return replace(self, axes=(axes[0], axes[1]))


def affordable_grids(agreement: Agreement, columns: float) -> tuple[list[YearGrid], bool]:
    """The finest grids with so many `columns` in a table on average, and whether they are accurate.

    There is one for each year, and a last one that holds nothing.
    """
    count, capacity = len(agreement.years), agreement.capacity
    for level, (volume_cells, bank_cells) in enumerate(_CELLS):  # noqa: B007
        spacing, exact = _spacing(agreement, capacity / volume_cells)
        cell = max(capacity / bank_cells, spacing)
        grids = []
        for year in range(count + 1):
            make_up, carry = (_axis(agreement, bank, year, cell, spacing) for bank in (0, 1))
            grids.append(YearGrid(agreement, year, spacing, (make_up, carry)))
        if np.concatenate([grid.sizes for grid in grids[:-1]]).mean() <= columns:
            break
    return grids, level <= _ACCURATE + exact


def _spacing(agreement: Agreement, finest: float) -> tuple[float, bool]:
    """Between volumes, and whether every width and every kink of the value falls on the points."""
    kinks = [held for bank in agreement.banks for held in bank.opening.values()]
    for year in agreement.years:
        levels = [0, year.least, year.most, year.recover_above, year.earn_above]
        levels += [limit for limit in year.penalties[:, :2].ravel() if np.isfinite(limit)]
        kinks += [year.make_up_max, year.carry_max, *np.subtract(levels, year.minimum)]
    widths, counts = np.unique(agreement.widths[agreement.widths > 0], return_counts=True)
    if not len(widths):
        return finest, True
    if unit := common_unit([*widths, *kinks], finest):
        return unit, True
    # A move that lands on a point needs no interpolation, so the usual width is whole spacings.
    usual = common_unit(widths, finest) or float(widths[counts.argmax()])
    if usual < finest:
        return usual * (finest // usual), False
    parts = np.arange(np.ceil(0.75 * (usual // finest)), usual // finest + 1)
    return min((usual / parts).tolist(), key=lambda unit: _misses(kinks, unit)), False


def _misses(amounts: Iterable[float], unit: float) -> float:
    """How far amounts lie from multiples of a unit."""
    return sum(abs(amount - unit * round(amount / unit)) for amount in amounts)


def _axis(agreement: Agreement, bank: int, year: int, cell: float, spacing: float) -> Floats:
    """The value bends where a balance takes a whole number of years to use, and less the longer.

    Make-up is worth many times more than carry-forward, so it also needs points where the bank is
    nearly full, and where so little can be recovered that it may not pay to pass `above` for it.
    """
    terms, points = agreement.banks[bank], [0.0]
    if not 0 < year < len(agreement.years):
        return np.array(points)
    top, spare = float(terms.useful(year)[-1]), float(terms.caps[year + 1 :].sum())
    is_make_up, own = bank == 0, agreement.years[year]
    ends = np.minimum([*terms.caps[year:].cumsum(), top], top)
    if is_make_up and 0 < spare < top:
        ends = np.append(ends[(ends < spare) | (ends == top) | (ends == ends[0])], spare)
    for later, end in enumerate(np.unique(ends[ends > 1e-9 * spacing]).tolist()):
        fills = is_make_up and points[-1] >= spare > 0
        cells = (end - points[-1]) / (cell * _WIDENING[bank] ** (later - fills))
        if end - points[-1] > 1e-9 * spacing and (
            cells > 0.6 or end in (top, spare * is_make_up) or not later
        ):
            added = [*_between(points[-1], end, cells, spacing), end]
            if is_make_up and own.recover_above > own.minimum and later == fills and cells > 1:
                added[:0] = _between(points[-1], added[0], 3, spacing)[:1]
            points += added
    return np.array(points)


def _between(low: float, high: float, cells: float, spacing: float) -> Floats:
    """The inner points of about so many cells, in whole spacings to keep kinks on the grid."""
    points = np.linspace(low, high, max(int(cells + 0.8), 1) + 1)[1:-1]
    points = np.unique(np.round(points / spacing)) * spacing
    return np.asarray(points[np.abs(points - (low + high) / 2) < (high - low - spacing) / 2])
