"""What every engine returns: an exercise policy with its value function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.models.process import Process
from swingdesk.solvers.problem import ContinuationValue, Move, Problem

if TYPE_CHECKING:
    from swingdesk.engines.bounds import Trial

Continuation = Callable[[Floats], ContinuationValue]
"""From the factors at one stage, the expected value of each state after it."""


USUAL_REACH = 3.0  # deviations of the factors, within which any engine's continuation value holds


class Policy(ABC):
    """The holder takes the volumes that maximise the stage's cash plus its continuation."""

    engine: str
    problem: Problem
    process: Process
    bias: str | None = None
    """A known reason for the engine's own value to lie outside its bounds, and its remedy."""

    trial: "Trial | None" = None
    """Its run on fresh paths, once that has begun."""

    @property
    def reacting(self) -> "Policy":
        """The policy whose value function the bounds use: this one, unless it is a fixed
        schedule."""
        return self

    @cached_property
    def intrinsic(self) -> tuple[float, Floats]:
        """The value and the volumes of the best fixed schedule on the curve."""
        return self.problem.best_schedule(self.process.curve)

    @property
    def intrinsic_error(self) -> float:
        """No less than the standard error of the intrinsic value, which is nearly always zero."""
        stakes = np.abs(self.intrinsic[1] * self.problem.exposure)
        return float(np.sum(stakes * self.process.curve_errors))

    @cached_property
    def rounding(self) -> float:
        """An amount of money that is no more than the rounding of sums and of solvers."""
        rules, prices = self.problem.rules, np.abs(self.process.curve).mean()
        each = sum(float((prices + np.abs(flow.strike)).sum()) for flow in rules.flows)
        return 1e-10 * rules.size * each

    def decide(
        self,
        stage: int,
        continuation: Continuation,
        factors: Floats,
        prices: Floats,
        states: Floats,
    ) -> Move:
        """The move on each row."""
        return self.problem.step_forward(stage, prices, states, continuation(factors))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the numerics."""
        return self.problem.notes

    @abstractmethod
    def forwards(self) -> Iterator[Continuation]:
        """The continuation of each stage, first to last."""

    @abstractmethod
    def backwards(self) -> Iterator[Continuation]:
        """The same, last to first."""

    @property
    def corrected(self) -> bool:
        """Whether its value function is so accurate that the bounds need few branches."""
        return False

    @property
    def solved(self) -> bool:
        """Whether `expectations` only reads what `value` has stored, and so can run in a thread."""
        return False

    def widen(self, stage: int, reach: float) -> None:  # noqa: B027
        """Before any work: solve the stages up to `stage` for factors out to so many deviations."""

    def value(self) -> float | None:
        """The engine's own value, unless it has to be sampled."""
        return None

    def upper_bound(self) -> float | None:
        """An upper bound on any policy's value, where it and `value` are known without sampling."""
        return None

    def expected_flows(self) -> Floats | None:
        """By flow and period, for an engine that has `expectations` for several flows."""
        return None

    def expectations(self) -> tuple[Floats, Floats] | None:
        """Each period's expected volume and delta, unless they have to be sampled."""
        return None
