"""Lower and upper bounds on the true value, from any policy.

Let V̂ be the policy's value function. Its increment at a stage is V̂ after the prices have moved,
less the mean of V̂ over independent samples of that move. For any state fixed beforehand the
increment has a mean of exactly zero, however poor V̂ is. So

- the policy's cash less its increments is an unbiased estimate of what it earns, a lower bound;
- the best schedule in hindsight, charged the increments of the states it passes, earns at least
  the true value on average, an upper bound.

Both are tight when V̂ is right. See Brown, Smith and Sun, "Information relaxations and duality
in stochastic dynamic programs".
"""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from swingdesk.base.ahead import Ahead
from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import SolverError
from swingdesk.engines.earnings import earnings
from swingdesk.engines.gap import gaps
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.settings import Engine
from swingdesk.engines.simulation import Expectations, Paths, sampled_expectations, simulate
from swingdesk.engines.sizes import FEW_BRANCHES, MORE_BRANCHES, PILOT_PATHS, Sizes

_Sample = tuple[int, int, str]  # paths, branches and purpose
_SHARES = (0.6, 0.2, 0.2)
_SCENARIOS = 20_000  # of given ones, the most that are valued
BEYOND_CHANCE = 1 - 1e-7  # the confidence with which a result is called impossible


@dataclass(frozen=True)
class Bounds:
    """The true value lies between `lower` and `upper` with at least this `confidence`."""

    lower: float
    upper: float
    confidence: float


