"""How good a random profit W is: a mix of its mean and its average value at risk.

    AV@R(W) = max over a of a − E max(a − W, 0) / α, the mean of the worst α share
    A(W) = w E W + (1 − w) AV@R(W) = min of E Z W over w ≤ Z ≤ w + (1 − w) / α with E Z = 1

Higher is better. See Rockafellar and Uryasev, "Optimization of conditional value-at-risk".
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swingdesk.base.arrays import Floats


@dataclass(frozen=True)
class Acceptability:
    alpha: float = 1.0
    mean_weight: float = 0.0

    def __str__(self) -> str:
        if self.is_mean:
            return "mean"
        tail = f"mean of the worst {100 * self.alpha:g}%"
        weight = self.mean_weight
        return f"{weight:g} × mean + {1 - weight:g} × {tail}" if weight else tail

    @property
    def is_mean(self) -> bool:
        return self.alpha == 1 or self.mean_weight == 1

    @property
    def densities(self) -> tuple[float, float]:
        """The least and the most that Z can be."""
        return self.mean_weight, self.mean_weight + (1 - self.mean_weight) / self.alpha

    def influences(self, profits: Floats, probabilities: Floats) -> Floats:
        """By scenario, terms whose mean is A(W). Their spread gives its sampling error."""
        border = quantiles(profits, probabilities, self.alpha)
        tail = border - np.maximum(border - profits, 0) / self.alpha
        return self.mean_weight * profits + (1 - self.mean_weight) * tail

    def of(self, profits: Floats, probabilities: Floats) -> float:
        return mean(
            profits if self.is_mean else self.influences(profits, probabilities), probabilities
        )


def mean(values: Floats, probabilities: Floats) -> float:
    """Summed without BLAS, whose rounding depends on its threads."""
    return float(np.einsum("i,i", values, probabilities))


def quantiles(values: Floats, probabilities: Floats, levels: ArrayLike) -> Floats:
    """For each level, the lowest value that has at least that probability at or below it."""
    order = np.argsort(values, kind="stable")
    places = np.searchsorted(probabilities[order].cumsum(), np.asarray(levels) - 1e-12)
    return np.asarray(values[order[np.minimum(places, len(order) - 1)]])
