"""A gas storage valued by StOpt's regression, in the scheme of StOpt's own storage example.

From the last day back, the value of each level of a grid is regressed on prices, and each path
makes the move that the regression favours. StOpt's Python package has no compiled storage, so that
choice is compiled here with numba. Beyond the example it gets partial moves, grid points at the
ratchets, only the levels that can be reached, and mirrored paths. Paths carry the regressed value,
which on this deal gives a closer policy than carrying their cash, as the example does.
"""

import time
from dataclasses import dataclass

import numba
import numpy as np
from pystopt import grids, regression

from swingdesk.engines.sampling import generator

UNIT = 100.0  # of volume; every rate and ratchet of the deal is a multiple of it
TILE = 32  # paths


@dataclass(frozen=True)
class Settings:
    paths: int
    spacing: float
    """Of the grid of levels."""
    meshes: tuple[int, ...]
    """Cells of the local linear regression along each variable."""
    parts: int
    """A move is a whole number of so many parts of the rate."""


class Storage:
    """The deal's terms as arrays by level, in steps of `UNIT`. It opens and closes empty."""

    def __init__(self, terms, discounts, parts):
        self.terms, self.discounts = terms, discounts
        levels = np.arange(0, terms.capacity + UNIT, UNIT)

        def most(direction):
            starts, shares = np.array(direction.ratchets).T
            return np.round(direction.rate * shares[np.searchsorted(starts, levels, "right") - 1])

        up = np.minimum(most(terms.injection), terms.capacity - levels)
        down = np.minimum(most(terms.withdrawal), levels)
        # It can pay to stop on the side of a ratchet that has the higher rate.
        stops = [level - UNIT for level, _ in terms.injection.ratchets[1:]]
        stops = np.array(stops + [level for level, _ in terms.withdrawal.ratchets[1:]])
        nearest = stops[np.abs(stops - levels[:, None]).argmin(axis=1)]
        moves = [0 * up, up, -down, np.clip(nearest - levels, -down, up)]
        shares = np.arange(1, parts) / parts
        moves += [np.round(share * side / UNIT) * UNIT for share in shares for side in (up, -down)]
        self.changes = np.column_stack(moves)
        """By level and move: wait, go in or out in full, head for a ratchet, or go part way."""
        assert not (self.changes % UNIT).any()
        self.days_to_empty = np.zeros(len(levels), int)
        for at in range(1, len(levels)):
            self.days_to_empty[at] = 1 + self.days_to_empty[at + int(self.changes[at, 2] / UNIT)]

    def levels(self, day, spacing):
        """A grid up to the most that can be in store as `day` begins."""
        can_empty = np.flatnonzero(self.days_to_empty <= len(self.discounts) - day)
        most = min(day * self.terms.injection.rate, UNIT * can_empty[-1])
        even = spacing * np.arange(max(np.ceil(most / spacing), 1) + 1)
        ratchets = (*self.terms.injection.ratchets[1:], *self.terms.withdrawal.ratchets[1:])
        jumps = np.array([[level - UNIT, level] for level, _ in ratchets]).ravel()
        return np.union1d(even, jumps[jumps < even[-1]])

    def unit_prices(self, day, spots):
        """By path: what a unit of inventory costs to add, and what it earns when taken out."""
        put, take = self.terms.injection, self.terms.withdrawal
        buy, sell = spots * (1 + put.loss) + put.cost, spots * (1 - take.loss) - take.cost
        return self.discounts[day] * np.column_stack([buy, sell])


