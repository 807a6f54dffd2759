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
from itertools import chain, pairwise

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import blocks, in_parallel, serial_blas
from swingdesk.base.errors import SolverError
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.engines.driver import Step, path_blocks
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.sampling import Estimate, affordable, branch, generator
from swingdesk.engines.settings import Engine
from swingdesk.engines.simulation import Paths, run, simulate
from swingdesk.solvers.problem import Hindsight

_CELLS_IN_A_BLOCK = 400_000
BEYOND_CHANCE = 1 - 1e-7  # the confidence with which a result is called impossible


@dataclass(frozen=True)
class Bounds:
    """The true value lies between `lower` and `upper` with at least this `confidence`."""

    lower: float
    upper: float
    confidence: float


@dataclass(frozen=True)
class Effort:
    paths: int
    upper_paths: int
    branches: int

    @classmethod
    def of(cls, policy: Policy, settings: Engine) -> "Effort":
        """The sample sizes that `settings` leaves out, from an estimate of the work."""
        process = policy.process
        seconds = policy.problem.sampling_seconds or policy.sampling_seconds
        stages = range(process.timeline.stages)
        back, forward = np.sum([policy.problem.effort(stage) for stage in stages], axis=0)
        back += policy.reading_effort * sum(map(policy.problem.size, stages))
        forward += (60 * policy.reading_effort + 8 * process.shocks) * len(stages)
        branches = settings.branches or affordable(seconds, max(24 * back, 384 * forward), 8, 32)
        paths = affordable(seconds, forward * (branches + 1), 256, 20_000)
        upper_paths = affordable(seconds, back * (branches + 1), 16, 1000)
        if policy.corrected and not settings.branches and upper_paths <= 24:
            branches = 4  # even the fewest paths are dear, and a corrected lattice has a small gap
        return cls(settings.paths or paths, settings.upper_paths or upper_paths, branches)


@dataclass(frozen=True, eq=False)
class _TracedStage:
    """One stage of the paths that the upper bound goes back over."""

    factors: Floats
    states: Floats
    samples: Floats
    """By sample, path and factor."""
    weights: Floats
    increment: Floats


