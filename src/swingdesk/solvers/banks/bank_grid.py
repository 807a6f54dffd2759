"""A grid over one bank's states as a year begins, and how a settlement changes a state.

A state is a rising list of amounts: what lapses by each date of expiry. Without expiry it is just
the balance. All amounts share one axis, and the grid holds every rising list of its points.
Between them, values are straight on the simplices of Kuhn's triangulation, which keeps the order.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.banks.agreement import BankTerms

_ON_POINT = 1e-9  # of a cell


class BankGrid(NamedTuple):
    points: Floats
    useful: Floats
    """By expiry: the amount beyond which more is worth nothing."""
    counts: Ints
    """(expiries, points + 1): the ways to end a list whose amount at this expiry is at least this
    point. They number the grid's states in the order of a dictionary."""
    sources: Ints
    """For each expiry of next year, the latest of this year's that is not after it, or −1."""
    lapses: bool
    """Whether the first expiry is the end of this year."""


def bank_grid(bank: BankTerms, year: int, points: Floats) -> BankGrid:
    """The `points` run from zero to the largest useful amount. A single one serves any state."""
    expiries, later = bank.expiries(year), bank.expiries(year + 1)
    useful = np.minimum(bank.useful(year), points[-1])
    counts, ways = (
        np.zeros((len(useful), len(points) + 1), np.int64),
        np.ones(len(points), np.int64),
    )
    for at in reversed(range(len(useful))):
        stop = points.searchsorted(useful[at] * (1 - 1e-12)) + 1
        counts[at, :stop] = ways[:stop][::-1].cumsum()[::-1]
        ways = counts[at, :-1]
    sources = expiries.searchsorted(later, side="right") - 1
    lapses = expiries[0] == year < len(bank.caps) - 1
    return BankGrid(points, useful, counts, sources.astype(np.int64), bool(lapses))


def places_of(grid: BankGrid) -> Ints:
    """By state and expiry, the number of its point."""
    places = np.zeros((1, 1), np.int64)
    for counts in grid.counts:
        rows, points = np.nonzero(np.arange(np.count_nonzero(counts)) >= places[:, -1:])
        places = np.column_stack([places[rows], points])
    return places[:, 1:]


@inlined
def settle_bank(grid: BankGrid, held: Floats, used: float, entered: float, after: Floats) -> float:
    """Next year's state, written to `after`, if the oldest is used first. Returns what lapses."""
    lapsed = max(held[0] - used, 0.0) if grid.lapses else 0.0
    for at in range(len(grid.sources)):
        source = grid.sources[at]
        after[at] = max(held[source] - used, 0.0) - lapsed if source >= 0 else 0.0
    after[len(grid.sources) - 1] += entered
    return lapsed


class Corners(NamedTuple):
    """Room for the grid states around some state. Each array has one more entry than expiries."""

    states: Ints
    weights: Floats
    balances: Floats
    lapsing: Floats
    """What each loses as the year ends, if it is not used."""
    places: Ints
    shares: Floats


@kernel
def room_for_corners(depth: int) -> Corners:
    size = depth + 1
    states, places = np.zeros(size, np.int64), np.zeros(size, np.int64)
    return Corners(states, np.zeros(size), np.zeros(size), np.zeros(size), places, np.zeros(size))


@inlined
def find_corners(grid: BankGrid, held: Floats, found: Corners) -> int:
    """Fills in the states around `held`, their weights and their balances. Returns their count."""
    points, places, shares, depth = grid.points, found.places, found.shares, len(grid.useful)
    useless, place = 0.0, 0
    for at in range(depth):
        amount = min(held[at] - useless, grid.useful[at])
        useless = held[at] - amount
        while place + 1 < len(points) and amount >= points[place + 1]:
            place += 1
        places[at], shares[at] = place, 0.0
        if place + 1 < len(points):
            shares[at] = (amount - points[place]) / (points[place + 1] - points[place])
    count, left = 0, 1.0
    while True:
        # The amount that is furthest through its cell is the next to move up a point.
        furthest = depth - 1
        for at in range(depth - 2, -1, -1):
            if shares[at] > shares[furthest]:
                furthest = at
        share = shares[furthest] if shares[furthest] > _ON_POINT else 0.0
        if left - share > _ON_POINT:
            state, before = 0, 0
            for at in range(depth):
                state += grid.counts[at, before] - grid.counts[at, places[at]]
                before = places[at]
            found.states[count], found.weights[count] = state, left - share
            found.balances[count] = points[before]
            found.lapsing[count] = points[places[0]] if grid.lapses else 0.0
            count, left = count + 1, share
        if share == 0:
            return count
        places[furthest], shares[furthest] = places[furthest] + 1, 0.0


@kernel
def interpolation(grid: BankGrid, held: Floats) -> tuple[Ints, Floats]:
    """The corners of states (rows, expiries), and their weights, both (rows, expiries + 1)."""
    found = room_for_corners(held.shape[1])
    states = np.zeros((len(held), held.shape[1] + 1), np.int64)
    weights = np.zeros(states.shape)
    for row in range(len(held)):
        for at in range(find_corners(grid, held[row], found)):
            states[row, at], weights[row, at] = found.states[at], found.weights[at]
    return states, weights
