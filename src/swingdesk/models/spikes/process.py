"""Gaussian factors, whose sum is X, plus spikes Y: dY = −β Y dt + J dN.

N counts λ jumps a year, in continuous time. The size of J is exponential with mean m, and J
points up with probability p. With ψ(τ) the drift that τ years of new jumps give the price,

    lognormal (p = 1):  S = F exp(X − Var X / 2 + Y − ψ(t)),  ψ = λ/β ln((1 − m e^(−βτ)) / (1 − m))
    normal:             S = F + X + Y − ψ(t),                 ψ = λ m (2p − 1) (1 − e^(−βτ)) / β

A period whose loading on the spikes is a sees a Y, and so jumps of mean a m.
"""

from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.models.features import curve_directions
from swingdesk.models.gaussian import Exposures, GaussianProcess, accumulated, growth
from swingdesk.models.process import Process

FORGOTTEN = 40.0  # decay times, after which no digit of a jump is left


class JumpProcess(Process):
    """The factors are the Gaussian ones, which take the normal shocks, and then Y."""

    def __init__(
        self,
        gaussian: GaussianProcess,
        *,
        spike_decay: float,
        spikes_per_year: float,
        mean_spike: float,
        up_share: float,
        loadings: Floats | None = None,
    ) -> None:
        """`loadings` is by period, and defaults to ones."""
        self.dimension, self.shocks = gaussian.dimension + 1, gaussian.shocks
        self.loadings = np.ones(len(gaussian.curve)) if loadings is None else loadings
        self.gaussian = gaussian
        """The same model without its spikes."""
        self.timeline, self.curve = gaussian.timeline, gaussian.curve
        self.lognormal, self.shift = gaussian.lognormal, gaussian.shift
        self.spike_decay, self.spikes_per_year = spike_decay, spikes_per_year
        self.mean_spike, self.up_share = mean_spike, up_share
        self._exposures = Exposures()

    @property
    def certain(self) -> bool:
        return self.gaussian.certain and not self.spikes_per_year * self.mean_spike

    def advance(
        self, stage: int, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> Floats:
        step, moved = float(self.timeline.steps[stage]), np.empty_like(factors)
        moved[:, :-1] = self.gaussian.advance(stage, factors[:, :-1], normals, rng)
        moved[:, -1] = factors[:, -1] * np.exp(-self.spike_decay * step)
        moved[:, -1] += self.jumps(step, len(factors), rng)
        return moved

    def jumps(self, years: float, paths: int, rng: np.random.Generator) -> Floats:
        """By path, what is left after `years` of the jumps that arrive within them."""
        # One Poisson count for all paths, dealt out at random, is a Poisson count for each.
        window = min(years, FORGOTTEN / self.spike_decay)
        count = rng.poisson(self.spikes_per_year * window * paths)
        sizes = rng.exponential(self.mean_spike, count)
        sizes *= np.exp(-self.spike_decay * window * rng.random(count))
        sizes[rng.random(count) >= self.up_share] *= -1
        owners = rng.integers(max(paths, 1), size=count)
        return np.asarray(np.bincount(owners, sizes, paths), dtype=np.float64)

    def jump_controls(self, stage: int, earlier: Floats, factors: Floats) -> Floats | None:
        """The jumps' sum and its square, less their means. The n-th cumulant of the sum is
        λ E[Jⁿ] ∫ exp(−nβu) du."""
        step, column = self.timeline.steps[stage, None], self.dimension - 1
        orders, sign = np.array([1, 2, 4]), np.array([2 * self.up_share - 1, 2, 24])
        mean, variance, fourth = (
            self.spikes_per_year * sign * self.mean_spike**orders
        ) * accumulated(orders * self.spike_decay, step)
        if not variance:
            return None
        jumps = factors[:, column] - earlier[:, column] * np.exp(-self.spike_decay * step) - mean
        squares = (jumps**2 - variance) / np.sqrt(fourth + 2 * variance**2)
        return np.column_stack([jumps / np.sqrt(variance), squares])

    def drift(self, years: Floats, loading: Floats | float = 1.0) -> Floats:
        """ψ: ln E[exp Y] if lognormal, else E[Y], that many years after Y = 0."""
        rate, size, decay = self.spikes_per_year, loading * self.mean_spike, self.spike_decay
        if self.lognormal:
            return np.asarray(
                rate / decay * np.log1p(-np.expm1(-decay * years) * size / (1 - size))
            )
        return rate * size * (2 * self.up_share - 1) * accumulated(decay, years)

    def spike_exposure(self, stage: int, periods: slice) -> tuple[Floats, Floats]:
        """By period, a and b: spikes add a Y − b to the forward price, or to its logarithm."""
        due = self.timeline.times[self.timeline.priced_at[periods]]
        to_go = due - self.timeline.times[stage]
        own = self.loadings[periods]
        offset = self.drift(due, own) - self.drift(to_go, own)
        return own * np.exp(-self.spike_decay * to_go), offset

    def _by_factor(self, stage: int, periods: slice) -> tuple[Floats, Floats]:
        (calm, variance), (own, offset) = (
            self.gaussian.exposure(stage, periods),
            self.spike_exposure(stage, periods),
        )
        return np.vstack([calm.T, own]), offset + self.lognormal * variance / 2

    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        loadings, offsets = self._exposures.of(self._by_factor, stage, periods)
        if self.lognormal:
            grown = growth(factors, loadings, offsets)
            return (self.curve[periods] + self.shift) * grown - self.shift
        return np.asarray(factors @ loadings + (self.curve[periods] - offsets))

    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        if not self.lognormal:
            return np.ones((len(factors), len(self.curve[periods])))
        return growth(factors, *self._exposures.of(self._by_factor, stage, periods))

    @cached_property
    def _directions(self) -> Floats:
        calm, times = self.gaussian, self.timeline.times
        covariance = np.pad(calm.covariance, ((0, 0), (0, 1), (0, 1)))
        yearly = 2 * self.spikes_per_year * self.mean_spike**2
        covariance[:, -1, -1] = yearly * accumulated(2 * self.spike_decay, times)
        rates = np.append(calm.mean_reversion, self.spike_decay)
        loadings = np.column_stack([calm.loadings, self.loadings])
        return curve_directions(self.timeline, rates, loadings, covariance)

    def features(self, stage: int, factors: Floats) -> Floats:
        return np.asarray(factors @ self._directions[stage])

    def near_spread(self, stage: int, factors: Floats) -> Floats | None:
        """Without the spikes, which are too rare to fit a spline to."""
        return self.gaussian.near_spread(stage, factors[:, :-1])


class SpikeProcess(JumpProcess):
    """Spikes beside a single Gaussian factor, which a lattice can hold."""

    def features(self, stage: int, factors: Floats) -> Floats:
        return factors
