"""The settlements in hindsight: no less than the most that any of them earn, year after year.

Every amount that a settlement moves is kept to multiples of one unit, and every cap is rounded up.
That leaves nothing out. Fix which years are short. The amounts are then a flow in a network, so any
amounts are a weighted mean of whole ones that lie next to them and earn the same cash on average.
It remains to cover what the year's periods earn, which `covers` does by a line in each cell.

Entries that expire break the network. Each bank's running sums of entries and uses are then rounded
with a random number of its own, so the sum of two amounts can be up to two units off.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.banks.agreement import Agreement, BankTerms
from swingdesk.solvers.banks.bank_grid import (
    BankGrid,
    bank_grid,
    find_corners,
    interpolation,
    places_of,
    room_for_corners,
    settle_bank,
)
from swingdesk.solvers.banks.covers import BARRED, Coverer, Covers
from swingdesk.solvers.banks.grids import YearGrid

_MOST_UNITS = 400  # across the largest year's volume
_SEARCH = 1.5  # times the finest affordable unit, up to which one that fits the caps is sought


class _Draws(NamedTuple):
    """One bank's whole states in one year. Arrays are by state."""

    corners: Ints
    """On the tables' grid, whose charges it pays."""
    weights: Floats
    most: Ints
    """Units that it can use."""
    targets: Ints
    """By units used: next year's state if nothing enters. Each unit that enters adds one to it."""
    room: Ints
    """The units that can enter before more is worth nothing, if none is used."""


def _whole(bank: BankTerms, unit: float) -> BankTerms:
    """In units, and rounded up."""

    def up(amounts: Floats) -> Floats:
        return np.ceil(amounts / unit - 1e-7)

    # Each parcel on its own: rounding their running sums can move a unit from one to the next.
    opening = {last: float(up(np.array(held))) for last, held in bank.opening.items()}
    return replace(bank, caps=up(bank.caps), entries=up(bank.entries), opening=opening)


def _lattice(bank: BankTerms, year: int) -> BankGrid:
    return bank_grid(bank, year, np.arange(bank.useful(year)[-1] + 1))


def _work(agreement: Agreement, unit: float) -> float:
    """For one path: about how many vectors of values its settlements compare."""
    banks, total = [_whole(bank, unit) for bank in agreement.banks], 0.0
    for at, year in enumerate(agreement.years):
        states = np.prod([float(_lattice(bank, at).counts[0, 0]) for bank in banks]) if at else 4
        lacks, spares = (year.minimum - year.least) / unit, (year.most - year.earn_above) / unit
        for bank, reach in zip(banks, np.maximum([spares, lacks], 0), strict=True):
            total += states * (30 + 3 * reach + bank.caps[at] * (8 + reach / 8))
    return total


