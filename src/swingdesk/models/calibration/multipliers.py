"""Multipliers that scale a factor model's volatilities to quoted ones.

There are three kinds, and each is used only if the ones before it cannot meet the quotes:

1. `slow_scale`, by delivery month, on the slow factors' loadings.
2. One by calendar month on the slow factors' volatilities. It parts a year from its quarters
   where they expire on different days.
3. The same on the fast factors, for a quote below what they alone give.

The unknowns are the multipliers' logarithms. Of all that meet the quotes, the smoothest are taken.
To first order an option's variance is a'C a, with a its future's exposure to each factor and C the
factors' covariance at expiry. That steers the search; the caller corrects it with exact prices.
"""

import datetime as dt
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Flags, Floats, Ints
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.market.options.black import Leg, Option, periods_of
from swingdesk.models.calibration.pricing import gaussian_part, process_for, stage_at
from swingdesk.models.factor import on_dates
from swingdesk.models.factor_model import FactorModel
from swingdesk.models.likelihood import rounded

KINDS = 3
_DAY = dt.timedelta(1)
_LARGEST = np.log(20)  # of a multiplier, or of its inverse
_MISS_WEIGHT = 500.0  # of a miss in volatility, against a step in a logarithm
_FADE_MONTHS = 12.0  # over which the scale returns to 1 where nothing is quoted


class Multipliers:
    def __init__(
        self, model: FactorModel, options: Sequence[Option], delivery: Delivery, today: dt.date
    ) -> None:
        self._model, self._today = model, today
        legs = [leg for option in options for leg in option.legs]
        first = min(delivery.start, *(leg.product.start for leg in legs))
        self._last = max(delivery.end, *(leg.product.end for leg in legs))
        ends = (day for leg in legs for day in (leg.product.start, leg.product.end + _DAY))
        # Each multiplier holds from its edge to the next. Weekly options add edges of their own.
        self._deliveries = _edges(first, self._last, ends)
        self._shocks = _edges(today, max(leg.expiry for leg in legs), _crowded_expiries(legs))
        self._slow: Flags = np.array([factor.is_slow for factor in model.common_factors])
        self._process = gaussian_part(
            process_for(model, options, delivery, today, self._shocks.tolist())
        )
        self._exposures = np.array([self._exposure(leg) for leg in legs])
        """By leg, span of delivery and factor."""
        self._covariances = np.array([self._covariance(leg) for leg in legs])
        """By leg, span of the calendar and two factors: what its shocks leave at expiry."""
        self._shares = np.zeros((len(options), len(legs)))
        """By option and leg: the leg's share in the option's vega."""
        for row, option in enumerate(options):
            vegas = [leg.hours * leg.forward * leg.years**0.5 for leg in option.legs]
            self._shares[row, list(map(legs.index, option.legs))] = np.divide(vegas, sum(vegas))
        self._sizes = len(self._deliveries), len(self._shocks), len(self._shocks)

    def _exposure(self, leg: Leg) -> Floats:
        """Of the future's relative price, for each √year to expiry."""
        process, span = self._process, self._process.timeline.delivery
        periods = periods_of(leg.product, span)
        loadings = process.exposure(stage_at(process, leg.years), periods)[0][:, : len(self._slow)]
        weights = leg.shares * (leg.prices + process.shift) if process.lognormal else leg.shares
        table = np.zeros((len(self._deliveries), len(self._slow)))
        np.add.at(
            table, _span_of(self._deliveries, span.dates[periods]), weights[:, None] * loadings
        )
        return np.asarray(table / (leg.forward * leg.years**0.5))

    def _covariance(self, leg: Leg) -> Floats:
        process, count = self._process, len(self._slow)
        times = process.timeline.times[: stage_at(process, leg.years) + 1]
        kept = np.exp(-np.outer(leg.years - times, process.mean_reversion[:count]))
        left = process.noise[: len(times), :count, :count] * kept[:, :, None] * kept[:, None, :]
        last_days = np.maximum(np.round(times * DAYS_PER_YEAR).astype(np.int64) - 1, 0)
        table = np.zeros((len(self._shocks), count, count))
        np.add.at(table, _span_of(self._shocks, np.datetime64(self._today) + last_days), left)
        return table

    def _parts(self, logs: Floats) -> list[Floats]:
        """Each kind's logarithms. Kinds that `logs` leaves off are zero."""
        padded = np.pad(logs, (0, sum(self._sizes) - len(logs)))
        return np.split(padded, np.cumsum(self._sizes)[:-1])

    def _linearised(self, logs: Floats) -> tuple[Floats, Floats]:
        """Each option's first-order volatility, and its slope in each logarithm."""
        scale, slow, fast = map(np.exp, self._parts(logs))
        exposures = self._exposures * np.where(self._slow, scale[:, None], 1.0)
        sizes = np.where(self._slow, slow[:, None], fast[:, None])
        covariances = self._covariances * sizes[:, :, None] * sizes[:, None, :]
        total = exposures.sum(axis=1)
        pulls = np.einsum("lkfg,lg->lkf", covariances, total)
        parts = pulls * total[:, None, :]
        volatilities = np.sqrt(np.maximum(parts.sum(axis=(1, 2)), 1e-24))
        by_delivery = (exposures * pulls.sum(axis=1)[:, None, :]) @ self._slow
        slopes = np.hstack([by_delivery, parts @ self._slow, parts @ ~self._slow])[:, : len(logs)]
        return self._shares @ volatilities, self._shares @ (slopes / volatilities[:, None])

    def volatilities(self, logs: Floats) -> Floats:
        return self._linearised(logs)[0]

    def solve(self, targets: Floats, used: Flags, kinds: int, stiffness: float) -> Floats:
        """The logarithms of the first `kinds` kinds that bring the `used` options nearest.

        `stiffness` multiplies the penalty on the first kind.
        """
        from scipy.optimize import least_squares

        count = sum(self._sizes[:kinds])
        roughness = self._roughness(used)[:, :count]
        roughness[:, : self._sizes[0]] *= stiffness

        def residuals(logs: Floats) -> Floats:
            misses = (self.volatilities(logs) - targets)[used]
            return np.append(_MISS_WEIGHT * misses, roughness @ logs)

        def slopes(logs: Floats) -> Floats:
            return np.vstack([_MISS_WEIGHT * self._linearised(logs)[1][used], roughness])

        limits = (-_LARGEST, _LARGEST)
        return np.asarray(least_squares(residuals, np.zeros(count), slopes, limits, max_nfev=60).x)

    def _roughness(self, used: Flags) -> Floats:
        """Rows whose squares are penalised: steps between neighbours, and distances from 1."""
        from scipy.linalg import block_diag

        quoted = self._exposures[self._shares[used].any(axis=0)].any(axis=(0, 2))
        pulls = np.where(quoted, 0.0, 1 / _FADE_MONTHS), *np.ones((2, len(self._shocks)))
        blocks = (np.vstack([np.diff(np.eye(len(pull)), axis=0), np.diag(pull)]) for pull in pulls)
        return np.asarray(block_diag(*blocks))

    def scales(self, logs: Floats) -> "pd.Series[float]":
        """The first kind of multiplier, by the day from which it holds."""
        return pd.Series(np.exp(self._parts(logs)[0]), pd.DatetimeIndex(self._deliveries))

    def kinds_in(self, logs: Floats) -> int:
        return int(np.searchsorted(np.cumsum(self._sizes), len(logs))) + 1

    def model(self, logs: Floats) -> FactorModel:
        """The model with the multipliers written into its own keys."""
        model, (scale, slow, fast) = self._model, self._parts(logs)
        days = np.arange(self._deliveries[0], np.datetime64(self._last) + 1)
        own = on_dates(model.slow_scale, days, "model.slow_scale")
        slow_scale = _table(days, own * np.exp(scale)[_span_of(self._deliveries, days)])
        if not (slow.any() or fast.any()):
            return model.replace(slow_scale=slow_scale)
        days = np.arange(self._shocks[0], np.datetime64(self._last) + 1)
        # After the month of the last expiry, the options say nothing about the calendar.
        edges = np.append(self._shocks, self._shocks[-1].astype("datetime64[M]") + 1)
        factors = list(model.common_factors)
        for at, factor in enumerate(factors):
            if (part := slow if factor.is_slow else fast).any():
                own = on_dates(factor.volatility, days, f"model.factors[{at + 1}].volatility")
                scaled = own * np.exp(np.append(part, 0))[_span_of(edges, days)]
                factors[at] = factor.replace(volatility=_table(days, scaled))
        return model.with_factors(factors, slow_scale=slow_scale)