@numba.njit(fastmath=True)
def _step_back(prices, changes, cells, shares, expected, values):
    """Fill `values` (paths, levels). Each of a level's changes ends within one of `cells`.

    Paths are taken in tiles and turned to lie side by side, so that the loops are vectorised.
    """
    later, now = np.zeros((expected.shape[1], TILE)), np.empty((len(changes), TILE))
    own = np.zeros((2, TILE))
    for first in range(0, len(values), TILE):
        count = min(TILE, len(values) - first)
        for path in range(count):
            row = expected[first + path]
            own[0, path], own[1, path] = prices[first + path, 0], prices[first + path, 1]
            for level in range(len(row)):
                later[level, path] = row[level]
        now[:] = -1e300
        for level in range(len(changes)):
            for move in range(changes.shape[1]):
                change, share, cell = changes[level, move], shares[level, move], cells[level, move]
                side = 0 if change > 0 else 1
                for path in range(TILE):
                    worth = (1 - share) * later[cell, path] + share * later[cell + 1, path]
                    now[level, path] = max(now[level, path], worth - change * own[side, path])
        for path in range(count):
            row = values[first + path]
            for level in range(len(row)):
                row[level] = now[level, path]


def _variables(factors):
    """Prices, in which the value is nearly straight: the spot without the fast factor, that of the
    distant future, and the spot. Regressing on the factors themselves loses several per cent."""
    fast, slow, lasting = factors.T
    return np.exp([slow + lasting, lasting, fast + slow + lasting])


class StoptPolicy:
    def __init__(self, terms, discounts, process, settings, seed):
        self.storage = storage = Storage(terms, discounts, settings.parts)
        self.in_stopt = self.seconds = 0.0
        """CPU seconds of the fit. They leave out the keeping of each day's regression."""
        self._settings, self._fits = settings, {}
        started, rng = time.process_time(), generator(seed, "stopt")
        days, spacing = len(storage.discounts), settings.spacing
        factors, walk = process.start(settings.paths), []
        for day in range(days):
            normals = rng.standard_normal((settings.paths // 2, process.shocks))
            factors = process.advance(day, factors, np.vstack([normals, -normals]), rng)
            walk.append(factors)
        levels, values = storage.levels(days, spacing), np.zeros((settings.paths, 2))
        for day in reversed(range(days)):
            factors = walk.pop()
            expected = self._regress(day, factors, levels, values)
            later, levels = levels, storage.levels(day, spacing)
            changes = storage.changes[np.round(levels / UNIT).astype(int)]
            places = np.interp(levels[:, None] + changes, later, np.arange(len(later)))
            cells = np.minimum(places.astype(np.int64), len(later) - 2)
            prices = storage.unit_prices(day, process.prices(day, factors)[:, 0])
            values = np.empty((settings.paths, len(levels)))
            _step_back(prices, changes, cells, places - cells, expected, values)
        self.seconds += time.process_time() - started

    def _regress(self, day, factors, levels, values):
        """Arrays are by path and level, which transposed is the layout that StOpt's Eigen has."""
        variables, meshes = _variables(factors), np.array(self._settings.meshes, np.int32)
        started = time.process_time()
        regressor = regression.LocalLinearRegression(False, variables, meshes)
        expected = regressor.getAllSimulationsMultiple(values.T).T
        regressed = time.process_time()
        grid = grids.GeneralSpaceGrid([levels])
        self._fits[day] = regression.GridAndRegressedValue(grid, regressor, values), grid, regressor
        self.in_stopt += regressed - started
        self.seconds -= time.process_time() - regressed
        return expected

    def decide(self, day, factors, spots, levels):
        """By path: the change of the level, and its cash."""
        storage, (fit, grid, _) = self.storage, self._fits[day]
        changes = storage.changes[np.round(levels / UNIT).astype(int)]
        buy, sell = np.hsplit(storage.unit_prices(day, spots), 2)
        gains, after = -changes * np.where(changes > 0, buy, sell), levels[:, None] + changes
        variables, top = _variables(factors), grid.getExtremeValues()[0][1]
        later = [fit.getValues(np.minimum(each, top)[None], variables) for each in after.T]
        days_needed = storage.days_to_empty[np.round(after / UNIT).astype(int)]
        allowed = days_needed < len(storage.discounts) - day
        best = np.where(allowed, gains + np.transpose(later), -np.inf).argmax(axis=1)[:, None]
        return (np.take_along_axis(table, best, 1)[:, 0] for table in (changes, gains))