class Trial:
    """A policy tried on paths that it has never seen."""

    def __init__(self, policy: Policy, settings: Engine) -> None:
        self.policy, self._settings = policy, settings
        self.sizes = Sizes(policy.problem, policy.process, settings)
        self.sizes.require_work()
        self._gaps: dict[_Sample, Estimate] = {}
        self._ahead: Ahead[Any] | None = None

    def _earnings(self, paths: int, purpose: str) -> tuple[Estimate, Floats]:
        return earnings(self.policy, paths, self.sizes.branches, self._settings.seed, purpose)

    @cached_property
    def pilot(self) -> tuple[Estimate, Floats]:
        """A first look at what the policy earns, which enters no result."""
        return self._earnings(PILOT_PATHS, "pilot")

    @cached_property
    def paths(self) -> int:
        """For the value."""
        if self._settings.paths or not self.policy.process.branches:
            return self._settings.paths or _SCENARIOS
        paths = self.sizes.paths(self.pilot[1])
        if self._settings.accuracy and paths > 32 * PILOT_PATHS:  # worth a closer look
            paths = self.sizes.paths(self._earnings(paths // 12, "second pilot")[1])
        return paths

    @cached_property
    def earned(self) -> Estimate:
        """What the policy earns."""
        process = self.policy.process
        if process.branches:
            return self._earnings(self.paths, "valuing")[0]
        # Paths that cannot branch have no increments. A forward on the mean volumes stands in.
        paths = self._plain
        stakes = paths.volumes.mean(axis=0) * self.policy.problem.exposure
        return Estimate.of(paths.cash - np.einsum("ij,j", paths.settled - process.curve, stakes))

    @cached_property
    def expectations(self) -> Expectations:
        """The mean volumes and the deltas."""
        paths = self.sizes.delta_paths(self.paths if self.policy.value() is None else None)
        months = self.policy.process.timeline.delivery.month_of
        with serial_blas():
            return sampled_expectations(self.policy, paths, self._settings.seed, months)

    def begin(self) -> None:
        """Have other processes start on all but `earned`, where that is allowed."""
        if self.policy.process.branches:
            next(self.policy.forwards())  # they all need the fit,
            self.paths  # noqa: B018  and the pilot
            self._ahead = Ahead[Any](
                [self._likely_gaps, lambda: self.expectations, lambda: self.foresight]
            )

    def finish(self) -> None:
        """Take over their results, which are those that this process would have found."""
        ahead, self._ahead = self._ahead, None
        if ahead and ahead.forked:
            self._gaps, self.expectations, self.foresight = ahead.results()

    def _likely_gaps(self) -> dict[_Sample, Estimate]:
        """Those of the first samples that the pilot suggests will be needed."""
        pilot = self.pilot[0]
        error = pilot.standard_error * (pilot.samples / self.paths) ** 0.5
        list(self._tries(Estimate(pilot.mean, error, self.paths), last=False))
        return self._gaps

    def _gap(self, paths: int, branches: int, purpose: str) -> Estimate:
        if (sample := (paths, branches, purpose)) not in self._gaps:
            gap = Estimate.of(gaps(self.policy, paths, branches, self._settings.seed, purpose))
            what = "the best schedule in hindsight, after its charges, less the policy"
            require_possible(what, gap, self.policy)
            self._gaps[sample] = gap
        return self._gaps[sample]

    def _tries(self, earned: Estimate, *, last: bool = True) -> Iterator[tuple[Estimate, float]]:
        """Gaps, each with the share of the upper bound's chance of failing that it may use.

        Up to three samples are drawn, until the width is reached. Their shares add up to one, so
        the confidence holds whichever of them ends up being used.
        """
        settings, sizes = self._settings, self.sizes
        if sizes.fixed_upper:
            yield self._gap(*sizes.fixed_upper, "upper"), 1.0
            return
        few, more = (
            partial(self._gap, sizes.upper_paths, settings.branches or branches, "upper")
            for branches in (FEW_BRANCHES, MORE_BRANCHES)
        )
        tries = [(few, _SHARES[0]), (more, _SHARES[1])]
        if (self.policy.problem.sampling.upper_branches or 0) >= MORE_BRANCHES:
            tries = [(more, _SHARES[0] + _SHARES[1])]
        for gap, share in tries:
            yield gap(), share
            if self._reaches(earned, gap(), share):
                return
        if last and (size := sizes.last_upper(earned, few(), more())):
            yield self._gap(*size, "last upper"), _SHARES[2]

    @cached_property
    def _upper(self) -> tuple[Estimate, float]:
        if not self.policy.process.branches:
            return self.foresight, 1.0
        return list(self._tries(self.earned))[-1]

    @property
    def gap(self) -> Estimate:
        """How much more the best penalised schedule in hindsight earns than the policy."""
        return self._upper[0]

    def _reaches(self, earned: Estimate, gap: Estimate, share: float) -> bool:
        """Whether the width is reached, or is nearly all the value's own error."""
        found = self._bounds(self._settings.confidence, earned, gap, share)
        least = 2.4 * earned.margin(found.confidence) + 4 * self.policy.rounding
        return found.upper - found.lower <= max(self.sizes.accuracy * abs(earned.mean), least)

    def bounds(self, confidence: float) -> Bounds:
        return self._bounds(confidence, self.earned, *self._upper)

    def _bounds(self, confidence: float, earned: Estimate, gap: Estimate, share: float) -> Bounds:
        """Each side may fail with half of the chance that is left."""
        own, other = (each.margin(1 - share * (1 - confidence)) for each in (earned, gap))
        # Given scenarios serve both estimates, so their errors may add up.
        both = np.hypot(own, other) if self.policy.process.branches else own + other
        # A policy that is optimal has no gap, and its rounding can fall on either side.
        mean, rounding = earned.mean, self.policy.rounding
        lower = mean - earned.margin(confidence) - rounding
        return Bounds(lower, mean + gap.mean + float(both) + rounding, confidence)

    @cached_property
    def _plain(self) -> Paths:
        paths = self.sizes.hindsight_paths if self.policy.process.branches else self.paths
        with serial_blas():
            return simulate(self.policy, paths, self._settings.seed, "hindsight")

    @cached_property
    def foresight(self) -> Estimate:
        """How much more than the policy one would earn by knowing every price beforehand."""
        paths = self._plain
        seen = self.policy.process.as_seen(paths.settled, paths.spots)
        with serial_blas():
            best = self.policy.problem.best_in_hindsight(seen)
        worst = Estimate(float((best - paths.cash).min()), 0.0, 1)
        require_possible(
            "on one path, the best schedule in hindsight less the policy", worst, self.policy
        )
        return Estimate.of(best - paths.cash)


def trial_of(policy: Policy, settings: Engine) -> Trial:
    """The policy's one trial, so that all its figures come from the same paths."""
    if policy.trial is None:
        policy.trial = Trial(weakref.proxy(policy), settings)
    return policy.trial


def require_possible(what: str, difference: Estimate, policy: Policy, slack: float = 0.0) -> None:
    """For a difference that cannot be negative. If it is, some number is wrong, and none is
    shown."""
    margin = difference.margin(BEYOND_CHANCE) if difference.standard_error else 0.0
    if not difference.mean + margin + slack + 100 * policy.rounding >= 0:
        raise SolverError(
            f"an impossible result: {what} is {difference.mean:.8g}, with a standard error of "
            f"{difference.standard_error:.3g}, but it cannot be negative. This is a fault in "
            "swingdesk. Please report it with the deal; another engine may still value it."
        )
