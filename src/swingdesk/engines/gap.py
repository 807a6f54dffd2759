"""How much more than a policy the best schedule in hindsight earns, once both are charged the
increments of the policy's value function."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import blocks, in_parallel, serial_blas
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.engines.branches import branch, branches_at
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.sampling import generator
from swingdesk.engines.simulation import run
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Problem

_CELLS_IN_A_BLOCK = 100_000


@dataclass(frozen=True, eq=False)
class _Visit:
    """One stage of the policy's paths."""

    earlier: Floats
    factors: Floats
    states: Floats
    worth: Floats


def gaps(policy: Policy, paths: int, branches: int, seed: int, purpose: str) -> Floats:
    """By path."""
    process, stages = policy.process, policy.process.timeline.stages
    require_memory(
        paths * ((stages + 8.0 * branches) * (process.dimension + 8) + len(process.curve)),
        f"The upper bound on {paths:,} paths",
        "Lower engine.upper_paths or engine.branches",
    )
    earned, visits = np.zeros(paths), list[_Visit]()
    rng = generator(seed, f"branches of {purpose}")

    def hindsights() -> Iterator[Hindsight]:
        for stage, continuation, before in track(_stages(policy), "Upper bound", stages):
            visit, count = visits[stage], branches_at(process.timeline, stage, branches)
            samples = branch(process, stage, visit.earlier, count, rng)
            every = np.concatenate([visit.factors, samples.factors])
            prices, later = process.prices(stage, every), continuation(every)
            own = np.zeros(paths)
            if not policy.problem.anchors_charges:
                states = np.concatenate([visit.states] * count)
                tried = slice(paths, None)
                move = policy.problem.step_forward(stage, prices[tried], states, later.part(tried))
                own = visit.worth - samples.mean(move.worth)
            earned[:] -= own
            increments = value_increments(policy.problem, stage, prices, later, samples.weights)
            expected = partial(_full, before, visit)
            yield Hindsight(stage, prices[:paths].copy(), increments, visit.states, own, expected)

    with serial_blas():
        for step in run(policy, paths, seed, purpose):
            earned += step.move.cash
            visits.append(_Visit(step.earlier, step.factors, step.states, step.move.worth))
        best = policy.problem.best_penalised(known := hindsights())
        assert next(known, None) is None, "every stage has to be charged"
    return best - earned


def _stages(policy: Policy) -> Iterator[tuple[int, Continuation, Continuation | None]]:
    """Each with its continuation and that of the stage before, in the order the problem needs."""
    before, last = None, policy.process.timeline.stages - 1
    if policy.problem.hindsight_forwards:
        for stage, continuation in enumerate(policy.forwards()):
            yield stage, continuation, before
            before = continuation
        return
    for back, (own, before) in enumerate(pairwise(chain(policy.backwards(), [None]))):
        assert own is not None
        yield last - back, own, before


def _full(continuation: Continuation | None, visit: _Visit) -> Floats:
    if continuation is None:
        return np.zeros((len(visit.earlier), 1))
    return continuation(visit.earlier).full()


def value_increments(
    problem: Problem, stage: int, prices: Floats, later: ContinuationValue, weights: Floats
) -> Floats:
    """By path and grid state: V̂ on the path, less its mean over branches of these `weights`.

    `prices` and `later` have a row for each path, and then those of each branch.
    """
    rows, signed = np.arange(len(prices)).reshape(len(weights) + 1, -1), np.append(1.0, -weights)
    size = max(problem.size(stage), problem.size(stage + 1))

    def weigh(paths: slice) -> Floats:
        own = rows[:, paths].ravel()
        values = problem.step_back(stage, prices[own], later.part(own).full())
        sums = signed.astype(values.dtype, copy=False) @ values.reshape(len(rows), -1)
        return np.reshape(sums, (-1, values.shape[1]))

    fewest = problem.sampling.fewest_rows
    each = max(_CELLS_IN_A_BLOCK // (len(rows) * (size + 100)), fewest // len(rows), 1)
    return np.concatenate(in_parallel(weigh, blocks(rows.shape[1], each)))
