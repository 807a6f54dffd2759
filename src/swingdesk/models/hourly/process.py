"""A day's 24 hours as a vector Z, on top of L, the sum of the slow factors.

From day to day Z' = φ ∘ Z + ε, where φ = exp(−κ / 365) by hour and ε has one covariance on
weekdays and another at weekends. A period moves with L + Z of its clock hour, so the repeated
hour of a 25-hour day uses its element twice. The parts of an hour share one, but see `within_hour`.
"""

from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.delivery.holidays import weekday
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.models.factor import stage_dates
from swingdesk.models.features import curve_directions
from swingdesk.models.gaussian import GaussianProcess, accumulated
from swingdesk.models.hourly.within_hour import WithinHour, parts_of
from swingdesk.models.observations import HOURS

DAY = 1 / DAYS_PER_YEAR
INSTANT = 100.0 * DAYS_PER_YEAR  # a mean reversion that leaves nothing of a day
FEATURES = 4  # principal components, beside the slow factors


class HourlyProcess(GaussianProcess):
    """The factors are those of L, then Z₀, …, Z₂₃.

    With risk within the hour, one more factor is drawn afresh each day. Its quantile picks the
    day's shocks from a fixed set, which spares every engine 72 factors that no later day recalls.
    """

    def __init__(
        self, slow: GaussianProcess, rates: Floats, shocks: Floats, within: WithinHour | None = None
    ) -> None:
        """`slow` is L alone. `shocks` is the covariance of ε on weekdays and at weekends."""
        timeline, count = slow.timeline, slow.dimension
        days = timeline.times * DAYS_PER_YEAR
        if np.abs(days - np.round(days)).max() > 1e-6:
            raise InputError(
                'model: kind = "hourly" reveals all the prices of a day at once, as a day-ahead '
                'auction does. With reveal = "period", use "multi-factor" or "one-factor".'
            )
        delivery, size = timeline.delivery, count + HOURS
        hours = delivery.starts.hour.to_numpy().astype(np.int64)
        self._slow, self._hours = slow, slice(count, size)
        self._own: Ints = count + hours[:, None]
        """By period: the factors of the hours that it moves with, by `_weights`."""
        self._weights, self._patterns = np.ones(self._own.shape), np.zeros((0, 0))
        if within is not None and delivery.periods_per_day > HOURS:
            self._own = count + (hours[:, None] + np.arange(-1, 2)) % HOURS
            self._weights = within.ramps(delivery)
            self._columns = hours * (delivery.periods_per_day // HOURS) + parts_of(delivery)
            self._patterns = _as_moves(within.patterns(delivery), slow.lognormal)
            size += any(within.volatility or ())
        noise = np.zeros((timeline.stages, size, size))
        noise[:, :count, :count] = slow.noise
        noise[:, self._hours, self._hours] = _day_noise(timeline, rates, shocks)
        noise[timeline.steps > 0, count + HOURS :, count + HOURS :] = 1.0
        loadings = np.pad(slow.loadings, ((0, 0), (0, size - count)))
        np.put_along_axis(loadings, self._own, self._weights, axis=1)
        super().__init__(
            timeline,
            slow.curve,
            mean_reversion=np.concatenate([slow.mean_reversion, rates, [INSTANT]])[:size],
            noise=noise,
            lognormal=slow.lognormal,
            loadings=loadings,
        )
        self._lasting = _lasting_directions(rates, shocks, timeline.stages)

    @cached_property
    def _noise_roots(self) -> Floats:
        """The largest slow shock comes first: it is small, but it moves every later day.

        The hours' shocks follow, and then the other slow ones.
        """
        count, roots = self._slow.dimension, np.zeros_like(self.noise)
        slow = principal_components(self._slow.noise)
        hours, last = self._hours, self._hours.stop
        roots[:, 0, :count], roots[:, HOURS + 1 : last, :count] = slow[:, 0], slow[:, 1:]
        roots[:, 1 : HOURS + 1, hours] = principal_components(self.noise[:, hours, hours])
        roots[:, last:, last:] = self.noise[:, last:, last:]
        return roots

    def exposure(self, stage: int | Ints, periods: slice) -> tuple[Floats, Floats]:
        # A period loads on few hours, so the whole covariance need not be gathered for it.
        times, own = self.timeline.times, self._own[periods]
        to_go = times[self.timeline.priced_at[periods]] - times[stage]
        slow, variance = self._slow.exposure(stage, periods)
        fast = self._weights[periods] * np.exp(-to_go[:, None] * self.mean_reversion[own])
        loadings = np.zeros((len(own), self.dimension))
        loadings[:, : slow.shape[1]], loadings[np.arange(len(own))[:, None], own] = slow, fast
        covariance = self.covariance[np.reshape(stage, (-1, 1, 1)), own[:, None], own[..., None]]
        return loadings, variance + np.einsum("pi,pij,pj->p", fast, covariance, fast)

    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        prices = super().forwards(stage, factors, periods)
        if not self.lognormal:  # or else they come from `sensitivities`
            today, moves = self._within_hours(stage, factors, periods)
            prices[:, today] += moves
        return prices

    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        growth = super().sensitivities(stage, factors, periods)
        if self.lognormal:
            today, moves = self._within_hours(stage, factors, periods)
            growth[:, today] *= 1 + moves
        return growth

    def _within_hours(self, stage: int, factors: Floats, periods: slice) -> tuple[slice, Floats]:
        """Those of `periods` that are priced at this stage, and their shocks within the hour."""
        if self.dimension == self._hours.stop or not self.timeline.steps[stage]:
            return slice(0), np.empty(0)
        from scipy.special import ndtr

        today = slice(np.count_nonzero(self.timeline.priced_at[periods] == stage))
        count, columns = len(self._patterns), self._columns[periods][today]
        moves = self._patterns[np.minimum(ndtr(factors[:, -1]) * count, count - 1).astype(np.int64)]
        in_order = np.array_equal(columns, np.arange(moves.shape[1]))
        return today, moves if in_order else moves[:, columns]

    @cached_property
    def _slow_directions(self) -> Floats:
        slow = self._slow
        return curve_directions(self.timeline, slow.mean_reversion, slow.loadings, slow.covariance)

    def features(self, stage: int, factors: Floats) -> Floats:
        """The level of later prices, what the hours add to them, and the slope of the curve."""
        count = self._slow.dimension
        slow, hours = factors[:, :count], factors[:, self._hours] @ self._lasting
        if self._slow.certain and hours.shape[1]:
            return hours
        if count > 1:
            slow = slow @ self._slow_directions[stage][:, :2]
        return np.hstack([slow[:, :1], hours, slow[:, 1:]])

    def spread_features(self, stage: int, factors: Floats) -> Floats:
        return self.features(stage, factors)


def principal_components(covariance: Floats) -> Floats:
    """Rows whose outer products sum to the covariance: the largest first, each pointing up."""
    variances, directions = np.linalg.eigh(covariance)
    sizes = np.sqrt(np.maximum(variances, 0)) * np.copysign(1, directions.sum(axis=-2))
    return np.asarray(np.swapaxes(directions * sizes[..., None, :], -1, -2)[..., ::-1, :])


def _as_moves(patterns: Floats, lognormal: bool) -> Floats:
    """With a mean of zero: in price units, or as shares of a lognormal price."""
    return np.exp(patterns) / np.exp(patterns).mean(axis=0) - 1 if lognormal else patterns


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


def _lasting_directions(rates: Floats, shocks: Floats, days: int) -> Floats:
    """Columns that read the principal components of what Z adds to all later days."""
    span, pairs = np.array(days * DAY), np.add.outer(rates, rates)
    usual = (5 * shocks[0] + 2 * shocks[1]) / 7
    usual *= accumulated(pairs, span) / accumulated(pairs, np.array(DAY))
    lasting = np.exp(-rates * DAY) * accumulated(rates, span) / accumulated(rates, np.array(DAY))
    components = principal_components(usual * np.outer(lasting, lasting))[:FEATURES]
    variances = (components**2).sum(axis=1)
    kept = variances > 1e-8 * np.trace(usual)
    return np.asarray((lasting * components[kept] / variances[kept, None]).T)
