"""Running a policy along paths, a stage at a time. Every simulation and replay goes through it."""

from dataclasses import dataclass, fields

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import blocks, in_parallel
from swingdesk.engines.policy import Continuation, Policy
from swingdesk.solvers.problem import Move

_FEWEST_ROWS, _MOST_ROWS = 400, 4000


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
    """As the holder saw them when choosing."""
    move: Move
    continuation: Continuation
    misled: bool = False
    """Whether `prices` are other than the model's expectations."""


def path_blocks(paths: int, copies: int = 1) -> list[slice]:
    """Slices of the paths that are worth a thread each, if each path is tried `copies` times."""
    rows = paths * copies
    count = 1 if rows < 2 * _FEWEST_ROWS else 2 * -(-rows // (2 * _MOST_ROWS))
    return blocks(paths, -(-paths // count))


class Driver:
    """The holder's state on some paths. The caller brings each stage's factors."""

    def __init__(self, policy: Policy, paths: int, states: Floats | None = None) -> None:
        self.policy, self._stages = policy, enumerate(policy.forwards())
        self.states = policy.problem.start(paths) if states is None else states
        self._factors = policy.process.start(paths)

    def step(self, factors: Floats, seen: tuple[Floats, Floats] | None = None) -> Step:
        """The next stage. `seen` are the factors and prices to act on, if not the true ones."""
        policy, states, (stage, continuation) = self.policy, self.states, next(self._stages)
        believed, prices = seen or (factors, policy.process.prices(stage, factors))
        moves = in_parallel(
            lambda rows: policy.decide(
                stage, continuation, believed[rows], prices[rows], states[rows]
            ),
            path_blocks(len(factors)),
        )
        move = moves[0]
        if len(moves) > 1:
            move = Move(
                *(np.concatenate([getattr(m, f.name) for m in moves]) for f in fields(Move))
            )
        step = Step(stage, self._factors, factors, states, prices, move, continuation, bool(seen))
        self.states, self._factors = move.states, factors
        return step


class Account:
    """Each path's discounted profit at the prices that come true, after costs and penalties.

    Under notice a volume waits for its price, which then replaces the one that was expected.
    """

    def __init__(self, policy: Policy, paths: int) -> None:
        self._process, self._exposure = policy.process, policy.problem.exposure
        self.profits, self._waiting = np.zeros(paths), np.empty((paths, 0))

    def book(self, step: Step) -> Floats:
        """Returns the volumes of the periods priced now."""
        timeline, exposure, move = self._process.timeline, self._exposure, step.move
        chosen, priced = timeline.chosen(step.stage), timeline.priced(step.stage)
        self.profits += move.cash
        if chosen == priced and not step.misled:
            return move.volumes
        waiting = np.hstack([self._waiting, move.volumes])
        due, self._waiting = np.hsplit(waiting, [priced.stop - priced.start])
        settled = self._process.forwards(step.stage, step.factors, priced)
        # Without BLAS, whose rounding depends on its threads.
        self.profits += np.einsum("ij,ij,j->i", settled, due, exposure[priced])
        seen = step.prices[:, : move.volumes.shape[1]]  # without any moves of the strike
        self.profits -= np.einsum("ij,ij,j->i", seen, move.volumes, exposure[chosen])
        return due
