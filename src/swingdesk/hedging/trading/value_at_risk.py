"""A hedged deal's Value-at-Risk to the next trading day, from the model and the days before.

The model's moves leave out what its factors do not give, so each is paired with such moves of the
last days. Real moves also have another shape: a long option loses most on a quiet day, and markets
have more of those. So the distance from the median to the quantile is stretched by the factor
that would have left a share alpha of the earlier days beyond it (conformal prediction).
"""

from collections import deque

import numpy as np

from swingdesk.base.arrays import Floats

_RECENT_DAYS = 60


class ValueAtRisk:
    """Call `of` each evening, and `learn` once its outcome is known."""

    def __init__(self, alpha: float) -> None:
        self._alpha, self._unmodelled = alpha, deque([0.0], _RECENT_DAYS)
        self._stretches = [1.0]
        """What each earlier day would have needed. The model's own word counts as one day."""
        self._median = self._distance = self._largest = 0.0

    def of(self, modelled: Floats) -> float:
        """From the model's changes in profit, by path."""
        unmodelled = np.array(self._unmodelled)
        moves = np.add.outer(modelled, np.append(unmodelled, -unmodelled))
        low, self._median = np.quantile(moves, [self._alpha, 0.5]).tolist()
        self._distance = self._median - low
        stretch = np.quantile(self._stretches, 1 - self._alpha, method="weibull")
        return float(stretch * self._distance - self._median)

    def learn(self, move: float, unmodelled: float) -> None:
        """The real change in profit, and the part of it that the model's factors did not give."""
        self._unmodelled.append(unmodelled)
        self._largest = max(self._largest, self._distance)
        # A ratio says nothing where the distance is rounding, or a new kind of risk dwarfs it.
        if self._distance > max(1e-3 * self._largest, abs(unmodelled) / 3):
            self._stretches.append((self._median - move) / self._distance)
