"""The value of the n-th right, with its own upper bound.

Follow any policy for n − 1 rights. One more right is worth at most the best gain, less a
martingale, among the exercises that this policy leaves unused. The martingale sums the
increments of the marginal value at the number of rights that the policy has left. See
Meinshausen and Hambly, "Monte Carlo methods for the valuation of multiple-exercise options",
and for several exercises a stage Bender, "Dual pricing of multi-exercise options under volume
constraints". Expectations are sampled as in `bounds`, since a regression's are no martingale.
"""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.engines.branches import branch
from swingdesk.engines.driver import Driver
from swingdesk.engines.gap import value_increments
from swingdesk.engines.policy import Policy
from swingdesk.engines.sampling import Estimate, generator
from swingdesk.engines.settings import Engine
from swingdesk.solvers.papers.counted_rights import CountedRights

_STATES, _BRANCHES = 4e9, 32  # the states are over all paths, branches and rights used


@dataclass(frozen=True, eq=False)
class RightsTable:
    """Entry n − 1 is for n rights. Bounds include the sampling error."""

    value: Floats
    lower: Floats
    upper: Floats
    marginal: Floats
    marginal_upper: Floats


def rights_table(problem: CountedRights, policy: Policy, settings: Engine) -> RightsTable:
    """`policy` is that of the problem."""
    process = policy.process
    if not process.branches:
        raise InputError("the value of the n-th right needs a fitted model, not given paths.")
    stages, branches = process.timeline.stages, settings.branches or _BRANCHES
    work = (problem.count + 100) * (stages + problem.per_period.sum()) * (branches + 1.0)
    paths = settings.upper_paths or int(np.clip(_STATES / work, 32, 2000))
    require_memory(
        float(paths) * (stages * problem.size(0) + len(process.curve)),
        f"The table of {problem.count:,} rights on {paths:,} paths",
        "Lower engine.upper_paths",
    )
    rng, factors, driver = (
        generator(settings.seed, "rights"),
        process.start(paths),
        Driver(policy, paths),
    )
    earned, history = np.zeros_like(driver.states), []
    martingale = np.zeros((paths, problem.count))
    best = np.full_like(martingale, -np.inf)
    with serial_blas():
        for stage in track(range(stages), "Valuing rights", stages):
            samples = branch(process, stage, factors, branches, rng)
            factors = process.advance(
                stage, factors, rng.standard_normal((paths, process.shocks)), rng
            )
            step = driver.step(factors)
            every = np.concatenate([factors, samples.factors])
            seen, later = process.prices(stage, every), step.continuation(every)
            increments = value_increments(policy.problem, stage, seen, later, samples.weights)
            prices, held, move = step.prices, step.states.astype(np.int64), step.move
            earned += move.cash - np.take_along_axis(increments, held, axis=1)
            martingale += np.take_along_axis(np.diff(increments, axis=1), held[:, :-1], axis=1)
            gains = np.pad(problem.gains(stage, prices), ((0, 0), (0, 1)), constant_values=-np.inf)
            unused = np.take_along_axis(gains, move.volumes[:, :-1].astype(np.int64), axis=1)
            best = np.maximum(best, unused - martingale)
            history.append((stage, prices, increments))
    best = np.maximum(best, -martingale)  # the extra right may also lapse

    hindsight = problem.final_values(paths)
    for stage, prices, increments in reversed(history):
        hindsight = problem.step_back(stage, prices, hindsight) - increments

    def bound(samples: Floats, side: int) -> Floats:
        estimates = [Estimate.of(column) for column in samples.T]
        return np.array([each.mean + side * each.margin(settings.confidence) for each in estimates])

    base, means = problem.base_value(process.curve), earned.mean(axis=0)
    lower, upper = bound(earned[:, 1:], -1), bound(hindsight[:, 1:], 1)
    return RightsTable(base + means[1:], base + lower, base + upper, np.diff(means), bound(best, 1))
