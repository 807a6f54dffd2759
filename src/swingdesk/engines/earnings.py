"""What a policy earns on fresh paths: its cash less the increments of its value function.

Each stage adds the mean worth over a path's branches, less what the stage before expected. The path
then goes on along one of those branches, drawn by their weights, so it needs no move of its own.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel, serial_blas
from swingdesk.base.progress import track
from swingdesk.engines.branches import branch, branches_at, control_corrections
from swingdesk.engines.driver import path_blocks
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.sampling import Estimate, generator
from swingdesk.engines.simulation import require_room

_PATHS_FOR_A_CONTROL = 4


def _step(
    policy: Policy,
    stage: int,
    continuation: Continuation,
    count: int,
    paths: tuple[Floats, Floats],
    streams: Callable[[int], np.random.Generator],
    rows: slice,
) -> tuple[Floats, ...]:
    """For some `rows` of the `paths`' factors and states: the mean worth and the controls, then the
    factors, the state and the continuation value of the branch taken."""
    (earlier, states), rng = paths, streams(rows.start)
    samples = branch(policy.process, stage, earlier[rows], count, rng)
    prices = policy.process.prices(stage, samples.factors)
    states = np.concatenate([states[rows]] * count)
    move = policy.decide(stage, continuation, samples.factors, prices, states)
    taken = samples.one_each(rng)
    return (
        samples.mean(move.worth),
        samples.controls,
        samples.factors.take(taken, axis=0),
        move.states.take(taken, axis=0),
        move.worth[taken] - move.cash[taken],
    )


def earnings(
    policy: Policy, paths: int, branches: int, seed: int, purpose: str
) -> tuple[Estimate, Floats]:
    """The estimate, and each path's term in it."""
    process, timeline = policy.process, policy.process.timeline
    require_room(process, paths)
    earned, foreseen, fitted = np.zeros(paths), np.zeros(paths), 0
    factors, states = process.start(paths), policy.problem.start(paths)
    streams = cache(partial(generator, seed, purpose))  # by a block's first path
    with serial_blas():
        stages = enumerate(policy.forwards())
        for stage, continuation in track(stages, "Simulating", timeline.stages):
            count = branches_at(timeline, stage, branches)
            step = partial(_step, policy, stage, continuation, count, (factors, states), streams)
            parts = in_parallel(step, path_blocks(paths, count))
            expected, controls, factors, states, later = (
                parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            )
            if paths >= _PATHS_FOR_A_CONTROL * controls.shape[1]:
                expected -= control_corrections(expected - foreseen, controls, count)
                fitted = controls.shape[1]
            earned += expected - foreseen
            foreseen = later
    found = Estimate.of(earned)
    # The paths share the controls' slopes, which can add this much to their mean's variance.
    error = found.standard_error * (1 + fitted / paths) ** 0.5
    return Estimate(found.mean, error, paths), earned
