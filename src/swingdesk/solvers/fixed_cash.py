"""Cash that no choice moves, such as a fee, added around any solver."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem


def with_fixed_cash(rules: Rules, solver: Callable[[Rules], Problem]) -> Problem:
    """The solver's problem for the rules without their fixed cash, which is then put back."""
    if rules.fixed is None:
        return solver(rules)
    return FixedCash(rules, solver(replace(rules, fixed=None)), rules.fixed)


class FixedCash(Problem):
    """Each stage earns the fixed cash of the periods that it chooses."""

    def __init__(self, rules: Rules, inner: Problem, fixed: Floats) -> None:
        super().__init__(rules)
        self.inner, self._total = inner, float(fixed.sum())
        self._by_stage = np.bincount(self.timeline.chosen_at, fixed, self.timeline.stages)
        self.notes, self.rough, self.engine = inner.notes, inner.rough, inner.engine
        self.sampling, self.hindsight_forwards = inner.sampling, inner.hindsight_forwards

    def for_sampling(self, accuracy: float) -> Problem:
        other = copy(self)
        other.inner = self.inner.for_sampling(accuracy)
        return other

    def size(self, stage: int) -> int:
        return self.inner.size(stage)

    def moves(self, stage: int) -> float:
        return self.inner.moves(stage)

    def start(self, paths: int) -> Floats:
        return self.inner.start(paths)

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self.inner.step_back(stage, prices, continuation) + float(self._by_stage[stage])

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        move, cash = self.inner.step_forward(stage, prices, states, continuation), self._by_stage
        return replace(move, cash=move.cash + cash[stage], worth=move.worth + cash[stage])

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        value, volumes = self.inner.best_schedule(prices)
        return value + self._total, volumes

    def best_in_hindsight(self, prices: Floats) -> Floats:
        return self.inner.best_in_hindsight(prices) + self._total

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        return self.inner.best_penalised(stages) + self._total
