"""A day's 24 hours as a vector Z, on top of a slow factor L.

From day to day Z' = φ ∘ Z + ε, where φ = exp(−κ / 365) by hour and ε has one covariance on
weekdays and another at weekends. A period moves with L + Z of its clock hour, so the repeated
hour of a 25-hour day uses its element twice, and four quarter-hours share one.
"""

from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.delivery.holidays import weekday
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.models.factor import stage_dates
from swingdesk.models.gaussian import GaussianProcess, accumulated
from swingdesk.models.observations import HOURS

DAY = 1 / DAYS_PER_YEAR
FEATURES = 4  # principal components, beside the slow factor


class HourlyProcess(GaussianProcess):
    """The factors are [L, Z₀, …, Z₂₃]."""

    def __init__(
        self,
        timeline: Timeline,
        curve: Floats,
        *,
        slow: tuple[float, float],
        rates: Floats,
        shocks: Floats,
        lognormal: bool,
    ) -> None:
        """`slow` is L's κ and σ. `shocks` is the covariance of ε on weekdays and at weekends."""
        days = timeline.times * DAYS_PER_YEAR
        if np.abs(days - np.round(days)).max() > 1e-6:
            raise InputError(
                'model: kind = "hourly" reveals all the prices of a day at once, as a day-ahead '
                'auction does. With reveal = "period", use "multi-factor" or "one-factor".'
            )
        noise = np.zeros((timeline.stages, HOURS + 1, HOURS + 1))
        noise[:, 0, 0] = slow[1] ** 2 * accumulated(2 * slow[0], timeline.steps)
        noise[:, 1:, 1:] = _day_noise(timeline, rates, shocks)
        self._own: Ints = 1 + timeline.delivery.starts.hour.to_numpy().astype(np.int64)
        loadings = np.eye(HOURS + 1)[self._own]
        loadings[:, 0] = 1
        super().__init__(
            timeline,
            curve,
            mean_reversion=np.append(slow[0], rates),
            noise=noise,
            lognormal=lognormal,
            loadings=loadings,
        )
        self._features = _lasting_directions(slow[1] > 0, rates, shocks, timeline.stages)

    @cached_property
    def _noise_roots(self) -> Floats:
        """The slow shock comes first: it is small, but it moves every later day."""
        roots = np.zeros_like(self.noise)
        roots[:, 0, 0] = np.sqrt(self.noise[:, 0, 0])
        roots[:, 1:, 1:] = principal_components(self.noise[:, 1:, 1:])
        return roots

    def exposure(self, stage: int | Ints, periods: slice) -> tuple[Floats, Floats]:
        # Each period loads on two factors, so the whole covariance need not be gathered for it.
        times, own = self.timeline.times, self._own[periods]
        to_go = times[self.timeline.priced_at[periods]] - times[stage]
        slow, fast = (np.exp(-to_go * self.mean_reversion[factor]) for factor in (0, own))
        loadings = np.zeros((len(own), self.dimension))
        loadings[:, 0], loadings[np.arange(len(own)), own] = slow, fast
        covariance = self.covariance
        return loadings, slow**2 * covariance[stage, 0, 0] + fast**2 * covariance[stage, own, own]

    def features(self, stage: int, factors: Floats) -> Floats:
        return factors @ self._features


def principal_components(covariance: Floats) -> Floats:
    """Rows whose outer products sum to the covariance: the largest first, each pointing up."""
    variances, directions = np.linalg.eigh(covariance)
    sizes = np.sqrt(np.maximum(variances, 0)) * np.copysign(1, directions.sum(axis=-2))
    return np.asarray(np.swapaxes(directions * sizes[..., None, :], -1, -2)[..., ::-1, :])


def _day_noise(timeline: Timeline, rates: Floats, shocks: Floats) -> Floats:
    """A step of n days keeps the shock of j days ago with weight φφᵀ to the power of j."""
    pairs = np.add.outer(rates, rates)
    lengths = np.round(timeline.steps * DAYS_PER_YEAR).astype(np.int64)
    kinds, kind_of = np.unique(7 * lengths + weekday(stage_dates(timeline)), return_inverse=True)
    noise = np.zeros((len(kinds), HOURS, HOURS))
    for ago in range(7):  # then the same day of each earlier week: a geometric series
        weeks = (kinds // 7 - ago + 6) // 7
        series = accumulated(pairs, 7 * DAY * weeks[:, None, None])
        series /= accumulated(pairs, np.array(7 * DAY))
        weekend = (kinds - ago) % 7 >= 5
        noise += np.exp(-pairs * ago * DAY) * series * shocks[weekend.astype(int)]
    return noise[kind_of]


def _lasting_directions(has_slow: bool, rates: Floats, shocks: Floats, days: int) -> Floats:
    """Columns that read L, and the principal components of what Z adds to all later days."""
    span, pairs = np.array(days * DAY), np.add.outer(rates, rates)
    usual = (5 * shocks[0] + 2 * shocks[1]) / 7
    usual *= accumulated(pairs, span) / accumulated(pairs, np.array(DAY))
    lasting = np.exp(-rates * DAY) * accumulated(rates, span) / accumulated(rates, np.array(DAY))
    components = principal_components(usual * np.outer(lasting, lasting))[:FEATURES]
    variances = (components**2).sum(axis=1)
    kept = variances > 1e-8 * np.trace(usual)
    directions = np.zeros((HOURS + 1, 1 + kept.sum()))
    directions[0, 0] = 1
    directions[1:, 1:] = (lasting * components[kept] / variances[kept, None]).T
    return directions if has_slow or not kept.any() else directions[:, 1:]
