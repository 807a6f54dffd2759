"""What a policy earns on fresh paths: its cash less the increments of its value function."""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel, serial_blas
from swingdesk.delivery.timeline import Timeline
from swingdesk.engines.branches import Branches, branch, control_corrections
from swingdesk.engines.driver import Step, path_blocks
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.sampling import Estimate, generator
from swingdesk.engines.simulation import run

_PATHS_FOR_A_CONTROL = 4


def branches_at(timeline: Timeline, stage: int, branches: int) -> int:
    """More for a long step, which carries more of the variance."""
    return branches * int(np.clip((timeline.steps[stage] / (timeline.steps[-1] or 1)) ** 0.5, 1, 8))


def expected_worth(
    policy: Policy, stage: int, continuation: Continuation, states: Floats, samples: Branches
) -> Floats:
    """By path: the mean of the stage's cash and continuation value over its samples."""
    prices = policy.process.prices(stage, samples.factors)
    states = np.tile(states, (len(samples.weights), 1))
    move = policy.problem.step_forward(stage, prices, states, continuation(samples.factors))
    return samples.mean(move.worth)


def _expected(
    policy: Policy, step: Step, count: int, seed: int, purpose: str
) -> tuple[Floats, Floats]:
    def expect(rows: slice) -> tuple[Floats, Floats]:
        rng = generator(seed, f"branches of {purpose}", step.stage, rows.start)
        samples = branch(policy.process, step.stage, step.earlier[rows], count, rng)
        worth = expected_worth(policy, step.stage, step.continuation, step.states[rows], samples)
        return worth, samples.controls

    worths, controls = zip(*in_parallel(expect, path_blocks(len(step.states), count)), strict=True)
    return np.concatenate(worths), np.concatenate(controls)


def earnings(
    policy: Policy, paths: int, branches: int, seed: int, purpose: str
) -> tuple[Estimate, Floats]:
    """The estimate, and each path's term in it."""
    earned, foreseen, fitted = np.zeros(paths), np.zeros(paths), 0
    with serial_blas():
        for step in run(policy, paths, seed, purpose):
            count = branches_at(policy.process.timeline, step.stage, branches)
            expected, controls = _expected(policy, step, count, seed, purpose)
            if paths >= _PATHS_FOR_A_CONTROL * controls.shape[1]:
                expected -= control_corrections(expected - foreseen, controls, count)
                fitted = controls.shape[1]
            foreseen = step.move.worth - step.move.cash
            earned += expected - foreseen
    found = Estimate.of(earned)
    # The paths share the controls' slopes, which can add this much to their mean's variance.
    error = found.standard_error * (1 + fitted / paths) ** 0.5
    return Estimate(found.mean, error, paths), earned
