"""One flow under at most two tiers of totals: the value is concave in the volume taken.

The delivery is cut into the windows of the innermost limits (months, quarters or the whole). Within
a window the state is the volume taken in it, on a volume grid. If an outer limit spans several
windows, each total that a window can open with has a grid of its own. A path that opens between two
such totals follows both grids and takes the weighted mean of their volumes, which is feasible and
earns exactly the interpolated value.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import interpolated
from swingdesk.base.compiled import in_shares
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.merge import envelope, merge
from swingdesk.solvers.merge.corrections import correct_kinks
from swingdesk.solvers.merge.schedule import best_volumes
from swingdesk.solvers.merge.totals import Totals
from swingdesk.solvers.merge.volume_grid import VolumeGrids
from swingdesk.solvers.merge.windows import Closing, WindowGrid, plan_windows
from swingdesk.solvers.problem import (
    ContinuationValue,
    Hindsight,
    Move,
    Sampling,
    SmoothProblem,
    recursed,
)

# The columns of a state: the lower grid, the upper one's weight, and the volume on each.
_GRID, _WEIGHT, _TAKEN = 0, 1, 2
_FEW_POINTS, _SAMPLED_DENSITY = 400, 0.12
_NOTHING = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class _StagePart:
    """The part of a stage that lies in one window."""

    periods: slice
    columns: slice
    """The same periods, counted within the stage."""
    window: WindowGrid
    before: VolumeGrids
    after: VolumeGrids
    closing: Closing | None


class VolumeProblem(SmoothProblem):
    sampling = Sampling(accuracy=0.0014, fitting_room=0.79)

    def __init__(self, rules: Rules, totals: Totals, refinement: float = 1.0) -> None:
        super().__init__(rules)
        totals.require_feasible()
        self.totals, self.refinement = totals, refinement
        self._finer: VolumeProblem | None = None
        """The problem that this one is a coarser copy of."""

    def for_sampling(self, accuracy: float) -> "VolumeProblem":
        if self._finer or len(self.totals.tiers) > 1 or max(self._sizes) <= _FEW_POINTS:
            return self
        share = min(_SAMPLED_DENSITY * (self.sampling.accuracy / accuracy) ** 0.5, 1.0)
        coarse = VolumeProblem(self.rules, self.totals, share * self.refinement)
        coarse._finer, coarse.notes = self, self.notes
        return coarse if sum(coarse._sizes) < sum(self._sizes) / 2 else self

    @cached_property
    def _bounding(self) -> "VolumeProblem | None":
        """The problem on whose grid the upper bound goes back, if not this one. Values between the
        points are rounded up, which on a grid coarser than usual adds up over the stages."""
        finer = self._finer or self
        single = all(len(window.opening) == 1 for window in finer.windows)
        if finer.refinement < 1 and single and not all(window.exact for window in finer.windows):
            return VolumeProblem(self.rules, self.totals)
        return self._finer

    @cached_property
    def _plan(self) -> tuple[list[WindowGrid], Floats]:
        return plan_windows(self.totals, self.refinement)

    @property
    def windows(self) -> list[WindowGrid]:
        return self._plan[0]

    @property
    def widths(self) -> Floats:
        return self._plan[1]

    @cached_property
    def _parts(self) -> list[list[_StagePart]]:
        parts: list[list[_StagePart]] = [[] for _ in range(self.timeline.stages)]
        stage_of, offsets = self.timeline.chosen_at, self.timeline.chosen_offsets.tolist()
        for window in self.windows:
            first, stop = window.limits.periods.start, window.limits.periods.stop
            before = window.points(first)
            while first < stop:
                stage = int(stage_of[first])
                end = min(offsets[stage + 1], stop)
                after = window.points(end)
                columns = slice(first - offsets[stage], end - offsets[stage])
                closing = window.closing(after) if end == stop else None
                parts[stage].append(
                    _StagePart(slice(first, end), columns, window, before, after, closing)
                )
                first, before = end, after
        return parts

    @cached_property
    def _points(self) -> list[Floats]:
        """By stage, the volumes on the grids in which it is entered."""
        points = [np.zeros(1)]
        for parts in reversed(self._parts):
            points.append(parts[0].before.volumes if parts else points[-1])
        return points[::-1]

    @cached_property
    def _sizes(self) -> list[int]:
        return list(map(len, self._points))

    def size(self, stage: int) -> int:
        return self._sizes[stage]

    def moves(self, stage: int) -> float:
        """One for each state, and a sort and a search for each period and grid."""
        searches = (len(p.window.opening) * self.widths[p.periods].size for p in self._parts[stage])
        return self.size(stage) / 2 + 50.0 * sum(searches)

    def start(self, paths: int) -> Floats:
        return np.zeros((paths, 4))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self.step_back_smooth(stage, prices, continuation, line=0)

    def step_back_smooth(
        self, stage: int, prices: Floats, continuation: Floats, line: int
    ) -> Floats:
        for part in reversed(self._parts[stage]):
            continuation = self._merge(part, prices, _closed(part, continuation), line)
        return continuation

    def _step_back_above(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        for part in reversed(self._parts[stage]):
            continuation = _closed(part, continuation).copy()
            envelope.make_concave(part.after, continuation)
            continuation = self._merge(part, prices, continuation, 0, lift=not part.window.exact)
        return continuation

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._best(self.totals.margins(prices, slice(None)))

    def _best(self, margins: Floats) -> tuple[float, Floats]:
        volumes = best_volumes(self.totals, margins)
        return float((margins * volumes).sum() - self.totals.penalties(volumes)), volumes

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        """Without a grid for every total, a charge is its tangent at the policy's state."""
        if (fine := self._bounding) is not None:
            return recursed(fine, fine._step_back_above, (self._on(fine, each) for each in stages))
        if all(window.complete for window in self.windows):
            return recursed(self, self._step_back_above, stages)
        margins, charges = np.empty(0), np.empty(0)
        for known in stages:
            if not margins.size:
                margins, charges = np.zeros((len(known.prices), len(self.widths))), np.zeros(1)
            periods = self.timeline.chosen(known.stage)
            margins[:, periods] += self.totals.margins(known.prices, periods)
            charges = charges + known.increment
            if parts := self._parts[known.stage]:
                window = parts[0].window
                opens = window.limits.periods.start
                spans = slice(window.outer_start, opens), slice(opens, periods.start)
                tangent = window.tangent(parts[0].before, known.increments, known.states)
                for span, (slope, taken) in zip(spans, tangent, strict=True):
                    margins[:, span] -= slope[:, None]
                    charges -= slope * (taken + self.totals.low[span].sum())
        best: Floats = np.array([self._best(margins[path])[0] for path in range(len(margins))])
        return best - charges

    def _on(self, other: "VolumeProblem", known: Hindsight) -> Hindsight:
        own, fine = self._points[known.stage], other._points[known.stage]
        return replace(known, increments=interpolated(known.increments, own, fine))

    def _margins(self, part: _StagePart, prices: Floats) -> Floats:
        return np.ascontiguousarray(self.totals.margins(prices[:, part.columns], part.periods))

    def _stage(self, part: _StagePart, prices: Floats, continuation: Floats) -> merge.Stage:
        margins, widths = self._margins(part, prices), self.widths[part.periods]
        stops = np.empty((len(prices), len(part.window.opening), len(widths)), np.int64)
        merge.find_stops(margins, part.after, continuation, stops)
        return merge.Stage(margins, widths, part.before, part.after, continuation, stops)

    def _merge(
        self, part: _StagePart, prices: Floats, continuation: Floats, line: int, lift: bool = False
    ) -> Floats:
        stage = self._stage(part, prices, continuation)
        fixed, tolerance = (
            stage.margins @ self.totals.low[part.periods],
            part.window.layout.tolerance,
        )
        in_step = part.window.layout.in_step(stage.widths)
        values = np.empty((len(prices), len(part.before.volumes)))

        def solve(rows: slice) -> None:
            merge.merge(*stage.part(rows), fixed[rows], tolerance, in_step, values[rows])
            if lift:
                envelope.lift(*stage.part(rows), fixed[rows], values[rows])
            if line:
                correct_kinks(*stage, line, (rows.start, rows.stop), values, _NOTHING, _NOTHING)

        in_shares(solve, len(prices), stage.nanoseconds(line))
        return values

    def _carry(
        self,
        part: _StagePart,
        prices: Floats,
        continuation: Floats,
        line: int,
        probabilities: Floats,
    ) -> tuple[Floats, Floats]:
        stage = self._stage(part, prices, continuation)
        moved, volumes = np.zeros_like(continuation), np.zeros_like(stage.margins)

        def carry(rows: slice) -> None:
            merge.carry(*stage.part(rows), probabilities[rows], moved[rows], volumes[rows])
            correct_kinks(*stage, line, (rows.start, rows.stop), probabilities, moved, volumes)

        in_shares(carry, len(prices), stage.nanoseconds(line))
        return moved, volumes

    def _continuations(
        self, stage: int, prices: Floats, continuation: Floats
    ) -> Iterator[tuple[_StagePart, Floats]]:
        """Each part of a stage, last first, with the values on the points after it."""
        parts = self._parts[stage]
        for part in reversed(parts):
            continuation = _closed(part, continuation)
            yield part, continuation
            if part is not parts[0]:
                continuation = self._merge(part, prices, continuation, line=0)

    def push(
        self, stage: int, prices: Floats, continuation: Floats, line: int, probabilities: Floats
    ) -> tuple[Floats, Floats]:
        volumes = np.outer(probabilities.sum(axis=1), self.totals.low[self.timeline.chosen(stage)])
        for part, values in list(self._continuations(stage, prices, continuation))[::-1]:
            moved, extra = self._carry(part, prices, values, line, probabilities)
            volumes[:, part.columns] += extra
            probabilities = moved if part.closing is None else part.closing.carry(moved)
        return probabilities, volumes

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        parts = self._parts[stage]
        volumes, cash = np.empty(prices.shape), np.zeros(len(prices))
        if not parts:
            return Move(volumes, cash, states, self._waiting(stage, states, continuation))
        if len(parts) > 1:
            tables = list(self._continuations(stage, prices, continuation.full()))[::-1]
            continuations = [ContinuationValue.of(table) for _, table in tables]
        elif parts[0].closing is not None:
            continuations = [parts[0].closing.continuation(continuation)]
        else:
            continuations = [continuation]
        for part, ahead in zip(parts, continuations, strict=True):
            margins = self._margins(part, prices)
            extra, states, later = self._decide(part, margins, states, ahead)
            volumes[:, part.columns] = extra + self.totals.low[part.periods]
            cash += np.einsum("ij,ij->i", margins, volumes[:, part.columns])
            worth = cash + later
            if part.closing is not None:
                penalties, states = self._settle(part.window, states)
                cash -= penalties
        return Move(volumes, cash, states, worth)

    def _waiting(self, stage: int, states: Floats, continuation: ContinuationValue) -> Floats:
        """The continuation value in a stage that chooses nothing, such as a Sunday's."""
        following = next((parts[0] for parts in self._parts[stage:] if parts), None)
        if following is None or not following.periods.start:  # there is only one state
            return continuation.full()[:, 0]
        empty = replace(following, periods=slice(0, 0), after=following.before)
        return self._decide(empty, np.empty((len(states), 0)), states, continuation)[2]

    def _decide(
        self, part: _StagePart, margins: Floats, states: Floats, continuation: ContinuationValue
    ) -> tuple[Floats, Floats, Floats]:
        """The volumes above the minimum, the new states and their continuation value."""
        grids: Ints = states[:, _GRID].astype(np.int64)
        states = states.copy()

        def follow(side: int) -> tuple[Floats, Floats]:
            volumes, later = np.empty_like(margins), np.empty(len(margins))
            merge.decide(
                margins, self.widths[part.periods], part.after,
                continuation.blend.rows, continuation.blend.weights, continuation.table,
                grids + side, states[:, _TAKEN + side].copy(), volumes, later,
            )  # fmt: skip
            states[:, _TAKEN + side] += np.einsum("ij->i", volumes)
            return volumes, later

        volumes, later = follow(0)
        if len(part.window.opening) > 1:
            upper, upper_later = follow(1)
            volumes += states[:, _WEIGHT, None] * (upper - volumes)
            later += states[:, _WEIGHT] * (upper_later - later)
        return volumes, states, later

    def _settle(self, window: WindowGrid, states: Floats) -> tuple[Floats, Floats]:
        """The penalties due as a window closes, and the state in which the next one opens."""
        grid, weight, lower, upper = states.T
        taken = lower + weight * (upper - lower)
        opened = np.interp(grid + weight, np.arange(len(window.opening)), window.opening)
        following = np.zeros_like(states)
        following[:, _GRID], following[:, _WEIGHT] = window.place_in_next(opened + taken)
        return window.penalties(opened, taken), following


def _closed(part: _StagePart, continuation: Floats) -> Floats:
    return continuation if part.closing is None else part.closing.values(continuation)
