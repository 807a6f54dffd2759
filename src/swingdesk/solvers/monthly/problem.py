"""An inventory with monthly limits on its flows, as a decision problem.

A state is the level and the two allowances left in the month. The tables only steer: the policy
keeps every limit by itself, and the upper bound does not rest on them.
"""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.inventory.problem import StorageProblem
from swingdesk.solvers.known_prices import KnownPrices
from swingdesk.solvers.monthly import moves
from swingdesk.solvers.monthly.layers import layers_at, values_at
from swingdesk.solvers.monthly.months import Months
from swingdesk.solvers.monthly.upper_bound import Charged, charged, upper_bounds
from swingdesk.solvers.problem import (
    ContinuationValue,
    Hindsight,
    Move,
    Problem,
    Sampling,
    unpenalised,
)

_LEVELS_FOR = 0.005  # the width of the bounds for which the grid of levels is chosen


class MonthlyProblem(Problem):
    rough = True
    sampling = Sampling(upper_paths=64, upper_branches=16)

    def __init__(self, rules: Rules, refinement: float = 1.0) -> None:
        super().__init__(rules)
        self.months = months = Months.of(rules)
        self._fine = StorageProblem(months.uncapped(), refinement)
        self._plain, self._corridor = self._fine.for_sampling(_LEVELS_FOR), months.safe_corridor()
        self._times, self._capped = self.timeline.chosen_offsets.tolist(), rules
        self._layers = [
            layers_at(months, time, self._plain.grid.nodes(time), refinement)
            for time in self._times
        ]
        self._arcs = lru_cache(2)(self._build)

    def size(self, stage: int) -> int:
        return self._layers[stage].size

    def start(self, paths: int) -> Floats:
        return np.tile([self.months.facility.opening, *self.months.caps[0]], (paths, 1))

    def _new_caps(self, stage: int) -> Floats | None:
        """If a month begins with this stage."""
        month = self.months.month_of(self._times[stage])
        return self.months.caps[month] if self.months.starts[month] == self._times[stage] else None

    def _build(self, stage: int) -> moves.Arcs:
        grid, caps = self._layers[stage], self._new_caps(stage)
        lefts = [[np.inf, np.inf]]
        for way, count in enumerate(grid.counts):
            own = grid.lefts[way, : count - 1] if caps is None else caps[way : way + 1]
            lefts += [[np.inf, left] if way else [left, np.inf] for left in own]
        after, corridor = self._layers[stage + 1], self._corridor[self._times[stage + 1]]
        return moves.arcs_of(self._plain.transitions(stage), after, corridor, np.array(lefts))

    def _unit_prices(self, stage: int, prices: Floats) -> Floats:
        return np.hstack(self.months.facility.unit_prices(prices, self.timeline.chosen(stage)))

    def _closing_price(self, stage: int) -> float:
        return self.months.facility.closing_price(self.timeline.chosen(stage))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        if not prices.shape[1]:
            return continuation
        if price := self._closing_price(stage):
            continuation = continuation + price * self._layers[stage + 1].levels
        arcs = self._arcs(stage)
        values = np.empty((len(prices), len(arcs.starts) - 1))
        later = np.ascontiguousarray(continuation)
        moves.step_back(arcs, self._unit_prices(stage, prices), later, values)
        if self._new_caps(stage) is None:
            return values
        neither, only_in, only_out = np.hsplit(values, 3)
        return only_in + only_out - neither

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        after, states = self._layers[stage + 1], states.copy()
        if not prices.shape[1]:
            later = values_at(after, continuation.factored(), states[:, None].copy())[:, 0]
            return Move(np.empty(prices.shape), np.zeros(len(prices)), states, later)
        if (caps := self._new_caps(stage)) is not None:
            states[:, 1:] = caps
        if price := self._closing_price(stage):
            continuation = ContinuationValue.of(continuation.full() + price * after.levels)
        own, corridor = self._unit_prices(stage, prices), self._corridor[self._times[stage + 1]]
        levels, later = moves.step_forward(
            self._plain.transitions(stage), after, corridor, own, continuation.factored(), states
        )
        changes = (levels - self.months.kept * states[:, 0])[:, None]
        moved = np.maximum(changes * [1, -1], 0)
        cash = moved[:, 1] * own[:, 1] - moved[:, 0] * own[:, 0]
        volumes = self.months.facility.volumes(changes, self.timeline.chosen(stage))
        states = np.column_stack([levels, np.maximum(states[:, 1:] - moved, 0)])
        return Move(volumes, cash + price * levels, states, cash + later)

    @cached_property
    def _known(self) -> KnownPrices:
        return KnownPrices(self._capped, main=0)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best_schedule(prices, lambda: self.schedule_on_grid(prices))

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if len(prices) == 1:
            return np.array([self._known.upper_bound(prices[0])])
        free = np.zeros((len(prices), 2))
        stages = unpenalised(self.timeline, prices)
        days = (Charged(known.stage, known.prices, known.increments, free) for known in stages)
        return upper_bounds(self.months, self._fine, days)

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        rates = self.months.rates.max(axis=0)

        def charge(known: Hindsight) -> Charged:
            time = self._times[known.stage]
            caps = self.months.caps[self.months.month_of(max(time - 1, 0))]
            return charged(
                known, self._layers[known.stage], caps, rates, self._fine.grid.nodes(time)[0]
            )

        return upper_bounds(self.months, self._fine, map(charge, stages))
