"""One inventory as a decision problem. The state is the inventory, and a volume is the net sale."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.blend import interpolated
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.inventory import backward, forward, transitions
from swingdesk.solvers.inventory.facility import Facility
from swingdesk.solvers.inventory.inventory_grid import InventoryGrid
from swingdesk.solvers.inventory.viability import viable
from swingdesk.solvers.known_prices import KnownPrices, require_solvable
from swingdesk.solvers.problem import (
    ContinuationValue,
    Hindsight,
    Move,
    Problem,
    Sampling,
    recursed,
    unpenalised,
)

_NODES_KEPT = 1.5e6  # at about 80 bytes each
_MANY_PERIODS = 12  # in a stage
_FEW_NODES = 64  # so few are not worth a coarser grid
_OF_THE_WIDTH = 0.1  # of the bounds: what a sampled policy's grid may lose
_WORTH_A_NOTE = 2e-4  # of the value


class StorageProblem(Problem):
    def __init__(self, rules: Rules, refinement: float = 1.0) -> None:
        super().__init__(rules)
        self.terms = terms = Facility.of(rules)
        require_solvable(rules)
        self._refinement = refinement
        if np.diff(self.timeline.chosen_offsets).max() < _MANY_PERIODS:
            self.sampling = Sampling(accuracy=0.002, fitting_room=0.8, upper_branches=16)
        else:  # a branch is dear, and a day's spreads vary in more ways than branches can cover
            self.sampling = Sampling(accuracy=0.002, fitting_room=0.6, branches=2)
        self._finer: StorageProblem | None = None
        """The problem that this one is a coarser copy of."""
        self._lay_out(grid := InventoryGrid(terms, viable(terms), refinement))
        if grid.loss > _WORTH_A_NOTE:
            self.notes = (
                f"The inventory's grid of {max(self._sizes):,} levels may lose about "
                f"{grid.loss:.2%} of the value. Raise engine.refinement for a finer one.",
            )

    def _lay_out(self, grid: InventoryGrid) -> None:
        self.grid = grid
        self._sizes = [len(grid.nodes(time)[0]) for time in self.timeline.chosen_offsets]
        nodes = max(self._sizes) * int(np.diff(self.timeline.chosen_offsets).max())
        fits = nodes * self.timeline.stages <= _NODES_KEPT
        self.transitions = lru_cache(None if fits else 2)(self._build)
        self._last: tuple[object, transitions.Transitions] | None = None

    def for_sampling(self, accuracy: float) -> "StorageProblem":
        if max(self._sizes) <= _FEW_NODES:
            return self
        other, loss = copy(self), _OF_THE_WIDTH * accuracy
        other._finer = self._finer or self
        other._lay_out(InventoryGrid(self.terms, self.grid.allowed, self._refinement, loss))
        return other if sum(other._sizes) < sum(self._sizes) else self

    def _build(self, stage: int) -> transitions.Transitions:
        periods = self.timeline.chosen(stage)
        times = range(periods.start, periods.stop + 1)
        key = [*map(self.grid.key, times), self.terms.lines[periods].tobytes()]
        last = self._last  # most stages have the transitions of the one before
        if last is None or last[0] != key:
            grids, joined = map(list, zip(*map(self.grid.nodes, times), strict=True))
            reach = list(map(self.terms.reach, times[:-1], grids))
            last = self._last = key, transitions.between(grids, joined, reach, self.terms.tolerance)
        return last[1]

    def size(self, stage: int) -> int:
        return self._sizes[stage]

    def start(self, paths: int) -> Floats:
        return np.full((paths, 1), self.terms.opening)

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self._step_back(stage, prices, continuation, above=False)

    def _step_back_above(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self._step_back(stage, prices, continuation, above=True)

    def _step_back(self, stage: int, prices: Floats, continuation: Floats, above: bool) -> Floats:
        if not prices.shape[1]:
            return continuation
        periods = self.timeline.chosen(stage)
        buy, sell = self.terms.unit_prices(prices, periods)
        if price := self.terms.closing_price(periods):
            continuation = continuation + price * self.grid.nodes(periods.stop)[0]
        return backward.step_back(self.transitions(stage), buy, sell, continuation, above=above)

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        periods = self.timeline.chosen(stage)
        if not prices.shape[1]:
            # Under notice, the last stages only reveal prices: nothing is left to choose.
            return Move(
                np.empty(prices.shape), np.zeros(len(prices)), states, continuation.full()[:, 0]
            )
        buy, sell = self.terms.unit_prices(prices, periods)
        if price := self.terms.closing_price(periods):
            left = price * self.grid.nodes(periods.stop)[0]
            continuation = ContinuationValue.of(continuation.full() + left)
        changes, cash, closing, later = forward.decide(
            self.transitions(stage), buy, sell, continuation, states[:, 0].copy()
        )
        volumes = self.terms.volumes(changes, periods)
        return Move(volumes, cash + price * closing, closing[:, None], cash + later)

    @cached_property
    def _known(self) -> KnownPrices:
        return KnownPrices(self.terms.rules, main=0)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best_schedule(prices)

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if len(prices) == 1:
            return np.array([self._known.upper_bound(prices[0])])
        finest = self._finer or self
        return recursed(finest, finest._step_back_above, unpenalised(self.timeline, prices))

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        if (finer := self._finer) is None:
            return recursed(self, self._step_back_above, stages)

        def on_finer(known: Hindsight) -> Hindsight:
            time = int(self.timeline.chosen_offsets[known.stage])
            own, wanted = self.grid.nodes(time)[0], finer.grid.nodes(time)[0]
            return replace(known, increments=interpolated(known.increments, own, wanted))

        # A coarse grid would overrate the schedules between its levels.
        return finer.best_penalised(map(on_finer, stages))
