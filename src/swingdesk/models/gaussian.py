"""Prices driven by correlated Gaussian factors that revert to zero.

Over a step, X' = exp(−κ Δt) X + noise, which is exact for dX = −κ X dt + σ dW. With Y the sum
of the factors, each weighted by its loading for the period,

    normal:      S = F + Y
    lognormal:   S = (F + shift) exp(Y − Var Y / 2) − shift

so E[S] = F. Seen from an earlier stage, the loadings shrink by exp(−κ × time to go).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError, number
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.features import curve_directions
from swingdesk.models.process import Process

MAX_LOG_DEVIATION = 6.0  # beyond this, the mean rests on paths that no sample or grid reaches
_SPREAD_DAYS = 25
_KEPT_EXPOSURE, _KEPT_EXPOSURES = 1000, 20_000  # numbers in one, and how many


def accumulated(rate: Floats | float, years: Floats) -> Floats:
    """∫ exp(−rate × u) du from 0 to `years`, also for a rate of zero."""
    exponent = np.maximum(rate * years, 1e-300)
    return np.asarray(years * (-np.expm1(-exponent) / exponent))


class Exposures:
    """Remembers loadings by factor and period, and offsets by period. Every pass over the stages
    asks for the same few of them."""

    def __init__(self) -> None:
        self._kept: dict[tuple[int, ...], tuple[Floats, Floats]] = {}

    def of(
        self, work_out: Callable[[int, slice], tuple[Floats, Floats]], stage: int, periods: slice
    ) -> tuple[Floats, Floats]:
        key = stage, periods.start, periods.stop, periods.step
        if (found := self._kept.get(key)) is None:
            found = work_out(stage, periods)
            if found[0].size <= _KEPT_EXPOSURE and len(self._kept) < _KEPT_EXPOSURES:
                self._kept[key] = found
        return found


def growth(factors: Floats, loadings: Floats, offsets: Floats) -> Floats:
    """exp(factors @ loadings − offsets)."""
    exponents = _product(factors, loadings)
    exponents -= offsets
    return np.exp(exponents, out=exponents)


class GaussianProcess(Process):
    linear = True

    def __init__(
        self,
        timeline: Timeline,
        curve: Floats,
        *,
        mean_reversion: Floats,
        noise: Floats,
        lognormal: bool,
        shift: float = 0.0,
        loadings: Floats | None = None,
    ) -> None:
        """`noise[stage]` is the covariance of the step to that stage.

        `loadings` is by period and factor, and defaults to ones.
        """
        self.timeline, self.curve = timeline, curve
        self.mean_reversion, self.noise = mean_reversion, noise
        self.lognormal, self.shift = lognormal, shift
        self.dimension = self.shocks = len(mean_reversion)
        self.loadings = np.ones((len(curve), self.dimension)) if loadings is None else loadings
        self.decay: Floats = np.exp(-timeline.steps[:, None] * mean_reversion)
        """By stage and factor: the share of a factor that survives the step to the stage."""
        self._exposures = Exposures()
        if lognormal:
            self._check_lognormal()

    def _check_lognormal(self) -> None:
        lowest = int(self.curve.argmin())
        if self.curve[lowest] + self.shift <= 0:
            raise InputError(
                f"model: a lognormal price stays above {number(-self.shift)}, but the forward "
                f"price for {self.timeline.delivery.label(lowest)} is "
                f'{number(self.curve[lowest])}. Set distribution = "normal".'
            )
        if np.abs(self.loadings).max() ** 2 * np.abs(self.noise).sum() <= MAX_LOG_DEVIATION**2:
            return  # no variance can be larger than that
        _, variance = self.exposure(self.timeline.priced_at, slice(None))
        if variance.max() > MAX_LOG_DEVIATION**2:
            raise InputError(
                f"model: the log price reaches a standard deviation of {variance.max() ** 0.5:.3g}"
                f", above the limit of {MAX_LOG_DEVIATION:g}. A lognormal volatility is a "
                'fraction (0.4 for 40%); one in price units needs distribution = "normal".'
            )

    @cached_property
    def covariance(self) -> Floats:
        """Of the factors at each stage, seen from the valuation date."""
        if not self.mean_reversion.any():
            return self.noise.cumsum(axis=0)
        # C[s] = kept[s] C[s − 1] + noise[s], summed over spans that double in length.
        kept = self.decay[:, :, None] * self.decay[:, None, :]
        total, span = self.noise.copy(), 1
        while span < len(total):
            total[span:] += kept[span:] * total[:-span]
            kept[span:] = kept[span:] * kept[:-span]
            span *= 2
        return total

    @cached_property
    def _noise_roots(self) -> Floats:
        """Principal square roots: they exist for a singular covariance, and rank the shocks."""
        variances, directions = np.linalg.eigh(self.noise)
        roots = directions * np.sqrt(np.maximum(variances, 0))[:, None, :]
        return np.ascontiguousarray(roots[:, :, ::-1].transpose(0, 2, 1))

    @property
    def certain(self) -> bool:
        return not self.noise.any()

    def advance(
        self, stage: int, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> Floats:
        moved = _product(normals, self._noise_roots[stage])
        decay = self.decay[stage]
        # NumPy is slow to broadcast over short rows.
        moved += factors @ np.diag(decay) if 1 < len(decay) < 8 else factors * decay
        return moved

    def exposure(self, stage: int | Ints, periods: slice) -> tuple[Floats, Floats]:
        """The periods' loadings on the factors at `stage`, and the variance that these give."""
        times = self.timeline.times
        to_go = times[self.timeline.priced_at[periods]] - times[stage]
        loadings = self.loadings[periods] * np.exp(-to_go[:, None] * self.mean_reversion)
        if self.dimension == 1:
            return loadings, loadings[:, 0] ** 2 * self.covariance[stage, 0, 0]
        variance = np.einsum("...i,...ij,...j->...", loadings, self.covariance[stage], loadings)
        return loadings, variance

    def _by_factor(self, stage: int, periods: slice) -> tuple[Floats, Floats]:
        loadings, variance = self.exposure(stage, periods)
        return np.ascontiguousarray(loadings.T), variance / 2

    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        if self.lognormal:
            grown = self.sensitivities(stage, factors, periods)
            grown *= self.curve[periods] + self.shift
            return grown - self.shift if self.shift else grown
        prices = _product(factors, self._exposures.of(self._by_factor, stage, periods)[0])
        prices += self.curve[periods]
        return prices

    def mean_forward(self, stage: int, factors: Floats, periods: slice, shares: Floats) -> Floats:
        if self.lognormal:
            return super().mean_forward(stage, factors, periods, shares)
        loadings = self._exposures.of(self._by_factor, stage, periods)[0] @ shares
        return np.asarray(shares @ self.curve[periods] + np.einsum("ij,j", factors, loadings))

    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        if not self.lognormal:
            return np.ones((len(factors), len(self.curve[periods])))
        return growth(factors, *self._exposures.of(self._by_factor, stage, periods))

    @cached_property
    def _directions(self) -> Floats:
        return curve_directions(self.timeline, self.mean_reversion, self.loadings, self.covariance)

    def features(self, stage: int, factors: Floats) -> Floats:
        return factors if self.dimension < 3 else factors @ self._directions[stage]

    def spread_features(self, stage: int, factors: Floats) -> Floats:
        """The faster a factor reverts, the more it moves spreads rather than the level."""
        return factors[:, np.argsort(-self.mean_reversion, kind="stable")]


class CurveProcess(GaussianProcess):
    """Factors with loadings, which mean little one by one. Its features describe the curve."""

    def features(self, stage: int, factors: Floats) -> Floats:
        return np.asarray(factors @ self._directions[stage])

    def spread_features(self, stage: int, factors: Floats) -> Floats:
        return self.features(stage, factors)

    def near_spread(self, stage: int, factors: Floats) -> Floats | None:
        first, last = self.timeline.chosen(stage).stop, len(self.curve) - 1
        apart = min(_SPREAD_DAYS * self.timeline.delivery.periods_per_day, last - first)
        if apart < 1:
            return None
        ends = slice(first, first + apart + 1, apart)
        loadings = self._exposures.of(self._by_factor, stage, ends)[0]
        return np.asarray(np.einsum("ij,j", factors, loadings[:, 0] - loadings[:, 1]))


def _product(left: Floats, right: Floats) -> Floats:
    """left @ right. Broadcasting is several times faster for a single factor."""
    return left * right if len(right) == 1 else left @ right
