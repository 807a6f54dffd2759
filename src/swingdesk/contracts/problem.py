"""The decision problem that every contract resolves to, and that every engine solves.

At each stage the holder is in some state, sees the expected prices of the periods to be chosen,
picks their volumes and moves to a new state. Engines keep value tables with one row for each
node or path and one column for each state of the problem's own grid. They never look inside a
state. All cash is discounted to the valuation date.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.blend import Blend
from swingdesk.delivery.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Outlook:
    """For each path, the expected value of the next stage's states: `blend.of(table)`.

    It stays factored, because one decision needs only a few of the columns.
    """

    blend: Blend
    table: Floats

    @classmethod
    def of(cls, values: Floats) -> "Outlook":
        """From values that are already by path."""
        return cls(Blend(np.arange(len(values))[:, None], np.ones((len(values), 1))), values)

    def full(self) -> Floats:
        return self.blend.of(self.table)

    def part(self, paths: slice | Ints) -> "Outlook":
        return Outlook(self.blend.part(paths), self.table)


@dataclass(frozen=True, eq=False)
class Move:
    """One stage's decisions, by path."""

    volumes: Floats
    """By period chosen."""
    cash: Floats
    """At the prices that the decision saw, with any costs and penalties."""
    states: Floats
    worth: Floats
    """The cash plus the outlook for the new state."""


@dataclass(frozen=True, eq=False)
class Hindsight:
    """One stage of the paths of an upper bound, by path."""

    stage: int
    prices: Floats
    surprises: Floats
    """The charge for entering the stage in each grid state. Every column has a mean of zero."""
    states: Floats
    """In which the policy entered the stage."""
    surprise: Floats
    """The policy's own charge."""


class Problem(ABC):
    timeline: Timeline
    exposure: Floats
    """By period: the cash that one unit of volume gains when the price rises by one."""
    notes: tuple[str, ...] = ()
    """What the user should know about the grid."""
    sampling_seconds: float | None = None
    """The time for each sampled result, where the engine's own does not suit."""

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
    def step_forward(self, stage: int, prices: Floats, states: Floats, outlook: Outlook) -> Move:
        """The best volumes from the given states. They break no limit, whatever the outlook."""

    @abstractmethod
    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        """The most that known prices can earn, and the volumes that do so, by period."""

    def best_in_hindsight(self, prices: Floats) -> Floats:
        """For each row of known prices, no less than the most that they can earn."""
        values = self.final_values(len(prices))
        for stage in reversed(range(self.timeline.stages)):
            known = np.ascontiguousarray(prices[:, self.timeline.chosen(stage)])
            values = self.step_back_above(stage, known, values)
        return values[:, 0]

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        """By path, no less than the most that any schedule earns after its charges.

        `stages` run from last to first. An override may charge a state any weighted sum of the
        surprises, if the weights depend only on what was known before the stage.
        """
        values = None
        for known in stages:
            values = self.final_values(len(known.prices)) if values is None else values
            values = self.step_back_above(known.stage, known.prices, values) - known.surprises
        assert values is not None
        return values[:, 0]

    def final_values(self, rows: int) -> Floats:
        """After the last stage nothing is left to gain: that stage pays any penalties."""
        return np.zeros((rows, self.size(self.timeline.stages)))

    def step_back_above(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        """As `step_back`, for a continuation of any shape, and never too low off the grid."""
        return self.step_back(stage, prices, continuation)

    def inventories(self, periods: slice, states: Floats, volumes: Floats) -> Floats | None:
        """By path and period: the stock that the volumes leave, if the contract keeps one."""
        return None

    def effort(self, stage: int) -> tuple[float, float]:
        """Rough nanoseconds for one row of `step_back` and of `step_forward`, to size samples."""
        periods = self.timeline.chosen(stage)
        count = periods.stop - periods.start
        return 50 + self.size(stage) * max(count, 1), 100 + 20 * count


class SmoothProblem(Problem):
    """A problem that knows where its decisions switch, so a lattice can be coarse."""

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
