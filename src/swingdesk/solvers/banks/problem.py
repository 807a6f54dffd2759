"""Take-or-pay with banks as a decision problem. A state is the year's volume and both banks.

Within a year the banks are constants, so each pair of their states is a problem in the volume
alone (`periods`, `volumes`), which ends in a `settlement`. The value is smooth in the banks, so
their grids are coarse. The policy follows the true balances (`forward`), and the upper bound holds
for any real amounts (`hindsight`, `year_ends`), so neither depends on the grids for being valid.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import chain
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel, in_shares
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.banks import periods
from swingdesk.solvers.banks.agreement import Agreement
from swingdesk.solvers.banks.covers import Covers, between
from swingdesk.solvers.banks.forward import NOTHING, SUBPERIOD, YEAR, decide, reader_of
from swingdesk.solvers.banks.grids import affordable_grids
from swingdesk.solvers.banks.hindsight import YearInHindsight
from swingdesk.solvers.banks.settlement import closing_values
from swingdesk.solvers.banks.subperiods import best_by_volume, paid
from swingdesk.solvers.banks.volumes import VolumeGrid
from swingdesk.solvers.banks.year_ends import YearEnds
from swingdesk.solvers.known_prices import KnownPrices
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, Sampling

# The columns of a table, on average: where its own value is the answer, and where it only steers.
_FINE_COLUMNS, _COARSE_COLUMNS = 15_000, 2900
# The work of a path's settlements for each year: in the bound, and in hindsight.
_IN_THE_BOUND, _IN_HINDSIGHT = 3e7, 1e6
# In the upper bound: the cells of a bank across a year's volume, and the most pairs of states.
_CHARGED_CELLS, _CHARGED_PAIRS = 35, 130


@dataclass(frozen=True, eq=False)
class _Part:
    """The part of a stage that lies in one subperiod. It can be empty."""

    grid: VolumeGrid
    periods: slice
    columns: slice
    """The same periods, counted within the stage."""
    done: slice
    """And counted within the subperiod."""
    ends: int


class BankProblem(Problem):
    sampling = Sampling(room=2.0, branches=2, upper_paths=96, fewest_rows=48)
    precision = np.float32
    hindsight_forwards = True

    def __init__(self, rules: Rules, refinement: float = 1.0) -> None:
        super().__init__(rules)
        self.agreement, self._refinement = Agreement.of(rules), refinement
        self._known, self._depth = (
            KnownPrices(rules, None),
            max(b.depth for b in self.agreement.banks),
        )
        if len(self.agreement.years) > 2:  # the upper bound would waste a closer value
            self.sampling = replace(self.sampling, accuracy=0.01, room=4.0)
        self._lay_out(_FINE_COLUMNS)

    def _lay_out(self, columns: float) -> None:
        self.grids, accurate = affordable_grids(self.agreement, columns * self._refinement**2)
        self.rough = not accurate
        for name in ("_parts", "_year_ends"):
            vars(self).pop(name, None)

    def for_sampling(self, accuracy: float) -> Self:
        coarse = copy(self)
        coarse._lay_out(_COARSE_COLUMNS)
        return coarse

    @cached_property
    def _parts(self) -> list[list[_Part]]:
        """By stage; none once the last year is settled."""
        grids = [own for grid in self.grids[:-1] for own in grid.volumes]
        parts, at = [], 0
        for chosen in map(self.timeline.chosen, range(self.timeline.stages)):
            own: list[_Part] = []
            while at < len(grids) and (not own or own[-1].periods.stop < chosen.stop):
                span, year = grids[at].subperiod.periods, self.agreement.periods[grids[at].year]
                first, stop = max(chosen.start, span.start), min(chosen.stop, span.stop)
                whole, columns, done = (
                    slice(first - x, stop - x) for x in (0, chosen.start, span.start)
                )
                ends = YEAR if stop == year.stop else SUBPERIOD if stop == span.stop else NOTHING
                own.append(_Part(grids[at], whole, columns, done, ends))
                at += ends != NOTHING
            parts.append(own)
        return [*parts, []]

    def size(self, stage: int) -> int:
        parts = self._parts[stage]
        return int(parts[0].grid.sizes[parts[0].done.start]) if parts else 1

    def start(self, paths: int) -> Floats:
        states = np.zeros((paths, 2 + 2 * self._depth))
        for first, bank in zip((1, 1 + self._depth), self.agreement.banks, strict=True):
            states[:, first : first + len(bank.most(0))] = bank.most(0)
        return states

    def _following(self, grid: VolumeGrid) -> VolumeGrid:
        return self.grids[grid.year].volumes[grid.number + 1]

    def _margins(self, part: _Part, prices: Floats) -> Floats:
        margins = self.agreement.totals.margins(prices[:, part.columns], part.periods)
        return np.ascontiguousarray(margins)

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        for part in reversed(self._parts[stage]):
            continuation = self._back(part, prices, continuation)
        return continuation

    def _back(self, part: _Part, prices: Floats, later: Floats) -> Floats:
        grid, margins = part.grid, self._margins(part, prices).T.copy()
        if part.ends:
            later = self._closing_values(part, later)
        for at in reversed(range(len(margins))):
            period = part.periods.start + at
            width, least = self.agreement.widths[period], self.agreement.totals.low[period]
            if width or least:
                later = _roll_back(grid, part.done.start + at, width, least, margins[at], later)
        return later

    def _closing_values(self, part: _Part, later: Floats) -> Floats:
        """As a subperiod ends, from the table with which the next one opens."""
        year, table = part.grid.year, _table(part.grid, part.done.stop)
        if part.ends == YEAR:
            now, after = self.grids[year : year + 2]
            values = closing_values(
                self.agreement.years[year], now.banks, after.banks, table.points,
                *now.pair_states, np.ascontiguousarray(later.T, float),
            ).T  # fmt: skip
        else:
            openings = self._following(part.grid).openings
            by_opening = later.reshape(len(later), len(openings), -1).swapaxes(0, 1)
            values = between(openings, by_opening, table.points).swapaxes(0, 1)
            values = values.reshape(len(later), -1)
        taken = table.points - table.openings.repeat(np.diff(table.starts))
        due = paid(part.grid.subperiod.penalties, taken).repeat(table.pairs)
        return np.subtract(values, due, dtype=later.dtype, order="C")

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        parts, agreement = self._parts[stage], self.agreement
        volumes, cash, states = np.empty(prices.shape), np.zeros(len(prices)), states.copy()
        settled = [np.empty((len(prices), 0))]
        if not parts:
            return Move(volumes, cash, states, continuation.full()[:, 0].astype(float), settled[0])
        ahead = [continuation]
        for part in parts[:0:-1]:
            ahead.insert(0, ContinuationValue.of(self._back(part, prices, ahead[0].full())))
        for part, own in zip(parts, ahead, strict=True):
            grid, margins = part.grid, self._margins(part, prices)
            (now, after), table = (
                self.grids[grid.year : grid.year + 2],
                _table(grid, part.done.stop),
            )
            read = _table(self._following(grid), 0) if part.ends == SUBPERIOD else table
            extra, amounts, closing, later = decide(
                agreement.years[grid.year], now.banks, after.banks, read, table.limits,
                grid.subperiod.penalties, grid.widths[part.done], margins, reader_of(own), states,
                self._depth, part.ends,
            )  # fmt: skip
            volumes[:, part.columns] = extra + agreement.totals.low[part.periods]
            cash += closing + np.einsum("ij,ij->i", margins, volumes[:, part.columns])
            settled += [amounts[:, agreement.choices]] if part.ends == YEAR else []
        return Move(volumes, cash, states, cash + later, np.hstack(settled))

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best_schedule(prices)

    @cached_property
    def _year_ends(self) -> YearEnds:
        cell = self.agreement.capacity / _CHARGED_CELLS / self._refinement
        while True:
            grids = [*(grid.subdivided(cell) for grid in self.grids[:-1]), self.grids[-1]]
            if (
                max(grid.pair_count for grid in grids) <= _CHARGED_PAIRS
                or cell > self.agreement.capacity
            ):
                break
            cell *= 1.25
        return YearEnds.of(grids, _IN_THE_BOUND * len(self.agreement.years) * self._refinement**2)

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if len(prices) == 1:
            return np.array([self._known.upper_bound(prices[0])])
        agreement, zero = self.agreement, np.zeros(1)
        # Without charges, what the periods earn is the same for every state of the banks.
        plain = [replace(grid, axes=(zero, zero)) for grid in self.grids]
        ends = YearEnds.of(plain, _IN_HINDSIGHT * len(agreement.years) * self._refinement**2)

        def covers(margins: Floats) -> Iterator[Covers]:
            for subperiods, coverer in zip(agreement.subperiods, ends.coverers, strict=True):
                volumes, earned = best_by_volume(subperiods, agreement.widths, margins)
                yield coverer.covers(volumes, earned[:, None])

        margins = agreement.totals.margins(prices, slice(None))
        best = in_parallel(lambda path: ends.best(list(covers(path))), margins)
        return np.asarray(best + np.einsum("ij,j", margins, agreement.totals.low))

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        stream, ends = iter(stages), self._year_ends
        first = next(stream)
        paths = len(first.prices)
        covers: list[list[Covers]] = [[] for _ in range(paths)]
        fixed, year = np.zeros(paths), YearInHindsight(self.grids[0], ends.grids[0], paths)
        for known in reversed([first, *stream]) if first.stage else chain([first], stream):
            parts = self._parts[known.stage]
            if parts:
                year.charge(known.increments)
            else:
                fixed -= known.increments[:, 0]
            for part in parts:
                margins = self._margins(part, known.prices)
                fixed += np.einsum("ij,j", margins, self.agreement.totals.low[part.periods])
                year.advance(margins)
                if part.ends:
                    year.close()
                if part.ends == YEAR:
                    number = part.grid.year
                    for own, table in zip(covers, year.earned.T, strict=True):
                        own.append(ends.coverers[number].covers(year.volumes, table))
                    if number + 1 < len(ends.coverers):
                        year = YearInHindsight(
                            self.grids[number + 1], ends.grids[number + 1], paths
                        )
        return np.asarray(fixed + in_parallel(ends.best, covers))


# A stage is solved for many blocks of rows in turn.
_table = lru_cache(maxsize=128)(VolumeGrid.after)


@lru_cache(maxsize=128)
def _runs(grid: VolumeGrid, done: int, width: float) -> periods.Runs:
    return periods.runs_of(_table(grid, done), _table(grid, done + 1), width)


def _roll_back(
    grid: VolumeGrid, done: int, width: float, least: float, margins: Floats, later: Floats
) -> Floats:
    runs, later = _runs(grid, done, width), np.ascontiguousarray(later)
    values = np.empty((len(margins), grid.sizes[done]), later.dtype)

    def solve(rows: slice) -> None:
        periods.roll_back(runs, grid.pairs, margins[rows], least, later[rows], values[rows])

    in_shares(solve, len(margins), values.size / 2)
    return values
