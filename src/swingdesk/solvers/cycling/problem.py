"""An inventory that cycles within days, as a decision problem. A volume is the net sale."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import in_shares
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.cycling import dispatch
from swingdesk.solvers.cycling.grid import Grid
from swingdesk.solvers.cycling.limits import Limits
from swingdesk.solvers.cycling.upper_bound import UpperBound, padded
from swingdesk.solvers.known_prices import KnownPrices, require_solvable
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, Sampling

# A search's accuracy, its most tolls and its raises. The grid's values only steer, so they need
# less accuracy, and some of its states nearly always need the prohibitive toll.
_BACK, _FORWARD = (4e-3, 7, 0), (5e-4, 10, 3)


class CyclingProblem(Problem):
    rough, sampling = True, Sampling(accuracy=0.008)

    def __init__(self, rules: Rules, refinement: float = 1.0) -> None:
        super().__init__(rules)
        require_solvable(rules)
        self.limits = Limits.of(rules)
        self.grid, self._refinement = Grid(self.limits, refinement), max(refinement, 1.0)
        self._entering = lru_cache(4)(self._grid_states)

    def size(self, stage: int) -> int:
        reserves, frees, levels = self.grid.axes[stage].shape
        return reserves * frees * levels

    def start(self, paths: int) -> Floats:
        return np.tile(self.grid.opening, (paths, 1))

    def _stage(self, stage: int, search: tuple[float, int, int] = _BACK) -> dispatch.Stage:
        limits, finer = self.limits, self._refinement
        return dispatch.Stage(
            limits.periods[self.timeline.chosen(stage)],
            float(limits.caps[stage]),
            self.grid.axes[stage + 1],
            limits.tolerance,
            search[0] / finer**2,
            round(search[1] * finer),
            search[2],
        )

    def _placed(self, stage: int, states: Floats, openings: Ints) -> Floats:
        """States as the kernels take them."""
        _, *rest = self.grid.coordinates(self.limits.windows[stage], states)
        return np.column_stack([openings, *rest])

    def _grid_states(self, stage: int) -> tuple[Floats, Floats, Ints]:
        """The opening levels, the states, and the few of them that guide the search for tolls."""
        levels, states = self.grid.axes[stage].levels, self.grid.states(stage)
        openings, lines = np.arange(len(states)) % len(levels), len(states) // len(levels)
        spread = np.arange(count := min(max(lines, 3), 12))
        probes = spread * lines // count * len(levels) + spread % 3 * (len(levels) - 1) // 2
        placed = self._placed(stage, self.grid.renewed(stage, states), openings)
        return padded(levels), placed, np.unique(probes)

    def _closing_price(self, stage: int) -> float:
        worth, periods = self.limits.inventory.worth, self.timeline.chosen(stage)
        return 0.0 if worth is None else float(worth[periods].sum())

    def _later(self, stage: int, continuation: Floats) -> Floats:
        """With what the closing level earns."""
        if price := self._closing_price(stage):
            continuation = continuation + price * self.grid.states(stage + 1)[:, 0]
        return np.ascontiguousarray(continuation)

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        values = np.empty((len(prices), self.size(stage)))
        own, entering = self._stage(stage), self._entering(stage)
        prices, later = np.ascontiguousarray(prices), self._later(stage, continuation)
        in_shares(
            lambda rows: dispatch.step_back(
                own, prices[rows], later[rows], *entering, values[rows]
            ),
            len(values),
            nanoseconds=50.0 * (prices.size + values.size),
        )
        return values

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        states = self.grid.renewed(stage, states)
        volumes, (cash, taken, level, later) = dispatch.step_forward(
            self._stage(stage, _FORWARD),
            np.ascontiguousarray(prices),
            self._later(stage, continuation.full()),
            states[:, 0].copy(),
            self._placed(stage, states, np.zeros(len(states), np.int64)),
        )
        states = np.column_stack([level, np.maximum(states[:, 1:] - taken[:, None], 0)])
        return Move(volumes, cash + self._closing_price(stage) * level, states, cash + later)

    @cached_property
    def _known(self) -> KnownPrices:
        return KnownPrices(self.limits.rules, main=0)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best_schedule(prices)

    def best_in_hindsight(self, prices: Floats) -> Floats:
        if len(prices) == 1:
            return np.array([self._known.upper_bound(prices[0])])
        return UpperBound(self.grid).uncharged(prices)

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        return UpperBound(self.grid).charged(stages, self._stage)
