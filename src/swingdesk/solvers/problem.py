"""The decision problem that every solver makes of some rules, and that every engine solves.

At each stage the holder is in some state, sees the expected prices of the periods to be chosen,
picks their volumes and moves to a new state. Engines keep value tables with one row for each
node or path and one column for each state of the problem's own grid. They never look inside a
state. All cash is discounted to the valuation date.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import Blend
from swingdesk.base.replay import Replay
from swingdesk.contracts.rules import Part, Rules
from swingdesk.delivery.timeline import Timeline

if TYPE_CHECKING:
    from swingdesk.solvers.merge.totals import Totals


class UnacceptedError(Exception):
    """A solver cannot honour the clause whose key is `args[0]`."""


def accept_only(rules: Rules, *parts: Part) -> None:
    """A solver lists the parts that it has understood, so that it can ignore no other."""
    for part in rules.parts:
        if part not in parts:
            raise UnacceptedError(part.key)
    if rules.settlements:
        raise UnacceptedError("a settlement")
    if rules.fixed is not None:  # `fixed_cash` takes it off first
        raise UnacceptedError("fixed cash")


@dataclass(frozen=True, eq=False)
class ContinuationValue:
    """For each path, the expected value of the next stage's states: `blend.of(table)`.

    It stays factored, because one decision needs only a few of the columns.
    """

    blend: Blend
    table: Floats

    @classmethod
    def of(cls, values: Floats) -> "ContinuationValue":
        """From values that are already by path."""
        return cls(Blend(np.arange(len(values))[:, None], np.ones((len(values), 1))), values)

    def full(self) -> Floats:
        return self.blend.of(self.table)

    def factored(self) -> tuple[Ints, Floats, Floats]:
        """For a kernel: rows and weights, both (paths, taps), into a table of (rows, states)."""
        rows, weights = (
            np.ascontiguousarray(self.blend.rows),
            np.ascontiguousarray(self.blend.weights),
        )
        return rows, weights, np.ascontiguousarray(self.table)

    def part(self, paths: slice | Ints) -> "ContinuationValue":
        return ContinuationValue(self.blend.part(paths), self.table)


@dataclass(frozen=True, eq=False)
class Move:
    """One stage's decisions, by path."""

    volumes: Floats
    """By period chosen."""
    cash: Floats
    """At the prices that the decision saw, with any costs and penalties."""
    states: Floats
    worth: Floats
    """The cash plus the continuation value for the new state."""
    settled: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """By step of the stage's settlements, the amount chosen. Not read if there are none."""


@dataclass(frozen=True, eq=False)
class Hindsight:
    """One stage of the paths of an upper bound. Every array has a row for each path."""

    stage: int
    prices: Floats
    increments: Floats
    """The martingale's step, by grid state in which the stage is entered. Each has a mean of
    zero."""
    states: Floats
    """In which the policy entered the stage."""
    increment: Floats
    """The martingale's step at the policy's own state."""
    expected: Callable[[], Floats]
    """The value of each grid state, as it was expected a stage earlier."""


@dataclass(frozen=True)
class Sampling:
    """What a solver knows about the samples that suit it. `engines.sizes` reads it."""

    accuracy: float = 0.005
    """The width of the bounds to aim for, as a share of the value, unless the deal gives one."""
    fitting_room: float = 1.0
    """Multiplies the paths that a large deal's regression can usually afford."""
    most_fitting_paths: int = 4000
    """For a regression at that accuracy. More would gain less than the grid loses."""
    room: float = 1.0
    """Multiplies the usual limits on the samples, where those cannot reach `accuracy`."""
    branches: int = 4
    """Of a step with several shocks. Fewer do where the tables' error outweighs their noise."""
    upper_paths: int | None = None
    """Fixes the upper bound's sample, where a pilot would miss the few paths that make the gap."""
    upper_branches: int | None = None
    """Of that sample, if they are not `branches`. From 16 on, the upper bound also skips its
    try with few branches."""
    delta_room: float = 1.0
    """Multiplies the usual sample for the deltas."""
    fewest_rows: int = 16
    """That one call of `step_back` should have, to be efficient."""


