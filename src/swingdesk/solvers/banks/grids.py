"""The grids of the tables: the year's volume, and both banks as the year begins."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.limits import require_memory
from swingdesk.solvers.banks.agreement import Agreement
from swingdesk.solvers.banks.bank_grid import BankGrid, bank_grid, places_of
from swingdesk.solvers.banks.volumes import VolumeGrid, inner_points
from swingdesk.solvers.merge.volume_grid import common_unit

# From fine to coarse, the cells across the largest year's volume: of that volume, of a bank, and of
# the volume with which a subperiod opens.
_CELLS = (
    (1400, 60, 1400), (1400, 45, 700), (1400, 32, 330), (1000, 32, 330), (660, 32, 330),
    (330, 32, 160), (330, 22, 80), (330, 16, 55), (330, 11, 40), (330, 8, 33), (330, 6, 28),
    (160, 6, 24), (160, 4, 20), (80, 4, 16), (80, 3, 12), (40, 2, 8), (20, 1, 4),
)  # fmt: skip
_ACCURATE = 4  # up to this place in the list, a table's own value is within about 0.1%
# Of each bank's cells, for each further year that the balance would take to use.
_WIDENING = 2.0, 3.5
_BYTES_OF_A_STATE = 500_000  # of the banks: its volumes, on the rows of one stage and in hindsight


class Banks(NamedTuple):
    make_up: BankGrid
    carry: BankGrid
    columns: Ints
    """By state of each: its column among those of one volume."""


@dataclass(frozen=True, eq=False)
class YearGrid:
    agreement: Agreement
    year: int
    spacing: float
    """Between volumes."""
    stride: int
    """The spacings between a subperiod's openings."""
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
    def _kinks(self) -> Floats:
        year = self.agreement.years[self.year]
        make_up, carry = self.axes if self.year else (b.most(0)[-1:] for b in self.agreement.banks)
        short = year.minimum - np.minimum(carry, year.carry_max)
        recovered = year.recover_above + np.minimum(make_up[make_up > 0], year.make_up_max)
        own = [year.minimum, *year.penalties[:, :2].flat]
        return np.unique(np.concatenate([short, recovered, own]))

    @cached_property
    def volumes(self) -> list[VolumeGrid]:
        """By subperiod."""
        own = self.spacing, self.spacing * self.stride, self.pair_count, self._kinks
        count = len(self.agreement.subperiods[self.year])
        return [VolumeGrid(self.agreement, self.year, number, *own) for number in range(count)]

    @cached_property
    def pair_states(self) -> tuple[Floats, Floats]:
        """For each bank, by column and expiry."""
        if not self.year:
            make_up, carry = (bank.most(0)[None] for bank in self.agreement.banks)
        else:
            make_up, carry = (grid.points[places_of(grid)] for grid in self._grids)
        return make_up[self.pairs[:, 0]], carry[self.pairs[:, 1]]

    def subdivided(self, cell: float) -> "YearGrid":
        """With bank cells no longer than this, where the year's own kinks move with the balance."""
        axes = []
        for axis, moves_below in zip(
            self.axes, (np.inf, self.agreement.years[self.year].carry_max), strict=True
        ):
            cells = [pair for pair in pairwise(axis.tolist()) if pair[0] < moves_below]
            added = (
                inner_points(low, high, (high - low) / cell, self.spacing) for low, high in cells
            )
            axes.append(np.sort(np.concatenate([axis, *added])))
        return replace(self, axes=(axes[0], axes[1]))


def affordable_grids(agreement: Agreement, columns: float) -> tuple[list[YearGrid], bool]:
    """The finest grids with so many `columns` in a table on average, and whether they are accurate.

    There is one for each year, and a last one that holds nothing.
    """
    level = len(_CELLS) - 1
    grids, exact = _grids_at(agreement, level)
    states = max(grid.pair_count for grid in grids)
    require_memory(
        _BYTES_OF_A_STATE / 8 * states,
        f"swing.take_or_pay: following {states:,} states of the banks",
        "Lower the banks' `years`, or leave them out if nothing would lapse",
    )
    while level:  # from coarse to fine, as a grid that is far too fine takes long even to count
        finer, fits = _grids_at(agreement, level - 1)
        if np.concatenate([own.sizes for g in finer[:-1] for own in g.volumes]).mean() > columns:
            break
        level, grids, exact = level - 1, finer, fits
    is_layered = any(len(own) > 1 for own in agreement.subperiods)
    return grids, level <= _ACCURATE + exact and (grids[0].stride == 1 or not is_layered)


def _grids_at(agreement: Agreement, level: int) -> tuple[list[YearGrid], bool]:
    """For one entry of `_CELLS`, and whether their spacing is exact."""
    volume, bank, opening = (agreement.capacity / cells for cells in _CELLS[level])
    (spacing, exact), grids = _spacing(agreement, volume), []
    cell, stride = max(bank, spacing), max(round(opening / spacing), 1)
    for year in range(len(agreement.years) + 1):
        make_up, carry = (_axis(agreement, own, year, cell, spacing) for own in (0, 1))
        grids.append(YearGrid(agreement, year, spacing, stride, (make_up, carry)))
    return grids, exact


def _spacing(agreement: Agreement, finest: float) -> tuple[float, bool]:
    """Between volumes, and whether every width and every kink of the value falls on the points."""
    kinks = [held for bank in agreement.banks for held in bank.opening.values()]
    for year in agreement.years:
        levels = [0, year.least, year.most, year.recover_above, year.earn_above]
        levels += [limit for limit in year.penalties[:, :2].ravel() if np.isfinite(limit)]
        kinks += [year.make_up_max, year.carry_max, *np.subtract(levels, year.minimum)]
    kinks += agreement.inner_limits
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
            added = [*inner_points(points[-1], end, cells, spacing), end]
            if is_make_up and own.recover_above > own.minimum and later == fills and cells > 1:
                added[:0] = inner_points(points[-1], added[0], 3, spacing)[:1]
            points += added
    return np.array(points)
