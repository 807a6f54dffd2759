"""Take-or-pay with banks as a decision problem. A state is the year's volume and both banks.

Within a year the banks are constants, so each pair of their states is a problem in the volume
alone (`periods`), which ends in that pair's `settlement`. The value is smooth in the banks, so
their grids are coarse. The policy follows the true balances (`forward`), and the upper bound holds
for any real amounts (`hindsight`, `year_ends`), so neither depends on the grids for being valid.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel, in_shares
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.banks import periods
from swingdesk.solvers.banks.agreement import Agreement
from swingdesk.solvers.banks.covers import Covers
from swingdesk.solvers.banks.forward import decide, reader_of
from swingdesk.solvers.banks.grids import YearGrid, affordable_grids
from swingdesk.solvers.banks.hindsight import YearInHindsight
from swingdesk.solvers.banks.settlement import closing_values
from swingdesk.solvers.banks.year_ends import YearEnds
from swingdesk.solvers.known_prices import KnownPrices
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, Sampling

# The columns of a table, on average: where its own value is the answer, and where it only steers.
_FINE_COLUMNS, _COARSE_COLUMNS = 15_000, 2900
# The nanoseconds that a path's settlements may take for each year: in the bound, and in hindsight.
_IN_THE_BOUND, _IN_HINDSIGHT = 8e6, 1e6


# In the upper bound: the cells of a bank across a year's volume, and the most pairs of states.
_CHARGED_CELLS, _CHARGED_PAIRS = 35, 130


@dataclass(frozen=True, eq=False)
class _Part:
    """The part of a stage that lies in one year. It can be empty."""

    year: int
    periods: slice
    columns: slice
    """The same periods, counted within the stage."""
    done: slice
    """And counted within the year."""
    closes: bool


class BankProblem(Problem):
    sampling = Sampling(room=4.0, branches=2, upper_paths=96, fewest_rows=48)
    precision = np.float32
    hindsight_forwards = True

    def __init__(self, rules: Rules, refinement: float = 1.0) -> None:
        super().__init__(rules)
        self.agreement, self._refinement = Agreement.of(rules), refinement
        self._known, self._depth = (
            KnownPrices(rules, None),
            max(b.depth for b in self.agreement.banks),
        )
        self._lay_out(_FINE_COLUMNS)

    def _lay_out(self, columns: float) -> None:
        self.grids, accurate = affordable_grids(self.agreement, columns * self._refinement**2)
        self.rough = not accurate
        vars(self).pop("_year_ends", None)

    def for_sampling(self, accuracy: float) -> Self:
        coarse = copy(self)
        coarse._lay_out(_COARSE_COLUMNS)
        return coarse

    @cached_property
    def _parts(self) -> list[list[_Part]]:
        """By stage; none once the last year is settled."""
        parts = []
        for chosen in map(self.timeline.chosen, range(self.timeline.stages)):
            own = []
            for year, span in enumerate(self.agreement.periods):
                first, stop = max(chosen.start, span.start), min(chosen.stop, span.stop)
                if first < stop or span.start <= chosen.start < span.stop:
                    whole, columns, done = (
                        slice(first - x, stop - x) for x in (0, chosen.start, span.start)
                    )
                    own.append(_Part(year, whole, columns, done, stop == span.stop))
            parts.append(own)
        return [*parts, []]

    def size(self, stage: int) -> int:
        parts = self._parts[stage]
        return int(self.grids[parts[0].year].sizes[parts[0].done.start]) if parts else 1

    def start(self, paths: int) -> Floats:
        states = np.zeros((paths, 1 + 2 * self._depth))
        for first, bank in zip((1, 1 + self._depth), self.agreement.banks, strict=True):
            states[:, first : first + len(bank.most(0))] = bank.most(0)
        return states

    def _margins(self, part: _Part, prices: Floats) -> Floats:
        margins = self.agreement.totals.margins(prices[:, part.columns], part.periods)
        return np.ascontiguousarray(margins)

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        for part in reversed(self._parts[stage]):
            continuation = self._back(part, prices, continuation)
        return continuation

    def _back(self, part: _Part, prices: Floats, later: Floats) -> Floats:
        grid, margins = self.grids[part.year], self._margins(part, prices).T.copy()
        if part.closes:
            year, after = self.agreement.years[part.year], self.grids[part.year + 1].banks
            table = np.ascontiguousarray(later.T, float)
            volumes, states = grid.volumes(part.done.stop).points, grid.pair_states
            later = closing_values(year, grid.banks, after, volumes, *states, table).T
        for at in reversed(range(len(margins))):
            period = part.periods.start + at
            width, least = self.agreement.widths[period], self.agreement.totals.low[period]
            if width or least:
                later = _roll_back(grid, part.done.start + at, width, least, margins[at], later)
        return later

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
            (grid, after), margins = (
                self.grids[part.year : part.year + 2],
                self._margins(part, prices),
            )
            extra, amounts, paid, later = decide(
                agreement.years[part.year], grid.banks, after.banks, grid.volumes(part.done.stop),
                agreement.widths[part.periods], margins, reader_of(own), states, self._depth,
                part.closes,
            )  # fmt: skip
            volumes[:, part.columns] = extra + agreement.totals.low[part.periods]
            cash += paid + np.einsum("ij,ij->i", margins, volumes[:, part.columns])
            settled += [amounts[:, agreement.choices]] if part.closes else []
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
        plain = [YearGrid(agreement, grid.year, grid.spacing, (zero, zero)) for grid in self.grids]
        ends = YearEnds.of(plain, _IN_HINDSIGHT * len(agreement.years) * self._refinement**2)

        def covers(margins: Floats) -> Iterator[Covers]:
            for span, coverer in zip(agreement.periods, ends.coverers, strict=True):
                order = np.argsort(-margins[span]) + span.start
                widths = np.append(0, agreement.widths[order])
                earned = (widths * np.append(0, margins[order])).cumsum()
                yield coverer.covers(widths.cumsum(), earned[:, None])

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
                if part.closes:
                    for own, table in zip(covers, year.earned.T, strict=True):
                        own.append(ends.coverers[part.year].covers(year.volumes, table))
                    if part.year + 1 < len(ends.coverers):
                        year = YearInHindsight(
                            self.grids[part.year + 1], ends.grids[part.year + 1], paths
                        )
        return np.asarray(fixed + in_parallel(ends.best, covers))


@lru_cache(maxsize=128)  # a stage is solved for many blocks of rows in turn
def _runs(grid: YearGrid, done: int, width: float) -> periods.Runs:
    return periods.runs_of(
        grid.volumes(done).points, grid.volumes(done + 1).points, width, grid.spacing
    )


def _roll_back(
    grid: YearGrid, done: int, width: float, least: float, margins: Floats, later: Floats
) -> Floats:
    runs, later = _runs(grid, done, width), np.ascontiguousarray(later)
    values = np.empty((len(margins), grid.sizes[done]), later.dtype)

    def solve(rows: slice) -> None:
        periods.roll_back(runs, grid.pair_count, margins[rows], least, later[rows], values[rows])

    in_shares(solve, len(margins), values.size / 2)
    return values
