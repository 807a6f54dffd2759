"""A scenario tree laid onto a timeline.

Each stage has its own nodes, numbered from zero in the order of their parents. Stage −1 is the
root, on the valuation date. A node holds the values of the periods that its stage prices, and
the probability of a node is the product of the conditional chances on the way to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.process import Process

SPOT = "spot"
MARKET = " market"
"""Under an indexed strike `SPOT` is net of the strike's moves, and this is the price itself."""

Column = list[Floats]
"""For each stage, values by node and by period priced."""

_THIN = 0.5  # the share of steps without a branch from which a result says so


@dataclass(frozen=True, eq=False)
class Layer:
    """One entry for each period and each node of the stage that the period is tied to."""

    stages: Ints
    """By period."""
    offsets: Ints
    """Period t has the entries `offsets[t]:offsets[t + 1]`."""
    periods: Ints
    parents: Ints
    """The entry of the period before; −1 in the first period."""
    probabilities: Floats

    def by_period(self, values: Floats) -> Floats:
        """Each period's expected value."""
        return np.add.reduceat(self.probabilities * values, self.offsets[:-1])


@dataclass(frozen=True)
class Distance:
    """How far fresh paths of a model lie from the tree built for it, in one column's unit."""

    distance: float
    """The root mean square, over paths and periods, when each path takes the nearest branch."""
    deviation: float
    """The model's standard deviation, which is the distance of a tree with one scenario."""
    captured: float
    """The share of that deviation which the branches had before they were stretched to it."""


class TreeProcess(Process):
    """The one factor is the number of the node within its stage."""

    dimension, shocks = 1, 1

    def __init__(
        self,
        timeline: Timeline,
        parents: list[Ints],
        chances: list[Floats],
        columns: dict[str, Column],
        *,
        slopes: Column | None = None,
        distances: dict[str, Distance] | None = None,
    ) -> None:
        """`slopes` are the spot prices' derivatives by the curve, where they are not one."""
        self.timeline, self.parents, self.chances = timeline, parents, chances
        self.columns, self.distances = columns, distances or {}
        self._slopes = slopes or [np.ones_like(spots) for spots in columns[SPOT]]
        self.probabilities = [chances[0]]
        for above, chance in zip(parents[1:], chances[1:], strict=True):
            self.probabilities.append(self.probabilities[-1][above] * chance)
        self.curve = self.means(SPOT)

    @property
    def nodes(self) -> int:
        """With the root."""
        return 1 + sum(map(len, self.parents))

    @property
    def scenarios(self) -> int:
        return len(self.parents[-1])

    @property
    def certain(self) -> bool:
        return self.scenarios == 1

    @property
    def other_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name not in (SPOT, MARKET))

    @cached_property
    def unbranched(self) -> float:
        """The expected share of the steps on which a node has only one successor."""
        steps = zip(self.parents, self.probabilities, strict=True)
        return float(np.mean([p[np.bincount(above)[above] == 1].sum() for above, p in steps]))

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if (found := self.distances.get(SPOT)) and found.deviation:
            notes.append(
                f"The tree has {self.nodes:,} nodes and {self.scenarios:,} scenarios. Its spot "
                f"prices lie {found.distance:.3g} from the model's (root mean square), whose "
                f"standard deviation is {found.deviation:.3g}. Its branches capture "
                f"{found.captured:.0%} of that. Results are exact for the tree, not for the model."
            )
        if self.unbranched > _THIN and not self.certain:
            notes.append(
                f"The tree is thin: {self.unbranched:.0%} of its steps do not branch, and on "
                "those both sides know the next price beforehand."
            )
        return tuple(notes)

    def means(self, name: str) -> Floats:
        """By period."""
        stages = zip(self.probabilities, self.columns[name], strict=True)
        return np.concatenate([np.einsum("i,ij->j", p, values) for p, values in stages])

    def ancestors(self, stage: int, earlier: int) -> Ints:
        """For each node of `stage`, the node of the `earlier` one that leads to it."""
        nodes = np.arange(len(self.parents[stage]) if stage >= 0 else 1)
        for step in range(stage, earlier, -1):
            nodes = self.parents[step][nodes]
        return nodes

    def expectation(self, stage: int, values: Floats) -> Floats:
        """From rows by node of `stage`, their means by node of the stage before."""
        return np.add.reduceat(self.chances[stage][:, None] * values, self._firsts[stage][:-1])

    def layer(self, stages: Ints) -> Layer:
        """`stages` gives each period's stage, and never falls."""
        reach = [self.probabilities[stage] if stage >= 0 else np.ones(1) for stage in stages]
        counts = list(map(len, reach))
        offsets = np.cumsum([0, *counts])
        parents = [np.full(counts[0], -1)]
        for period in range(1, len(stages)):
            parents.append(offsets[period - 1] + self.ancestors(stages[period], stages[period - 1]))
        periods = np.repeat(np.arange(len(stages)), counts)
        return Layer(stages, offsets, periods, np.concatenate(parents), np.concatenate(reach))

    @cached_property
    def cells(self) -> Layer:
        """An entry for each price. Those of the last period are the scenarios."""
        return self.layer(self.timeline.priced_at)

    def values(self, name: str) -> Floats:
        """By cell."""
        return np.concatenate([values.T.ravel() for values in self.columns[name]])

    def entries(self, layer: Layer) -> Ints:
        """For each cell, the entry of an earlier layer that applies to it."""
        places = zip(layer.offsets[:-1], self.cells.stages, layer.stages, strict=True)
        return np.concatenate([first + self.ancestors(own, other) for first, own, other in places])

    @cached_property
    def paths(self) -> Ints:
        """The cells by scenario and period."""
        cells = [np.arange(*self.cells.offsets[-2:])]
        for _ in self.curve[1:]:
            cells.append(self.cells.parents[cells[-1]])
        return np.column_stack(cells[::-1])

    @cached_property
    def _firsts(self) -> list[Ints]:
        """By stage, where each parent's children start, and where the last one's end."""
        return [np.searchsorted(above, np.arange(above[-1] + 2)) for above in self.parents]

    def advance(
        self, stage: int, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> Floats:
        from scipy.special import ndtr

        nodes, firsts = factors[:, 0].astype(np.int64), self._firsts[stage]
        # Each parent's chances add up to one, so parent n owns the stretch from n to n + 1.
        drawn = np.searchsorted(self.chances[stage].cumsum(), nodes + ndtr(normals[:, 0]))
        return np.clip(drawn, firsts[nodes], firsts[nodes + 1] - 1).astype(np.float64)[:, None]

    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self._expected(self.columns[SPOT], stage, factors, periods)

    @property
    def market(self) -> str:
        """The column of the market's spot price."""
        return MARKET if MARKET in self.columns else SPOT

    def spots(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self._expected(self.columns[self.market], stage, factors, periods)

    def other_forwards(self, name: str, stage: int, factors: Floats, periods: slice) -> Floats:
        return self._expected(self.columns[name], stage, factors, periods)

    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self._expected(self._slopes, stage, factors, periods)

    def _expected(self, column: Column, stage: int, factors: Floats, periods: slice) -> Floats:
        first, stop, _ = periods.indices(len(self.curve))
        if first >= stop:
            return np.empty((len(factors), 0))
        last = int(self.timeline.priced_at[stop - 1])
        table = np.empty((len(self.parents[last]), 0))
        for later in range(last, stage - 1, -1):
            opens = self.timeline.priced(later).start
            table = np.hstack([column[later][:, max(first - opens, 0) : stop - opens], table])
            table = self.expectation(later, table) if later > stage else table
        return table[factors[:, 0].astype(np.int64)]