def _edges(first: dt.date, last: dt.date, others: Iterable[dt.date]) -> Dates:
    """`first`, and each later first of a month and each of `others`, up to `last`."""
    months = np.arange(np.datetime64(first, "M"), np.datetime64(last, "M") + 1)[1:]
    days = np.array([first, *(day for day in others if day <= last)], "datetime64[D]")
    return np.asarray(np.union1d(months.astype("datetime64[D]"), days))


def _span_of(edges: Dates, days: Dates) -> Ints:
    return np.searchsorted(edges, days, side="right") - 1


def _crowded_expiries(legs: Sequence[Leg]) -> list[dt.date]:
    """Those of one future that share a calendar month."""
    dated = {(leg.product, leg.expiry) for leg in legs}
    counts = Counter((product, day.replace(day=1)) for product, day in dated)
    return [day for product, day in dated if counts[product, day.replace(day=1)] > 1]


def _table(days: Dates, values: Floats) -> "float | pd.Series[float]":
    """In as few rows as will do: one number, a row for each month, or one for each day."""
    daily = pd.Series(list(map(rounded, values)), pd.DatetimeIndex(days))
    if daily.nunique() == 1:
        return float(daily.iloc[0])
    months = daily.groupby(days.astype("datetime64[M]").astype("datetime64[s]"))
    return months.first() if (months.nunique() == 1).all() else daily
