"""The hedges that a position can hold, fitted on the first set of its paths.

Each is what to sell of every product, in MW, and then of every fuel future.
"""

from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.desk.risk.portfolio import Portfolio
from swingdesk.hedging.futures import Hedger


def means(samples: Floats) -> tuple[Floats, Floats]:
    """Each row's mean and standard error; exactly zero for a row that never changes."""
    spread = (samples - samples[:, :1]).std(axis=1, ddof=1)
    return samples.mean(axis=1), spread / samples.shape[1] ** 0.5


class Hedges:
    """A pair of arrays is an estimate and its standard errors."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio

    @cached_property
    def volumes(self) -> tuple[Floats, Floats]:
        portfolio = self._portfolio
        return means(portfolio.outcomes.volumes[:, portfolio.sample.fitting])

    def regressed(self, hedger: Hedger, anchor: Floats | None = None) -> tuple[Floats, Floats]:
        profits = self._portfolio.outcomes.profits[self._portfolio.sample.fitting]
        with serial_blas():
            power = hedger.least_variance(profits, anchor)
            return power, hedger.errors(profits, power)

    def hedger(self, payoffs: Floats) -> Hedger:
        with serial_blas():
            return Hedger(payoffs[self._portfolio.sample.fitting])

    @cached_property
    def expected(self) -> tuple[Floats, Floats]:
        """The volume hedge and its errors: by product, and then by fuel future."""
        used = means(self._portfolio.outcomes.fuel_volumes[:, self._portfolio.sample.fitting])
        return np.append(self.volumes[0][:-1], used[0]), np.append(self.volumes[1][:-1], used[1])

    @cached_property
    def slopes(self) -> tuple[Floats, Floats]:
        """The same for the forward hedge."""
        return self.regressed(self._portfolio.hedger, self.expected[0])

    @cached_property
    def by_name(self) -> dict[str, Floats]:
        """What to sell of each product and fuel future. The settings ask for the last hedge."""
        portfolio, terms = self._portfolio, self._portfolio.terms
        volume, forward = self.expected[0], self.slopes[0]
        hedges = {"none": 0 * volume, "volume": volume, "forward": forward}
        profits, hedger = portfolio.outcomes.profits[portfolio.sample.fitting], portfolio.hedger
        alpha, best = terms.alpha if terms.minimise == "avar" else None, forward
        with serial_blas():
            if alpha is not None:
                best = hedges["avar"] = hedger.least_avar(profits, alpha, volume)
            if terms.lot is not None:
                count = len(portfolio.products.names)  # the lots are of power alone
                power, others = np.hsplit(hedger.payoffs, [count])
                left = profits - others @ best[count:]
                lots = Hedger(power).in_lots(left, best[:count], terms.lot, alpha)
                hedges["lots"] = np.append(lots, best[count:])
        return hedges

    @property
    def chosen(self) -> Floats:
        return list(self.by_name.values())[-1]
