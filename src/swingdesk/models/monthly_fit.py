"""One mean-reverting factor, fitted around monthly means and a day-type pattern.

Over a gap of Δ years, X' = φ X + noise, with φ = exp(−κ Δ) and variance σ² (1 − φ²) / 2κ. That
is exact for any gap. Subtracting a month's own mean would drag the autocorrelation down, so the
means are integrated out instead: restricted maximum likelihood, month by month.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.models.gaussian import accumulated
from swingdesk.models.likelihood import (
    FASTEST,
    SLOWEST,
    Estimate,
    Range,
    Values,
    estimate_at,
    must_move,
    peak,
)
from swingdesk.models.observations import Days, basis

REVERSION = Range(0.0, FASTEST, 1.0)
LEAST_DAYS = 28


class MonthlyLikelihood:
    def __init__(self, days: Days, values: Floats) -> None:
        self.months = days.months
        self.firsts = np.flatnonzero(np.diff(self.months, prepend=-1))
        self.counts = np.bincount(self.months)
        self.gaps = days.gaps
        self.gaps[self.firsts] = 0
        pattern = basis(self._centred(days.day_types))
        self.freedom = len(days) - len(self.firsts) - pattern.shape[1]
        if self.freedom < LEAST_DAYS / 2:
            raise InputError(
                f"model: market.history has {days.span}, too few in each month to show how "
                "prices move around a monthly mean. Use daily prices, or give the parameters."
            )
        centred = self._centred(values[:, None])[:, 0]
        self.pattern: Floats = pattern @ (pattern.T @ centred)
        """What the type of day adds to each value."""
        self.spread = must_move(centred - self.pattern, values)
        self.columns = np.column_stack([np.ones(len(days)), pattern, centred])

    def _centred(self, columns: Floats) -> Floats:
        means: Floats = np.add.reduceat(columns, self.firsts) / self.counts[:, None]
        return columns - means[self.months]

    def _reduced(self, mean_reversion: float) -> tuple[Floats, Floats]:
        """By month and for σ = 1: the squared residuals, and the log determinants."""
        rate = max(mean_reversion, SLOWEST)
        kept, variance = np.exp(-rate * self.gaps), accumulated(2 * rate, self.gaps)
        kept[self.firsts], variance[self.firsts] = 0, 1 / (2 * rate)
        white = self.columns - kept[:, None] * np.roll(self.columns, 1, axis=0)
        white /= np.sqrt(variance)[:, None]
        level = white[:, :1]
        sums = np.add.reduceat(level * white, self.firsts)
        white = white - level * (sums / sums[:, :1])[self.months]
        pattern, values = white[:, 1:-1], white[:, -1]
        gram = pattern.T @ pattern
        residuals = values - pattern @ np.linalg.solve(gram, pattern.T @ values)
        determinants = np.add.reduceat(np.log(variance), self.firsts) + np.log(sums[:, 0])
        determinants += np.linalg.slogdet(gram)[1] * self._shares
        return np.add.reduceat(residuals**2, self.firsts), determinants

    @property
    def _shares(self) -> Floats:
        return np.asarray((self.counts - 1) / (self.counts - 1).sum())

    def _terms(self, squares: Floats, determinants: Floats, variance: float) -> Floats:
        scale = self.freedom * self._shares * float(np.log(variance))
        return np.asarray(-(determinants + scale + squares / variance) / 2)

    def __call__(self, values: Values) -> Floats:
        return self._terms(*self._reduced(values["mean_reversion"]), values["volatility"] ** 2)

    def fit(self, mean_reversion: float | None = None, volatility: float | None = None) -> Estimate:
        """The parameters that are not given. At least one must be left out."""

        def profile(rate: float) -> tuple[float, float]:
            squares, determinants = self._reduced(rate)
            sigma = volatility or float(np.sqrt(squares.sum() / self.freedom))
            return float(self._terms(squares, determinants, sigma**2).sum()), sigma

        free = {}
        if mean_reversion is None:
            mean_reversion = peak(lambda rate: profile(rate)[0], REVERSION)
            free["mean_reversion"] = REVERSION
        sigma = profile(mean_reversion)[1]
        if volatility is None:
            free["volatility"] = Range(0.0, np.inf, sigma / 100)
        return estimate_at(self, {"mean_reversion": mean_reversion, "volatility": sigma}, free)