class Problem(ABC):
    notes: tuple[str, ...] = ()
    """What the user should know about the grid."""
    sampling = Sampling()
    rough = False
    """Whether its tables only steer the policy, so that a value has to be sampled."""
    engine: str | None = None
    """The kind of engine that it needs, if the usual ones will not do."""
    precision: type[np.floating] = np.float64
    """In which it takes a regression's tables. Single precision halves time and memory."""
    anchors_charges = False
    """Whether `best_penalised` shifts a stage's charges so that the policy's own state pays just
    `Hindsight.increment`. That then cancels in the gap, and need not be sampled."""
    hindsight_forwards = False
    """Whether `best_penalised` works from the first stage on. It then takes its stages in either
    order, but has to keep them all if they come last first."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.timeline, self.exposure = rules, rules.timeline, rules.exposure

    @abstractmethod
    def size(self, stage: int) -> int:
        """The number of grid states on entering `stage`; one at stage 0."""

    @abstractmethod
    def start(self, paths: int) -> Floats:
        """The opening state, one row for each path."""

    @abstractmethod
    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        """The value of each state on entering `stage`, given that of each state after it."""

    @abstractmethod
    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        """The best volumes from the given states. No `continuation` makes them break a limit."""

    @abstractmethod
    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        """The most that known prices can earn, and the volumes that do so, by period."""

    def best_in_hindsight(self, prices: Floats) -> Floats:
        """For each row of known prices, no less than the most that they can earn."""
        return np.array([self.best_schedule(path)[0] for path in prices])

    @abstractmethod
    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        """By path, no less than the most that any schedule earns after its charges.

        `stages` run from last to first. A state may be charged any weighted sum of the increments,
        if the weights depend only on what was known before the stage.
        """

    def schedule_on_grid(self, prices: Floats) -> Floats:
        """The volumes that the grid's policy takes if it knows all prices."""
        stages = self.timeline.stages
        known = [prices[None, self.timeline.chosen(stage)] for stage in range(stages)]
        tables = Replay(
            self.final_values(1),
            lambda back, later: self.step_back(stages - back, known[stages - back], later),
            stages,
            sum(map(self.size, range(stages))),
        )
        states, volumes = self.start(1), []
        for stage, table in enumerate(reversed(tables)):
            move = self.step_forward(stage, known[stage], states, ContinuationValue.of(table))
            states = move.states
            volumes.append(move.volumes[0])
        return np.concatenate(volumes)

    def for_sampling(self, accuracy: float) -> "Problem":
        """The same on a grid that is fine enough for bounds of this width.

        A sampled value is what the policy earns, so the grid's error enters only at second order.
        """
        return self

    def final_values(self, rows: int) -> Floats:
        """After the last stage nothing is left to gain: that stage pays any penalties."""
        return np.zeros((rows, self.size(self.timeline.stages)))

    def moves(self, stage: int) -> float:
        """About how many one row of `step_back` compares: by default three a state and period."""
        periods = self.timeline.chosen(stage)
        return 3.0 * self.size(stage) * max(periods.stop - periods.start, 1)


def recursed(
    problem: Problem,
    step_back: Callable[[int, Floats, Floats], Floats],
    stages: Iterable[Hindsight],
) -> Floats:
    """`best_penalised` by backward recursion.

    `step_back` must underrate no state, on the grid or between its points.
    """
    values = None
    for known in stages:
        values = problem.final_values(len(known.prices)) if values is None else values
        values = step_back(known.stage, known.prices, values) - known.increments
    assert values is not None
    return values[:, 0]


def unpenalised(timeline: Timeline, prices: Floats) -> Iterator[Hindsight]:
    """Rows of known prices as the stages of `recursed`, with no charges."""
    nothing = np.zeros((len(prices), 1))
    for stage in reversed(range(timeline.stages)):
        known = np.ascontiguousarray(prices[:, timeline.chosen(stage)])
        yield Hindsight(stage, known, nothing, nothing, nothing[:, 0], lambda: nothing)


class SmoothProblem(Problem):
    """A problem that knows where its decisions switch, so a lattice can be coarse."""

    totals: "Totals"
    """Its limits, which a lattice may be able to solve in one compiled call."""

    @abstractmethod
    def step_back_smooth(
        self, stage: int, prices: Floats, continuation: Floats, line: int
    ) -> Floats:
        """`step_back` with kink corrections; each run of `line` rows is evenly spaced."""

    @abstractmethod
    def push(
        self, stage: int, prices: Floats, continuation: Floats, line: int, probabilities: Floats
    ) -> tuple[Floats, Floats]:
        """Carry probabilities by node and state through a stage.

        Returns those after it, and probability × volume by node and period.
        """
