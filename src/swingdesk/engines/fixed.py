"""The best fixed schedule as a policy, for where an engine's own policy earns less."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.contracts.burns import Burner, split
from swingdesk.contracts.program import best_settled
from swingdesk.contracts.replay import Record
from swingdesk.engines.bounds import trial_of
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.settings import Engine
from swingdesk.solvers.problem import Move

_SURE = 6.0  # standard errors


class FixedPolicy(Policy):
    def __init__(self, beaten: Policy) -> None:
        self._beaten, self.engine = beaten, beaten.engine
        self.problem, self.process = beaten.problem, beaten.process
        self._value, self._volumes = beaten.intrinsic

    @property
    def reacting(self) -> Policy:
        return self._beaten

    @property
    def intrinsic(self) -> tuple[float, Floats]:
        return self._value, self._volumes

    @property
    def notes(self) -> tuple[str, ...]:
        if self.process.certain:
            return self._beaten.notes
        return (
            *self._beaten.notes,
            "The engine's policy earns less than the best fixed schedule, so that schedule is the "
            "policy, and does not react to prices. The upper bound shows what reacting could add.",
        )

    @cached_property
    def _record(self) -> Record:
        return best_settled(self.problem.rules, self._volumes)

    @cached_property
    def _cash(self) -> Floats:
        """By period, at prices of zero."""
        return self._record.period_cash(np.zeros(len(self._volumes)))

    @cached_property
    def _burnt(self) -> Floats:
        return np.asarray(Burner(self.problem.rules).burnt(self._volumes[None])[0])

    def forwards(self) -> Iterator[Continuation]:
        return self._beaten.forwards()

    def backwards(self) -> Iterator[Continuation]:
        return self._beaten.backwards()

    def decide(
        self,
        stage: int,
        continuation: Continuation,
        factors: Floats,
        prices: Floats,
        states: Floats,
    ) -> Move:
        periods = self.process.timeline.chosen(stage)
        stakes = self._volumes[periods] * self.problem.exposure[periods]
        prices, moves = split(prices, len(stakes))
        cash = np.einsum("ij,j", prices, stakes) + self._cash[periods].sum()
        if moves is not None:
            cash -= np.einsum("ij,j", moves, self._burnt[periods] * self.problem.exposure[periods])
        rules, rows = self.problem.rules, (len(prices), 1)
        steps = slice(*rules.periods.searchsorted([periods.start, periods.stop]))
        settled = rules.settled(self._record.flows[..., steps], steps)
        return Move(
            np.tile(self._volumes[periods], rows), cash, states, cash, np.tile(settled, rows)
        )

    def value(self) -> float:
        return self._value

    def upper_bound(self) -> float | None:
        return self._beaten.upper_bound()

    def expectations(self) -> tuple[Floats, Floats]:
        return (
            self._volumes,
            self._volumes * self.problem.exposure * self.process.mean_sensitivities,
        )


def or_fixed(policy: Policy, settings: Engine, *, valuing: bool = False) -> Policy:
    """The policy, or the best fixed schedule if that earns more.

    A sampled value decides only where a small pilot does not show the policy to be ahead. Callers
    that are `valuing` need that value anyway, so they look at it first. The answer is the same.
    """
    if policy.corrected:  # it tries every schedule, so only the lattice's own error could lose
        return policy
    if policy.process.certain:
        return FixedPolicy(policy)
    intrinsic, own = policy.intrinsic[0] - _SURE * policy.intrinsic_error, policy.value()
    if own is not None:
        return FixedPolicy(policy) if own < intrinsic - policy.rounding else policy

    trial = trial_of(policy, settings)

    def behind() -> bool:
        return trial.earned.mean < intrinsic - policy.rounding

    def in_doubt() -> bool:
        if not policy.process.branches:
            return True
        pilot = trial.pilot[0]
        return pilot.mean - intrinsic <= _SURE * pilot.standard_error

    loses = behind() and in_doubt() if valuing else in_doubt() and behind()
    return FixedPolicy(policy) if loses else policy
