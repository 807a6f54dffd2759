"""Rules for which no grid is fine enough. The program still solves known prices and small trees."""

from collections.abc import Iterable
from typing import NoReturn

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.contracts.feasibility import feasible_flows
from swingdesk.contracts.rules import Rules
from swingdesk.solvers.known_prices import KnownPrices
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Problem


class ProgramOnly(Problem):
    def __init__(self, rules: Rules, refusal: str) -> None:
        """`refusal` is the message for whatever needs a grid."""
        super().__init__(rules)
        feasible_flows(rules)
        self._known, self._refusal = KnownPrices(rules, None), refusal

    def size(self, stage: int) -> int:
        return 1

    def start(self, paths: int) -> Floats:
        return np.zeros((paths, 0))

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> NoReturn:
        raise InputError(self._refusal)

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> NoReturn:
        raise InputError(self._refusal)

    def best_penalised(self, stages: Iterable[Hindsight]) -> NoReturn:
        raise InputError(self._refusal)

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        return self._known.best_schedule(prices)

    def best_in_hindsight(self, prices: Floats) -> Floats:
        distinct, own = np.unique(prices, axis=0, return_inverse=True)
        return np.array([self._known.upper_bound(path) for path in distinct])[own.ravel()]
