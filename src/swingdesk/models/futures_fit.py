"""Slow factors, fitted to the daily returns of futures.

Each future, and each spread between two, adds the normal likelihood of its own returns. The sum
is a composite likelihood: it matches the variances that deals depend on, whichever products are
listed on a day, and its standard errors come from the scores of whole months.

Real settlements also carry noise that no factor explains. It is nothing beside a future's
variance but much of a spread's, so it is estimated for the spreads and left out of the model.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.delivery.timeline import DAYS_PER_YEAR
from swingdesk.models.factor import PARAMETERS, SLOW_BELOW, VaryingFactor, month_of_year, typical
from swingdesk.models.factor_model import FactorModel
from swingdesk.models.futures import ProductDays
from swingdesk.models.futures_returns import SPREADS, Quoted, Returns, with_spreads
from swingdesk.models.likelihood import (
    FittedValues,
    SearchRange,
    Values,
    maximise,
    recency,
    rounded,
)
from swingdesk.models.model import Model

_RECENT = 0.25  # years
_LEGS = 0.003  # of its legs' variance is added to a spread's, so that no calm spread rules the fit
_USUAL_CORRELATION = 0.4  # the spread of the prior belief about one, around zero
_SERIES = 6  # independent series that each side counts as, against the prior beliefs
_NOISE = "noise"


class FuturesLikelihood:
    def __init__(
        self,
        quoted: Quoted,
        values: Floats,
        units: Floats,
        factors: Mapping[str, VaryingFactor],
        correlation: Floats | None,
    ) -> None:
        """`factors` are by the prefix of their parameters. A `correlation` of None is fitted."""
        self.factors, self.correlation = factors, correlation
        self.returns = returns = Returns.of(quoted, values, units, with_spreads(quoted, SPREADS))
        self._futures, self._to_go = ProductDays(quoted.products), returns.to_go(quoted).T.ravel()
        self._legs, self._spread = np.append(returns.near, returns.far), returns.near != returns.far
        by_month = np.column_stack([typical(factor.loading) for factor in factors.values()])
        self._loadings = by_month[month_of_year(self._futures.dates)]
        self._realised = (returns.squares + _LEGS * returns.legs.sum(axis=1)) / returns.years
        months = returns.day.astype("datetime64[D]").astype("datetime64[M]")
        self._months = np.unique(months, return_inverse=True)[1]
        self.weights = self._weights(quoted)
        alone = ~self._spread
        self.unit = float(np.average(self._realised[alone], weights=self.weights[alone]) ** 0.5)
        """The volatility of a usual future."""
        if self.unit == 0:
            raise InputError(
                "model: the prices in market.quote_history never change, so they show no "
                "volatility. Check the file, or give the parameters."
            )

    def _weights(self, quoted: Quoted) -> Floats:
        """Futures and spreads weigh the same, and recent days more."""
        years, today = self.returns.years, quoted.days[-1].astype(float)
        ages = (today - self.returns.day) / DAYS_PER_YEAR
        daily = recency((today - quoted.days.astype(float)) / DAYS_PER_YEAR, _RECENT)
        weights = years * recency(ages, _RECENT)
        totals = np.bincount(self._spread, weights)[self._spread.astype(int)]
        return np.asarray(_SERIES * weights / totals * daily.sum() ** 2 / (daily**2).sum())

    @property
    def _pairs(self) -> list[tuple[int, int, str]]:
        numbers = [prefix.removeprefix("factors").rstrip(".") for prefix in self.factors]
        places = combinations(range(len(numbers)), 2) if self.correlation is None else ()
        return [(i, j, f"correlation{numbers[i]}{numbers[j]}") for i, j in places]

    def correlation_at(self, values: Values) -> Floats:
        """The parameters are partial correlations, any of which give a possible matrix."""
        if self.correlation is not None:
            return self.correlation
        root = np.eye(len(self.factors))
        for i, j, name in self._pairs:
            root[j, i] = values[name] * root[j, j]
            root[j, j] *= (1 - values[name] ** 2) ** 0.5
        return root @ root.T

    def __call__(self, values: Values) -> Floats:
        rates, sigmas = np.array([[values[p + key] for p in self.factors] for key in PARAMETERS])
        yearly = self.correlation_at(values) * np.outer(sigmas, sigmas)
        exposures = self._futures.exposures(rates, self._loadings, self._legs, self._to_go)
        near, far = np.split(exposures, 2)
        pulled, ones = near @ yearly, np.ones(len(rates))
        first, second = (pulled * near) @ ones, (far @ yearly * far) @ ones
        variances = np.where(self._spread, first + second - 2 * (pulled * far) @ ones, first)
        variances += (_LEGS + self._spread * values.get(_NOISE, 0.0) ** 2) * (first + second)
        variances = np.maximum(variances, 1e-12 * self.unit**2)
        terms = np.log(variances / self.unit**2) + self._realised / variances
        return np.asarray(-np.bincount(self._months, self.weights * terms) / 2)

    def fit(self, belief: Callable[[Values], float], lowest: float = -0.95) -> FittedValues:
        """The parameters that the factors leave out. `belief` is their log prior density, and
        `lowest` limits the correlation of the first two."""
        given = {k: v for p, factor in self.factors.items() for k, v in factor.given(p).items()}
        free, start = {_NOISE: SearchRange(0.0, 1.0, 0.05)}, {_NOISE: 0.05}
        for at, prefix in enumerate(self.factors):
            free[prefix + "mean_reversion"] = SearchRange(0.0, 0.99 * SLOW_BELOW, 1.0)
            free[prefix + "volatility"] = SearchRange(0.0, 30 * self.unit, self.unit / 5)
            start[prefix + "mean_reversion"] = 1.5 / (1 + 3 * at)
            start[prefix + "volatility"] = self.unit * (0.4 if at else 1.2)
        names = [name for _, _, name in self._pairs]
        free |= dict.fromkeys(names, SearchRange(-0.95, 0.95, 1.0))
        free |= dict.fromkeys(names[:1], SearchRange(lowest, 0.95, 1.0))
        start |= dict.fromkeys(names, 0.0)
        if not self._spread.any():
            del free[_NOISE]

        def posterior(values: Values) -> Floats:
            apart = sum(np.arctanh(values[name]) ** 2 for name in names) / _USUAL_CORRELATION**2
            return np.append(self(values), belief(values) - apart / 2)

        found = maximise(posterior, given, free, [start])
        errors = {name: error for name, error in found.errors.items() if name != _NOISE}
        return FittedValues(found.values, errors, tuple(set(found.at_limit) & set(errors)))


@dataclass(frozen=True, eq=False)
class FuturesComparison:
    """`Fit.futures`. Both sides are over the same days and contracts, weighted as in the fit."""

    quoted: Quoted
    values: Floats
    units: Floats

    def __call__(self, model: Model) -> pd.DataFrame:
        model = model._dynamics
        assert isinstance(model, FactorModel)
        quoted, futures = self.quoted, ProductDays(self.quoted.products)
        near, far = np.triu_indices(len(quoted.products))
        listed = np.isfinite(quoted.prices).astype(float)
        together = (listed.T @ listed)[near, far] > 1
        returns = Returns.of(quoted, self.values, self.units, (near[together], far[together]))
        rates, loadings, yearly = model.usual_year()
        loadings, to_go = loadings[month_of_year(futures.dates)], returns.to_go(quoted)
        first, second = (
            futures.exposures(rates, loadings, leg, years)
            for leg, years in zip((returns.near, returns.far), to_go.T, strict=True)
        )
        alone = returns.near == returns.far
        products = (returns.legs.sum(axis=1) - np.where(alone, 0, returns.squares)) / 2
        pairs = ((first, first), (second, second), (first, second))
        sides = {
            "realised": [*returns.legs.T, products],
            "model": [returns.years * (a @ yearly * b).sum(axis=1) for a, b in pairs],
        }
        today = quoted.days[-1].astype(float)
        weights = recency((today - returns.day) / DAYS_PER_YEAR, _RECENT)
        months = np.ceil(12 * to_go[:, 1]).astype(int)
        nearest = listed.argmax(axis=1)[np.searchsorted(quoted.days.astype(float), returns.day)]

        def total(column: Floats, rows: np.ndarray) -> "pd.Series[float]":
            return pd.Series((weights * column)[rows]).groupby(months[rows]).sum()

        table = {}
        for side, (squares, _, _) in sides.items():
            table[f"{side}_volatility"] = (
                total(squares, alone) / total(returns.years, alone)
            ) ** 0.5
        for side, sums in sides.items():
            own, other, both = (total(column, returns.near == nearest) for column in sums)
            table[f"{side}_correlation"] = both / (own * other) ** 0.5
        return pd.DataFrame(table).dropna(subset="model_volatility").rename_axis("months")


def rounded_correlation(matrix: Floats) -> tuple[tuple[float, ...], ...]:
    even = np.round((matrix + matrix.T) / 2, 5) + 0.0
    return tuple(tuple(map(rounded, row)) for row in even)
