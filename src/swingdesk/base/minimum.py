"""The minimum of a convex function of a few multipliers, by cutting planes in a trust region."""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.linear import LinearProgram


class ConvexSearch:
    """Minimises a convex function between zero and `dearest`, from its values and slopes."""

    def __init__(self, dearest: Floats, accuracy: float) -> None:
        self.trial, self.least = np.zeros(len(dearest)), np.inf
        self._dearest, self._accuracy = dearest, accuracy
        self._centre, self._radius = self.trial, 0.5
        self._program = LinearProgram()
        self._prices = self._program.add_columns(0.0, dearest)
        self._all = np.append(self._prices, self._program.add_columns(-np.inf, np.inf, -1.0))

    def cut(self, value: float, slopes: Floats) -> bool:
        """Learn about `trial` and propose the next one. True once little is left to gain."""
        if value < self.least:
            at_edge = np.abs(self.trial - self._centre).max() > 0.99 * self._radius
            self.least, self._centre = value, self.trial
            self._radius *= 1.5 if at_edge else 1.0
        else:
            self._radius = max(0.8 * self._radius, 0.01)
        intercept = value - slopes @ self.trial
        self._program.add_rows(intercept, np.inf, self._all[None, :], np.append(-slopes, 1.0))
        low = np.maximum(self._centre - self._radius, 0)
        high = np.minimum(self._centre + self._radius, self._dearest)
        self._program.set_limits(self._prices, low, high)
        model = self._program.maximise()
        self.trial = np.clip(model.columns[:-1], low, high)
        return self.least + model.value <= self._accuracy * min(self._radius, 1)