class Trial:
    """A policy tried on paths that it has never seen."""

    def __init__(self, policy: Policy, effort: Effort, seed: int) -> None:
        self.policy, self.effort, self.seed = policy, effort, seed

    def _branches(self, stage: int) -> int:
        """More for a long step, which carries more of the variance."""
        steps = self.policy.process.timeline.steps
        return self.effort.branches * int(np.clip((steps[stage] / (steps[-1] or 1)) ** 0.5, 1, 8))

    def _increment(self, step: Step, purpose: str) -> _TracedStage:
        problem, process, count = (
            self.policy.problem,
            self.policy.process,
            self._branches(step.stage),
        )

        def expect(rows: slice) -> tuple[Floats, Floats, Floats]:
            rng = generator(self.seed, purpose, step.stage, rows.start)
            samples, weights = branch(process, step.stage, step.earlier[rows], count, rng)
            prices, states = (
                process.prices(step.stage, samples),
                np.tile(step.states[rows], (count, 1)),
            )
            move = problem.step_forward(step.stage, prices, states, step.continuation(samples))
            by_sample = samples.reshape(count, -1, process.dimension)
            return weights @ move.worth.reshape(count, -1), by_sample, weights

        parts = in_parallel(expect, path_blocks(self.policy, step.stage, len(step.states), count))
        increment = step.move.worth - np.concatenate([part[0] for part in parts])
        samples = np.concatenate([part[1] for part in parts], axis=1)
        return _TracedStage(step.factors, step.states, samples, parts[0][2], increment)

    @cached_property
    def _forward(self) -> tuple[Floats, list[_TracedStage]]:
        """Each path's cash less its increments. The first paths are traced, for the upper bound."""
        process, kept = self.policy.process, self.effort.upper_paths
        require_memory(
            kept * process.timeline.stages * (self.effort.branches + 9.0) * process.dimension,
            f"The upper bound on {kept:,} paths",
            "Lower engine.upper_paths or engine.branches",
        )
        earned, traces = np.zeros(kept + self.effort.paths), []
        with serial_blas():
            for step in run(self.policy, len(earned), self.seed, "valuing"):
                whole = self._increment(step, "branches")
                earned += step.move.cash - whole.increment
                factors, states = whole.factors[:kept].copy(), whole.states[:kept].copy()
                samples, increment = whole.samples[:, :kept].copy(), whole.increment[:kept].copy()
                traces.append(_TracedStage(factors, states, samples, whole.weights, increment))
        return earned, traces

    @cached_property
    def earned(self) -> Estimate:
        """What the policy earns."""
        process = self.policy.process
        if process.branches:
            return Estimate.of(self._forward[0][self.effort.upper_paths :])
        # Paths that cannot branch have no increments. A forward on the mean volumes stands in.
        paths = self._plain
        stakes = paths.volumes.mean(axis=0) * self.policy.problem.exposure
        return Estimate.of(paths.cash - np.einsum("ij,j", paths.settled - process.curve, stakes))

    @cached_property
    def gap(self) -> Estimate:
        """How much more the best penalised schedule in hindsight earns than the policy."""
        if not self.policy.process.branches:
            return self.foresight
        earned, traces = self._forward
        with serial_blas():
            best = self.policy.problem.best_penalised(self._hindsights(traces))
        gap = Estimate.of(best - earned[: len(best)])
        require_possible(
            "the best schedule in hindsight, after its charges, less the policy", gap, self.policy
        )
        return gap

    def _hindsights(self, traces: list[_TracedStage]) -> Iterator[Hindsight]:
        process, last = self.policy.process, len(traces) - 1
        backwards = track(self.policy.backwards(), "Upper bound", last + 1)
        for back, (continuation, before) in enumerate(pairwise(chain(backwards, [None]))):
            assert continuation is not None
            stage, trace = last - back, traces[last - back]
            samples = np.concatenate([trace.factors[None], trace.samples])
            weights = np.append(1.0, -trace.weights)
            increments = value_increments(self.policy, stage, continuation, samples, weights)
            prices = process.prices(stage, trace.factors)
            expected = partial(self._expected, before, traces[stage - 1].factors)
            yield Hindsight(stage, prices, increments, trace.states, trace.increment, expected)

    def _expected(self, continuation: Continuation | None, factors: Floats) -> Floats:
        return np.zeros((len(factors), 1)) if continuation is None else continuation(factors).full()

    def bounds(self, confidence: float) -> Bounds:
        """Each side may fail with half of the chance that is left."""
        own, gap = self.earned.margin(confidence), self.gap.margin(confidence)
        # Given scenarios serve both estimates, so their errors may add up.
        both = np.hypot(own, gap) if self.policy.process.branches else own + gap
        # A policy that is optimal has no gap, and its rounding can fall on either side.
        upper, rounding = self.earned.mean + self.gap.mean + float(both), self.policy.rounding
        return Bounds(self.earned.mean - own - rounding, upper + rounding, confidence)

    @cached_property
    def _plain(self) -> Paths:
        paths = 4 * self.effort.upper_paths if self.policy.process.branches else self.effort.paths
        with serial_blas():
            return simulate(self.policy, paths, self.seed, "hindsight")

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
        policy.trial = Trial(weakref.proxy(policy), Effort.of(policy, settings), settings.seed)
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


def value_increments(
    policy: Policy, stage: int, continuation: Continuation, samples: Floats, weights: Floats
) -> Floats:
    """By path and grid state, the weighted sum of V̂ over `samples` (by sample, path, factor)."""
    problem, (count, paths, _) = policy.problem, samples.shape
    size = max(problem.size(stage), problem.size(stage + 1))

    def weigh(rows: slice) -> Floats:
        factors = samples[:, rows].reshape(-1, samples.shape[2])
        prices = policy.process.prices(stage, factors)
        values = problem.step_back(stage, prices, continuation(factors).full())
        return np.reshape(weights @ values.reshape(count, -1), (-1, values.shape[1]))

    each = max(_CELLS_IN_A_BLOCK // (count * (size + 100)), problem.fewest_rows // count, 1)
    return np.concatenate(in_parallel(weigh, blocks(paths, each)))
