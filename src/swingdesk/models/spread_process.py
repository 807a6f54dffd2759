"""The power price less the unexpected move in what a plant pays for fuel and carbon.

Their forward prices are part of the plant's variable cost, so the price here is

    S − Σ amount × (P − E P),   P = its forward × exp(X − Var X / 2),   dX = −κ X dt + σ dW,

whose forward curve is still the power's. Each step's dW is correlated with the move that the
step gives to the forward price of power for the rest of delivery. That move is taken along its
gradient in the power model's own shocks, so the power model's law does not change.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.models.gaussian import accumulated
from swingdesk.models.process import Process


@dataclass(frozen=True, eq=False)
class Cost:
    name: str
    amount: float
    """For one MWh of power."""
    curve: Floats
    """By period."""
    mean_reversion: float
    volatility: float
    correlation: float
    """With power."""


class SpreadProcess(Process):
    """The factors are the power model's, then one for each cost. So are the shocks."""

    def __init__(self, spot: Process, costs: list[Cost], between: float) -> None:
        """`between` is the correlation of two costs with each other."""
        self.spot, self.costs, self._between = spot, costs, between
        self.timeline, self.curve = spot.timeline, spot.curve
        self.dimension, self.shocks = spot.dimension + len(costs), spot.shocks + len(costs)
        self._rates = np.array([cost.mean_reversion for cost in costs])
        self._sigmas = np.array([cost.volatility for cost in costs])
        self._variances = self._sigmas**2 * accumulated(
            2 * self._rates, spot.timeline.times[:, None]
        )

    def _power_move(self, stage: int) -> Floats:
        """The unit vector of shocks that raises the rest of delivery most; zero if none does."""
        spot, rest = self.spot, slice(self.timeline.chosen(stage).start, None)

        def level(sign: float) -> Floats:
            normals, rng = sign * 0.01 * np.eye(spot.shocks), np.random.default_rng(0)
            factors = spot.advance(stage, spot.start(spot.shocks), normals, rng)
            return np.asarray(spot.forwards(stage, factors, rest).mean(axis=1))

        gradient = level(1) - level(-1)
        return gradient / (float(np.linalg.norm(gradient)) or 1.0)

    @cached_property
    def _loadings(self) -> Floats:
        """By stage, shock and cost."""
        count, steps = len(self.costs), self.timeline.steps
        with_power = np.array([cost.correlation for cost in self.costs])
        loadings = np.zeros((len(steps), self.shocks, count))
        for stage, loading in enumerate(loadings):
            if with_power.any():
                loading[:-count] = np.outer(self._power_move(stage), with_power)
            rest = np.where(np.eye(count), 1, self._between) - loading.T @ loading
            variances, directions = np.linalg.eigh(rest)
            loading[-count:] = (directions * np.sqrt(np.maximum(variances, 0))).T
        deviations = self._sigmas * np.sqrt(accumulated(2 * self._rates, steps[:, None]))
        return np.asarray(loadings * deviations[:, None, :])

    def _own(self, factors: Floats) -> Floats:
        return factors[:, : self.spot.dimension]

    def advance(
        self, stage: int, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> Floats:
        power = self.spot.advance(stage, self._own(factors), normals[:, : self.spot.shocks], rng)
        kept = factors[:, self.spot.dimension :] * np.exp(-self._rates * self.timeline.steps[stage])
        return np.hstack([power, kept + normals @ self._loadings[stage]])

    @property
    def other_names(self) -> tuple[str, ...]:
        return tuple(cost.name for cost in self.costs)

    def _growth(self, place: int, stage: int, factors: Floats, periods: slice) -> Floats:
        """A cost's expected price over today's forward: by path and period, or in one column."""
        cost, factor = self.costs[place], factors[:, self.spot.dimension + place, None]
        times, due = self.timeline.times, self.timeline.priced_at[periods]
        is_new = np.diff(due, prepend=-1) > 0  # the periods of one stage share an exponential
        kept = np.exp(-cost.mean_reversion * (times[due[is_new]] - times[stage]))
        growth = np.exp(factor * kept - kept**2 * self._variances[stage, place] / 2)
        return np.asarray(growth if len(kept) in (1, len(due)) else growth[:, is_new.cumsum() - 1])

    def other_forwards(self, name: str, stage: int, factors: Floats, periods: slice) -> Floats:
        place = self.other_names.index(name)
        return self.costs[place].curve[periods] * self._growth(place, stage, factors, periods)

    def jump_controls(self, stage: int, earlier: Floats, factors: Floats) -> Floats | None:
        return self.spot.jump_controls(stage, earlier, factors)

    def spots(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self.spot.forwards(stage, self._own(factors), periods)

    def _net(self, spots: Floats, stage: int, factors: Floats, periods: slice) -> Floats:
        for place, cost in enumerate(self.costs):
            rise = self._growth(place, stage, factors, periods) - 1
            spots = spots - rise * (cost.amount * cost.curve[periods])
        return spots

    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self._net(self.spots(stage, factors, periods), stage, factors, periods)

    def prices(self, stage: int, factors: Floats) -> Floats:
        periods = self.timeline.chosen(stage)
        spots = self.spots(stage, factors, periods)
        return self.as_seen(self._net(spots, stage, factors, periods), spots)

    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        return self.spot.sensitivities(stage, self._own(factors), periods)

    def linked_sensitivities(
        self, name: str, stage: int, factors: Floats, periods: slice
    ) -> Floats | float:
        if name not in self.other_names:
            return 1.0
        return self._growth(self.other_names.index(name), stage, factors, periods)

    def features(self, stage: int, factors: Floats) -> Floats:
        """The expected spread of the later periods, then what moves it apart from the near ones."""
        first, count = self.timeline.chosen(stage).stop, len(self.curve)
        power, costs = (
            self.spot.features(stage, self._own(factors)),
            factors[:, self.spot.dimension :],
        )
        if first == count:
            return np.hstack([power, costs])
        stride = (count - first) // 144 * 6 + 1  # never a whole number of days
        sample = slice(first + stride // 2, count, stride)
        later = (self.forwards(stage, factors, sample) - self.curve[sample]).mean(axis=1)
        # The spread stands in for the first of the power's features, which it nearly spans.
        return np.column_stack([later, power[:, 1:], costs, power[:, 0]])
