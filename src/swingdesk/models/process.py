"""A price process: a model laid onto a timeline and a forward curve. Engines see only this."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from copy import copy
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.links import Link


class Process(ABC):
    """Markov factors that move from stage to stage, and the prices that they imply.

    `factors` arrays have a row for each path and a column for each factor.
    """

    timeline: Timeline
    curve: Floats
    """The forward price of each period: E[S] = F."""
    dimension: int
    """The number of factors."""
    shocks: int
    """The standard normal draws that one step consumes, the most important first."""
    branches: bool = True
    """Whether `advance` samples the true conditional law. Given scenarios cannot branch."""
    lognormal: bool = False
    """Whether prices move in proportion to their forward plus `shift`."""
    shift: float = 0.0
    linear: bool = False
    """Whether its features are linear in the factors, and so are the expected prices of later
    stages or, if it is `lognormal`, their logarithms."""
    mean_sensitivities: Floats | float = 1.0
    """By period. Below one where the strike rises with the curve."""
    curve_errors: Floats | float = 0.0
    """By period: the standard error of E[S] = F, where a capped strike's mean was sampled."""
    assumptions: tuple[str, ...] = ()
    """What the user should know about it."""
    linked: tuple[Link, ...] = ()
    """The other prices that the contract pays, whether they are modelled or certain."""
    with_strike_moves: bool = False
    """Whether a solver sees the strike's moves after the net prices. See `contracts/burns.py`."""

    def showing_strike_moves(self, shown: bool) -> Self:
        other = copy(self)
        other.with_strike_moves = shown
        return other

    def as_seen(self, net: Floats, spots: Floats) -> Floats:
        """The rows that a solver is given, from `forwards` and `spots`."""
        return np.hstack([net, spots - net]) if self.with_strike_moves else net

    def linked_to(self, links: Iterable[Link]) -> Self:
        other = copy(self)
        other.linked = tuple(links)
        return other

    def start(self, paths: int) -> Floats:
        """The factors on the valuation date."""
        return np.zeros((paths, self.dimension))

    @abstractmethod
    def advance(
        self, stage: int, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> Floats:
        """The factors at `stage`, drawn exactly from those a stage earlier (or from `start`).

        Callers may pair or stratify `normals`. `rng` is for draws of no fixed number.
        """

    def jump_controls(self, stage: int, earlier: Floats, factors: Floats) -> Floats | None:
        """By path: functions of a step's jumps, each of mean zero and of variance about one."""
        return None

    @abstractmethod
    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        """E[S | factors at `stage`] by path and period, for periods priced at or after it."""

    @abstractmethod
    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        """The derivative of `forwards` by each period's own price on today's curve."""

    def mean_forward(self, stage: int, factors: Floats, periods: slice, shares: Floats) -> Floats:
        """By path: the mean of `forwards`, with a share for each period."""
        return np.asarray(np.einsum("ij,j", self.forwards(stage, factors, periods), shares))

    def linked_sensitivities(
        self, name: str, stage: int, factors: Floats, periods: slice
    ) -> Floats | float:
        """By path and period, as a multiple of the link's `amount`: how much more a unit of
        volume pays when the forward price of its fixing rises by one."""
        return 1.0

    def spots(self, stage: int, factors: Floats, periods: slice) -> Floats:
        """The market's expected prices. Under an indexed strike, `forwards` is net of its moves."""
        return self.forwards(stage, factors, periods)

    def features(self, stage: int, factors: Floats) -> Floats:
        """A few columns that carry what the factors say about later prices, strongest first."""
        return factors

    def regressed_prices(self, stage: int, factors: Floats, periods: slice) -> Floats:
        """The expected prices that join the features in a regression."""
        return self.forwards(stage, factors, periods)

    def spread_features(self, stage: int, factors: Floats) -> Floats:
        """`features` for a contract that both buys and sells, and so cares most for spreads."""
        return self.features(stage, factors)

    def near_spread(self, stage: int, factors: Floats) -> Floats | None:
        """By path: how far tomorrow's price lies above that of some weeks on, if no single one of
        `spread_features` tells."""
        return None

    def other_forwards(self, name: str, stage: int, factors: Floats, periods: slice) -> Floats:
        """As `forwards`, for one of `other_names`."""
        raise KeyError(name)

    def other_at(self, name: str, stage: int, factors: Floats, stages: slice) -> Floats:
        """One of `other_names` at each of `stages`, as expected at `stage`, by path and stage.

        At `stage` itself this is the observed value, also where a stage prices no period.
        """
        raise KeyError(name)

    @property
    def other_names(self) -> tuple[str, ...]:
        """What the process models besides the spot price, such as oil or demand."""
        return ()

    @property
    def certain(self) -> bool:
        """Whether every price is sure to equal its forward."""
        return False

    def prices(self, stage: int, factors: Floats) -> Floats:
        """The expected prices of the periods whose volumes are chosen at `stage`, `as_seen`."""
        return self.forwards(stage, factors, self.timeline.chosen(stage))

    def walk(self, paths: int | Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """The factors of independent paths, stage by stage. Give their number or their start."""
        factors = paths if isinstance(paths, np.ndarray) else self.start(paths)
        for stage in range(self.timeline.stages):
            factors = self.advance(
                stage, factors, rng.standard_normal((len(factors), self.shocks)), rng
            )
            yield factors

    def simulate(self, paths: int, rng: np.random.Generator) -> Floats:
        """Spot prices by path and period."""
        spots = np.empty((paths, len(self.curve)))
        for stage, factors in enumerate(self.walk(paths, rng)):
            periods = self.timeline.priced(stage)
            spots[:, periods] = self.forwards(stage, factors, periods)
        return spots
