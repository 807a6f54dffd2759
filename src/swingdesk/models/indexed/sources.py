"""How one index moves: an outside price such as oil, or the market's own forward for a month.

A move is a price less what was expected of it on the valuation date. Arrays are by path.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.models.process import Process

_TERMS = 60


class Source(ABC):
    def __init__(self, name: str, amount: float, of_period: Ints, weights: Floats | None) -> None:
        """`amount` is the index's weight in the strike, and `of_period` the fixing that each
        period pays. `weights` is by fixing and stage; without it, each stage is a fixing."""
        self.name, self.amount, self.of_period, self.weights = name, amount, of_period, weights

    @abstractmethod
    def observed(self, stage: int, factors: Floats, fixing: int) -> Floats:
        """The move of the price that a fixing reads at this stage."""

    @abstractmethod
    def to_come(self, stage: int, factors: Floats, fixing: int, *, rough: bool = False) -> Floats:
        """The expected weighted moves of a fixing's later stages. `rough` may be less exact."""

    @abstractmethod
    def growth(self, move: Floats, fixing: int) -> Floats:
        """For a fixing's whole move: its derivative by the forward price, over the mean one."""


class OutsidePrice(Source):
    """A lognormal price, its forward × exp(x − Var x / 2), with a mean-reverting factor x.

    Seen from x, a later day's price is m exp(k x), with k the share of x that survives until then.
    Over a fixing's days these add up to exp(k̄ x) Σ xⁿ Σ w m (k − k̄)ⁿ / n!, which reaches rounding
    error in a few terms instead of one exponential a day.
    """

    def __init__(
        self,
        name: str,
        amount: float,
        of_period: Ints,
        weights: Floats | None,
        *,
        column: int,
        mean_reversion: float,
        times: Floats,
        variances: Floats,
        curve: Floats,
    ) -> None:
        """`column` is the place of x among the factors. The last three are by stage."""
        super().__init__(name, amount, of_period, weights)
        self._column, self._rate = column, mean_reversion
        self._times, self._variances, self._curve = times, variances, curve
        self._levels = curve if weights is None else weights @ curve
        self._series = lru_cache(None)(self._expand)

    def observed(self, stage: int, factors: Floats, fixing: int) -> Floats:
        x = factors[:, self._column]
        return np.asarray(self._curve[stage] * np.expm1(x - self._variances[stage] / 2))

    def _expand(self, stage: int, fixing: int) -> tuple[float, float, Floats, float]:
        """For a fixing's days after `stage`: k̄, the largest |k − k̄|, the series and the mean."""
        days, shares = np.array([fixing]), np.ones(1)
        if self.weights is not None:
            days = stage + 1 + np.flatnonzero(self.weights[fixing, stage + 1 :])
            shares = self.weights[fixing, days]
        kept = np.exp(-self._rate * (self._times[days] - self._times[stage]))
        means = shares * self._curve[days]
        levels = means * np.exp(-(kept**2) * self._variances[stage] / 2)
        centre = float(kept[0] + kept[-1]) / 2
        powers = np.cumprod((kept - centre) / np.arange(1.0, _TERMS)[:, None], axis=0)
        series = np.append(levels.sum(), powers @ levels)
        return centre, float(kept[0] - centre), series, float(means.sum())

    def to_come(self, stage: int, factors: Floats, fixing: int, *, rough: bool = False) -> Floats:
        centre, spread, series, mean = self._series(stage, fixing)
        x = np.ascontiguousarray(factors[:, self._column])
        sizes = np.cumprod(spread * np.abs(x).max(initial=0) / np.arange(1.0, _TERMS))
        total = np.zeros(len(x))
        for coefficient in series[0 if rough else np.count_nonzero(sizes > 1e-15) :: -1]:
            total *= x
            total += coefficient
        return np.asarray(np.exp(centre * x) * total - mean)

    def growth(self, move: Floats, fixing: int) -> Floats:
        return np.asarray(1 + move / (self._levels[fixing] or np.inf))


class MonthForward(Source):
    """The forward price of the month of delivery. It is a martingale, so it expects itself."""

    def __init__(
        self,
        name: str,
        amount: float,
        of_period: Ints,
        weights: Floats,
        *,
        market: Process,
        months: list[slice],
    ) -> None:
        """`market` has the deal's stages, and covers each fixing's month: the periods `months`."""
        super().__init__(name, amount, of_period, weights)
        self._market, self._months = market, months
        hours = market.timeline.delivery.hours
        self._shares = [hours[month] / hours[month].sum() for month in months]
        self._levels = [market.curve[m] @ s for m, s in zip(months, self._shares, strict=True)]
        self._later = weights[:, ::-1].cumsum(axis=1)[:, ::-1] - weights
        self.open_shares: Floats = weights.sum(axis=1)
        """By fixing: the share of it that still moves with the curve."""

    def observed(self, stage: int, factors: Floats, fixing: int) -> Floats:
        market, own = self._market, factors[:, : self._market.dimension]
        mean = market.mean_forward(stage, own, self._months[fixing], self._shares[fixing])
        return np.asarray(mean - self._levels[fixing])

    def to_come(self, stage: int, factors: Floats, fixing: int, *, rough: bool = False) -> Floats:
        if not rough:
            return np.asarray(self._later[fixing, stage] * self.observed(stage, factors, fixing))
        market, month = self._market, self._months[fixing]
        middle = slice(at := (month.start + month.stop) // 2, at + 1)
        move = market.forwards(stage, factors[:, : market.dimension], middle) - market.curve[middle]
        return np.asarray(self._later[fixing, stage] * move[:, 0])

    def growth(self, move: Floats, fixing: int) -> Floats:
        level = self.open_shares[fixing] * (self._levels[fixing] + self._market.shift)
        return 1 + move / (level if self._market.lognormal and level else np.inf)
