"""A storage as a decision problem. The state is the inventory, and a volume is the net sale."""

from functools import lru_cache

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.replay import Replay
from swingdesk.contracts.problem import Move, Outlook, Problem
from swingdesk.contracts.storage import passage
from swingdesk.contracts.storage.facility import Facility
from swingdesk.contracts.storage.inventory_grid import InventoryGrid
from swingdesk.contracts.storage.program import best_changes, is_linear
from swingdesk.contracts.storage.viability import viable

_NODES_KEPT = 1.5e6  # at about 80 bytes each
_WORTH_A_NOTE = 2e-4  # of the value


class StorageProblem(Problem):
    def __init__(self, terms: Facility, refinement: float = 1.0) -> None:
        self.terms, self.timeline, self.exposure = terms, terms.timeline, terms.discount
        self.grid = grid = InventoryGrid(terms, viable(terms), refinement)
        self._sizes = [len(grid.nodes(time)[0]) for time in self.timeline.chosen_offsets]
        nodes = max(self._sizes) * int(np.diff(self.timeline.chosen_offsets).max())
        fits = nodes * self.timeline.stages <= _NODES_KEPT
        self._passages = lru_cache(None if fits else 2)(self._build)
        if grid.loss > _WORTH_A_NOTE:
            self.notes = (
                f"The inventory's grid of {max(self._sizes):,} levels may lose about "
                f"{grid.loss:.2%} of the value. Raise engine.refinement for a finer one.",
            )

    def _build(self, stage: int) -> passage.Passages:
        periods = self.timeline.chosen(stage)
        times = range(periods.start, periods.stop + 1)
        grids, joined = map(list, zip(*map(self.grid.nodes, times), strict=True))
        reach = list(map(self.terms.reach, times[:-1], grids))
        return passage.passages(grids, joined, reach, self.terms.tolerance)

    def size(self, stage: int) -> int:
        return self._sizes[stage]

    def effort(self, stage: int) -> tuple[float, float]:
        periods, size = self.timeline.chosen(stage), self.size(stage + 1)
        count = periods.stop - periods.start
        moves = self.terms.injection.rate[periods].sum() + self.terms.withdrawal.rate[periods].sum()
        near = min(size * (moves / max(self.grid.extent, self.terms.tolerance)) + 2 * count, size)
        return 30 + 6.0 * size * count, 50 + 200 * count + near * (12 + 4 * max(count - 1, 0))

    def start(self, paths: int) -> Floats:
        return np.full((paths, 1), self.terms.opening)

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self._step_back(stage, prices, continuation, above=False)

    def step_back_above(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self._step_back(stage, prices, continuation, above=True)

    def _step_back(self, stage: int, prices: Floats, continuation: Floats, above: bool) -> Floats:
        if not prices.shape[1]:
            return continuation
        buy, sell = self.terms.unit_prices(prices, self.timeline.chosen(stage))
        return passage.step_back(self._passages(stage), buy, sell, continuation, above=above)

    def step_forward(self, stage: int, prices: Floats, states: Floats, outlook: Outlook) -> Move:
        periods = self.timeline.chosen(stage)
        if not prices.shape[1]:
            # Under notice, the last stages only reveal prices: nothing is left to choose.
            return Move(np.empty(prices.shape), np.zeros(len(prices)), states, outlook.full()[:, 0])
        buy, sell = self.terms.unit_prices(prices, periods)
        changes, closing, later = passage.decide(
            self._passages(stage), buy, sell,
            outlook.blend.rows, outlook.blend.weights, outlook.table, states[:, 0].copy(),
        )  # fmt: skip
        cash = _cash(changes, buy, sell)
        return Move(self.terms.volumes(changes, periods), cash, closing[:, None], cash + later)

    def inventories(self, periods: slice, states: Floats, volumes: Floats) -> Floats:
        return self.terms.inventories(states[:, 0], volumes, periods)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        """Exact if the problem is linear. Otherwise the grid's best, with its amounts perfected."""
        guide = None if is_linear(self.terms, prices) else self._best_on_grid(prices)
        changes = best_changes(self.terms, prices, guide)
        cash = _cash(changes, *self.terms.unit_prices(prices, slice(None)))
        return float(cash), self.terms.volumes(changes, slice(None))

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if len(prices) == 1 and is_linear(self.terms, prices[0]):
            return np.array([self.best_schedule(prices[0])[0]])
        return super().best_in_hindsight(prices)

    def _best_on_grid(self, prices: Floats) -> Floats:
        stages = self.timeline.stages
        known = [prices[None, self.timeline.chosen(stage)] for stage in range(stages)]
        tables = Replay(
            self.final_values(1),
            lambda back, later: self.step_back(stages - back, known[stages - back], later),
            stages,
            sum(self._sizes),
        )
        states, volumes = self.start(1), []
        for stage, table in enumerate(reversed(tables)):
            move = self.step_forward(stage, known[stage], states, Outlook.of(table))
            states = move.states
            volumes.append(move.volumes[0])
        return self.terms.changes(np.concatenate(volumes), slice(None))


def _cash(changes: Floats, buy: Floats, sell: Floats) -> Floats:
    return np.asarray(0.0 - (changes * np.where(changes > 0, buy, sell)).sum(axis=-1))
