"""Running a policy on simulated paths."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import blocks, in_parallel
from swingdesk.base.limits import require_memory
from swingdesk.base.progress import track
from swingdesk.contracts.problem import Move
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.engines.sampling import generator, opening_factors

_NUMBERS_IN_A_BLOCK = 60_000


@dataclass(frozen=True, eq=False)
class Step:
    """One stage of a run; every array has a row for each path."""

    stage: int
    earlier: Floats
    """The factors a stage before."""
    factors: Floats
    states: Floats
    """On entering the stage."""
    prices: Floats
    """As expected when the volumes were chosen."""
    move: Move
    continuation: Continuation


def path_blocks(policy: Policy, stage: int, paths: int, copies: int = 1) -> list[slice]:
    """Slices of the paths that are worth a thread each, if each path is tried `copies` times."""
    rows = _NUMBERS_IN_A_BLOCK * 25 // int(100 + policy.problem.effort(stage)[1])
    count = -(-paths * copies // max(rows, 16))
    return blocks(paths, -(-paths // (count + count % 2 if count > 1 else 1)))


def run(
    policy: Policy, paths: int, seed: int, purpose: str, *, paired: bool = False
) -> Iterator[Step]:
    """The policy on fresh paths, a stage at a time. With `paired`, path 2n + 1 mirrors 2n."""
    problem, process = policy.problem, policy.process
    require_memory(
        4.0 * paths * (process.dimension + process.timeline.delivery.periods_per_day + 8),
        f"{paths:,} paths",
        "Lower engine.paths",
    )
    rng, factors = generator(seed, purpose), opening_factors(process, paths, purpose)
    states = problem.start(len(factors))
    stages = track(policy.forwards(), "Simulating", process.timeline.stages)
    for stage, continuation in enumerate(stages):
        normals = rng.standard_normal((len(factors), process.shocks))
        if paired:
            normals[1::2] = -normals[:-1:2]
        earlier, factors = factors, process.advance(stage, factors, normals, rng)
        prices = process.prices(stage, factors)
        move = decide(policy, stage, continuation, factors, prices, states)
        yield Step(stage, earlier, factors, states, prices, move, continuation)
        states = move.states


def decide(
    policy: Policy,
    stage: int,
    continuation: Continuation,
    factors: Floats,
    prices: Floats,
    states: Floats,
) -> Move:
    """The policy's move on each row."""
    moves = in_parallel(
        lambda rows: policy.problem.step_forward(
            stage, prices[rows], states[rows], continuation(factors[rows])
        ),
        path_blocks(policy, stage, len(factors)),
    )
    if len(moves) == 1:
        return moves[0]
    return Move(*(np.concatenate([getattr(m, part.name) for m in moves]) for part in fields(Move)))


class Account:
    """Each path's discounted profit at the prices that come true, after costs and penalties.

    Under notice a volume waits for its price, which then replaces the one that was expected.
    """

    def __init__(self, policy: Policy, paths: int) -> None:
        self._process, self._exposure = policy.process, policy.problem.exposure
        self.profits, self._waiting = np.zeros(paths), np.empty((paths, 0))

    def book(
        self, stage: int, factors: Floats, seen: Floats, move: Move, *, misled: bool = False
    ) -> Floats:
        """Returns the volumes of the periods priced now. If `misled`, `seen` was not expected."""
        timeline, exposure = self._process.timeline, self._exposure
        chosen, priced = timeline.chosen(stage), timeline.priced(stage)
        self.profits += move.cash
        if chosen == priced and not misled:
            return move.volumes
        waiting = np.hstack([self._waiting, move.volumes])
        due, self._waiting = np.hsplit(waiting, [priced.stop - priced.start])
        settled = self._process.forwards(stage, factors, priced)
        # Without BLAS, whose rounding depends on its threads.
        self.profits += np.einsum("ij,ij,j->i", settled, due, exposure[priced])
        self.profits -= np.einsum("ij,ij,j->i", seen, move.volumes, exposure[chosen])
        return due


@dataclass(frozen=True, eq=False)
class Paths:
    """Whole paths of a policy. Tables are by path and period."""

    spots: Floats
    settled: Floats
    """The prices that the contract sees: net of the moves of an index or of fuel."""
    volumes: Floats
    cash: Floats
    """By path: the discounted profit at the spot prices, after costs and penalties."""


def simulate(policy: Policy, paths: int, seed: int, purpose: str = "simulation") -> Paths:
    """Run a policy and keep every price and volume."""
    process, exposure = policy.process, policy.problem.exposure
    paths = len(opening_factors(process, paths, purpose))
    require_memory(
        3.0 * paths * len(exposure),
        f"Keeping {paths:,} paths",
        "Lower engine.paths and engine.upper_paths",
    )
    spots, settled, volumes = np.empty((3, paths, len(exposure)))
    account = Account(policy, paths)
    for step in run(policy, paths, seed, purpose):
        priced = process.timeline.priced(step.stage)
        volumes[:, priced] = account.book(step.stage, step.factors, step.prices, step.move)
        spots[:, priced] = process.spots(step.stage, step.factors, priced)
        settled[:, priced] = process.forwards(step.stage, step.factors, priced)
    return Paths(spots, settled, volumes, account.profits)


@dataclass(frozen=True, eq=False)
class Expectations:
    volumes: Floats
    """By period."""
    deltas: Floats
    """By period: the change in value when its forward price rises by one."""
    volume_errors: Floats
    """The standard error of each group's sum."""
    delta_errors: Floats
    inventories: Floats | None = None
    """At the end of each period, where the contract keeps a stock."""


def sampled_expectations(policy: Policy, paths: int, seed: int, groups: Ints) -> Expectations:
    """Means over mirrored paths. `groups` numbers each period's month, say, from zero.

    An optimal policy need not react to a small move of the curve, so the delta is the mean of
    volume × the price's own sensitivity.
    """
    process, exposure = policy.process, policy.problem.exposure
    paths = len(opening_factors(process, paths, "deltas"))
    require_memory(2.0 * paths * (groups[-1] + 1), f"{paths:,} paths", "Lower engine.paths")
    means, sums = np.zeros((2, len(groups))), np.zeros((2, groups[-1] + 1, paths))
    stocks = []
    for step in run(policy, paths, seed, "deltas", paired=True):
        chosen, volumes = process.timeline.chosen(step.stage), step.move.volumes
        deltas = (
            volumes * process.sensitivities(step.stage, step.factors, chosen) * exposure[chosen]
        )
        if (levels := policy.problem.inventories(chosen, step.states, volumes)) is not None:
            stocks.append(levels.mean(axis=0))
        for kind, table in enumerate((volumes, deltas)):
            means[kind, chosen] = table.mean(axis=0)
            for group in np.unique(groups[chosen]):
                sums[kind, group] += table @ (groups[chosen] == group)
    if process.branches:
        sums = (sums[..., :-1:2] + sums[..., 1::2]) / 2
    errors = sums.std(axis=-1, ddof=min(1, sums.shape[-1] - 1)) / sums.shape[-1] ** 0.5
    inventories = np.concatenate(stocks) if stocks else None
    return Expectations(means[0], means[1], errors[0], errors[1], inventories)
