"""The functions of the factors on which continuation values are regressed.

Cubic splines of the two leading features carry the curvature, and go on straight beyond the
sample. Products of features carry their interplay. Expected prices carry the exponential
growth of a lognormal model, which splines of its logarithm would miss in the tails. Under
such a model a value also grows in proportion to the price level, and so do the curved functions.
A storage bends most in the spread between tomorrow and the next weeks, so that has a spline too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.models.process import Process

_TAIL = 0.004  # of the sample, on each side of the splines' knots
MOST_FEATURES = 8


@dataclass(frozen=True, eq=False)
class Basis:
    process: Process
    stage: int
    centres: Floats
    scales: Floats
    """Take each feature's sample to about [−1, 1]; zero for one that does not vary."""
    features: int
    cells: int
    """Of each spline."""
    spreads: bool
    """Whether the contract both buys and sells."""

    @classmethod
    def over(
        cls, process: Process, stage: int, factors: Floats, finer: int = 1, *, spreads: bool = False
    ) -> Self:
        """The basis that suits a sample of the factors. `finer` multiplies the splines' cells."""
        raw, features = _variables(process, stage, factors, spreads)
        tail = max(_TAIL, min(5 / len(raw), 0.1))
        low, high = np.quantile(raw[:2000], [tail, 1 - tail], axis=0)
        rare = high - low < 1e-3 * np.ptp(raw, axis=0)  # spikes that few paths have yet
        low, high = np.where(rare, raw.min(axis=0), low), np.where(rare, raw.max(axis=0), high)
        varies = high - low > 1e-12 * (np.abs(low) + np.abs(high))
        scales = np.where(varies, 2 / np.where(varies, high - low, 1), 0)
        cells = int(np.clip(len(raw) // 100, 1, finer * (9 if features == 1 else 4)))
        return cls(process, stage, (low + high) / 2, scales, features, cells, spreads)

    @property
    def straight(self) -> int:
        """The first columns are the constant and the variables themselves."""
        return 1 + len(self.centres)

    def __call__(self, factors: Floats) -> Floats:
        process, (raw, _) = (
            self.process,
            _variables(self.process, self.stage, factors, self.spreads),
        )
        level = np.empty(0)
        if process.lognormal and 1 < self.features < raw.shape[1]:
            level = (raw[:, -1] + process.shift) / (process.curve[-1] + process.shift)
        variables, has_spread = (raw - self.centres) * self.scales, raw.shape[1] > self.features + 2
        return _expand(variables, level, self.features, has_spread, self.cells)


def _variables(process: Process, stage: int, factors: Floats, spreads: bool) -> tuple[Floats, int]:
    """The process's features, any spread, and the expected prices of the next and last period."""
    read = process.spread_features if spreads else process.features
    features = read(stage, factors)[:, :MOST_FEATURES]
    following, last = process.timeline.chosen(stage).stop, len(process.curve) - 1
    if not process.branches or following > last:
        return features, features.shape[1]
    ends = slice(following, last + 1, max(last - following, 1))
    spread = process.near_spread(stage, factors) if spreads and features.shape[1] > 2 else None
    columns = [features] if spread is None else [features, spread[:, None]]
    return np.hstack([*columns, process.regressed_prices(stage, factors, ends)]), features.shape[1]


@inlined
def spline(place: float, cells: int, out: Floats, row: int, column: int) -> None:
    """The cells + 3 B-splines on [−1, 1], continued along their tangents."""
    inside = min(max(place, -1.0), 1.0)
    knot = (inside + 1) * cells / 2
    cell = min(int(knot), cells - 1)
    t, beyond = knot - cell, (place - inside) * cells / 2
    s, column = 1 - t, column + cell
    out[row, column] = s * s * (s / 6 - beyond / 2)
    out[row, column + 1] = 2 / 3 + t * t * (t / 2 - 1) + beyond * t * (1.5 * t - 2)
    out[row, column + 2] = 2 / 3 + s * s * (s / 2 - 1) - beyond * s * (1.5 * s - 2)
    out[row, column + 3] = t * t * (t / 6 + beyond / 2)


@kernel
def _expand(
    variables: Floats, level: Floats, features: int, has_spread: bool, cells: int
) -> Floats:
    """The basis functions (paths, terms) of `variables` (paths, variables).

    They are the constant, the variables, splines of the first two `features`, and their products.
    A spread follows the features, and has a spline too.
    The splines and products are multiplied by `level` (paths,), unless that is empty.
    """
    count, splines = variables.shape[1], min(features, 2) + has_spread
    products = 0 if features < 2 else 6 + 3 * (features - 2)
    out = np.zeros((len(variables), 1 + count + splines * (cells + 3) + products))
    for row in range(len(variables)):
        out[row, 0] = 1.0
        for variable in range(count):
            out[row, 1 + variable] = variables[row, variable]
        column = 1 + count
        for feature in range(splines):
            spline(variables[row, feature if feature < 2 else features], cells, out, row, column)
            column += cells + 3
        if features < 2:
            continue
        # Clipped, so that a product grows no faster than a price beyond the sample.
        x, y = variables[row, 0], variables[row, 1]
        a, b = min(max(x, -1.0), 1.0), min(max(y, -1.0), 1.0)
        mixed = a * y + b * x - a * b
        for power, factor in enumerate((1.0, a, b, a * b, a * a, b * b)):
            out[row, column + power] = mixed * factor
        column += 6
        for feature in range(2, features):
            z = variables[row, feature]
            out[row, column], out[row, column + 1] = z * a, z * b
            out[row, column + 2] = z * min(max(z, -1.0), 1.0)
            column += 3
        for curved in range(1 + count, column if len(level) else 0):
            out[row, curved] *= level[row]
    return out