def _unit(agreement: Agreement, work: float) -> float:
    """The one that rounds the caps and the limits up by the least, among the finest affordable."""
    finest, least = agreement.capacity, agreement.capacity / _MOST_UNITS
    while finest > least and _work(agreement, finer := max(finest / 1.15, least)) <= work:
        finest = finer
    ends = [
        (y.make_up_max, y.carry_max, y.most - y.earn_above, y.most - y.recover_above,
         y.minimum - y.least)
        for y in agreement.years
    ]  # fmt: skip
    amounts, counts = np.unique(np.maximum(ends, 0), return_counts=True)
    parts = [np.arange(np.ceil(x / finest / _SEARCH), x // finest + 1) for x in amounts]
    units = np.concatenate([[finest], *(x / n[n > 0] for x, n in zip(amounts, parts, strict=True))])
    excess = np.ceil(amounts / units[:, None] - 1e-7) * units[:, None] - amounts
    return float(units[np.argmin(excess @ counts + 0.1 * len(ends) * units)])


@dataclass(frozen=True, eq=False)
class YearEnds:
    agreement: Agreement
    grids: list[YearGrid]
    unit: float
    coverers: list[Coverer]
    draws: list[tuple[_Draws, _Draws]]
    opening: Floats
    """The weights of the first year's whole states, by state of each bank."""

    @classmethod
    def of(cls, grids: list[YearGrid], work: float) -> "YearEnds":
        """For earnings on the bank states of `grids`, at so much work for each path."""
        agreement, by_bank, openings = grids[0].agreement, [], []
        unit = _unit(agreement, work)
        for at, bank in enumerate(agreement.banks):
            whole, found = _whole(bank, unit), []
            lattices = [_lattice(whole, year) for year in range(len(grids))]
            for year, (now, later) in enumerate(pairwise(lattices)):
                states = places_of(now).astype(float, order="C")
                if not year:
                    corners, weights = interpolation(now, bank.most(0)[None] / unit)
                    states = states[corners[weights > 0]]
                    openings.append(weights[weights > 0])
                table = grids[year].banks.carry if at else grids[year].banks.make_up
                most = np.minimum(states[:, -1], whole.caps[year]).astype(np.int64)
                targets, room = _targets(now, later, states, most)
                found.append(_Draws(*interpolation(table, states * unit), most, targets, room))
            by_bank.append(found)
        coverers = [Coverer(grid, unit) for grid in grids[:-1]]
        draws = list(zip(by_bank[0], by_bank[1], strict=True))
        return cls(agreement, grids, unit, coverers, draws, np.outer(*openings))

    def best(self, covers: list[Covers]) -> float:
        """From each year's covers on one path."""
        values = np.zeros((1, 1))
        for year, own, draws in reversed(
            list(zip(self.agreement.years, covers, self.draws, strict=True))
        ):
            gap = max(int((year.recover_above - year.earn_above) / self.unit + 1e-7), 0)
            values = _roll_back(*own, *draws, year.price * self.unit, gap, values)
        # The opening balances need not be rounded independently of each other.
        twist = (
            abs(float(np.diff(np.diff(values, axis=0)).sum())) if values.shape == (2, 2) else 0.0
        )
        return float((self.opening * values).sum()) + twist / 4


@kernel
def _targets(now: BankGrid, later: BankGrid, states: Floats, most: Ints) -> tuple[Ints, Ints]:
    """The last two fields of `_Draws`, for `states` (states, expiries)."""
    depth = len(later.useful)
    targets, room = (
        np.zeros((len(states), most.max() + 1), np.int64),
        np.zeros(len(states), np.int64),
    )
    after, found = np.zeros(depth), room_for_corners(depth)
    for state in range(len(states)):
        for used in range(most[state], -1, -1):
            settle_bank(now, states[state], float(used), 0.0, after)
            find_corners(later, after, found)
            targets[state, used] = found.states[0]
        room[state] = round(later.useful[-1] - found.balances[0])
    return targets, room


@inlined
def _best_split(
    line: Floats, drawn: _Draws, state: int, target: int, room: int, gap: int, credit: float,
    later: Floats, work: Floats,
) -> float:  # fmt: skip
    """The best way to split a number of units, which earns its entry in `line`, into a draw on one
    bank and an entry into the other. With any draw, the entry is at least `gap`.

    `later` is (the one's states, the other's), and `target` the other's without an entry.
    """
    best, count, by_entry, beyond = BARRED, len(line), work[0], work[1]
    for at in range(count - 1, room, -1):
        best = max(best, line[at])
        beyond[at] = best
    best, width = BARRED, min(count, room + 1)
    for at in range(width):
        by_entry[at] = BARRED
    for used in range(min(drawn.most[state] + 1, count)):
        least, cash = gap if used else 0, credit * used
        ahead = later[drawn.targets[state, used], target:]
        out, earned, values = by_entry[least:], line[used + least :], ahead[least:]
        for at in range(min(count - used, width) - least):
            out[at] = max(out[at], cash + earned[at] + values[at])
        full = used + max(room + 1, least)
        if full < count:
            best = max(best, cash + beyond[full] + ahead[room])
    for at in range(width):
        best = max(best, by_entry[at])
    return best


@inlined
def _mix(draws: _Draws, state: int, table: Floats, out: Floats) -> None:
    """Interpolates the rows of a table over a bank's grid."""
    out[:] = 0.0
    for corner in range(draws.weights.shape[1]):
        weight, row = draws.weights[state, corner], table[draws.corners[state, corner]]
        if weight > 0:
            for at in range(len(out)):
                out[at] += weight * row[at]


@kernel
def _roll_back(
    lines: Floats, starts: Ints, make_up: _Draws, carry: _Draws, credit: float, gap: int,
    later: Floats,
) -> Floats:  # fmt: skip
    """From next year's values by whole state of each bank, this year's. See `Covers` for the first
    two arguments. `credit` is the price of a unit."""
    values, turned = np.empty((len(make_up.most), len(carry.most))), later.T.copy()
    flat = lines.reshape(len(lines), -1)
    plane, line, work = (
        np.empty(lines.shape[1:]),
        np.empty(lines.shape[2]),
        np.empty((2, lines.shape[2])),
    )
    plane_flat = plane.reshape(-1)
    for one in range(len(values)):
        _mix(make_up, one, flat, plane_flat)
        for other in range(values.shape[1]):
            _mix(carry, other, plane, line)
            kept, carried = make_up.targets[one, 0], carry.targets[other, 0]
            short, spare, level = (
                line[1 : starts[0]],
                line[starts[0] : starts[1]],
                line[starts[1] :],
            )
            best = max(
                line[0] + later[kept, carried],
                _best_split(short, carry, other, kept, make_up.room[one], 0, credit, turned, work),
                _best_split(
                    spare, make_up, one, carried, carry.room[other], gap, credit, later, work
                ),
            )
            for used in range(min(make_up.most[one] + 1, len(level))):
                after = later[make_up.targets[one, used], carried]
                best = max(best, level[used] + credit * used + after)
            values[one, other] = best
    return values
