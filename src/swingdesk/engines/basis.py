"""The functions of the factors on which continuation values are regressed.

Cubic splines of the two leading features carry the curvature, and go on straight beyond the
sample. Products of features carry their interplay. Expected prices carry the exponential
growth of a lognormal model, which splines of its logarithm would miss in the tails. Under
such a model a value also grows in proportion to the price level, and so do the curved functions.
A storage bends most in the spread between tomorrow and the next weeks, so that has a spline too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import inlined, kernel
from swingdesk.models.process import Process

_TAIL = 0.004  # of the sample, on each side of the splines' knots
MOST_FEATURES = 8


@dataclass(frozen=True, eq=False)
class Basis:
    read: Callable[[Floats], Floats]
    """From the factors, the variables by variable and path."""
    centres: Floats
    scales: Floats
    """Take each variable's sample to about [−1, 1]; zero for one that does not vary."""
    features: int
    cells: int
    """Of each spline."""
    per_level: float
    """Turns the last variable into the price level; zero where nothing grows with that."""

    @classmethod
    def over(
        cls, process: Process, stage: int, factors: Floats, finer: int = 1, *, spreads: bool = False
    ) -> Self:
        """The basis that suits a sample of the factors. `finer` multiplies the splines' cells.

        `spreads` says that the contract both buys and sells.
        """
        read, features = _reader(process, stage, factors, spreads)
        raw = read(factors)
        ranked, least, most = np.sort(raw[:, :2000]), raw.min(axis=1), raw.max(axis=1)
        tail = round(max(_TAIL, min(5 / len(factors), 0.1)) * (ranked.shape[1] - 1))
        low, high = ranked[:, tail], ranked[:, -1 - tail]
        rare = high - low < 1e-3 * (most - least)  # spikes that few paths have yet
        low, high = np.where(rare, least, low), np.where(rare, most, high)
        varies = high - low > 1e-12 * (np.abs(low) + np.abs(high))
        scales = 2 / np.where(varies, high - low, np.inf)
        cells = min(max(len(factors) // 100, 1), finer * (9 if features == 1 else 4))
        grows = process.lognormal and 1 < features < len(raw)
        per_level = 1 / float(process.curve[-1] + process.shift) if grows else 0.0
        return cls(read, (low + high) / 2, scales, features, cells, per_level)

    @property
    def straight(self) -> int:
        """The first columns are the constant and the variables themselves."""
        return 1 + len(self.centres)

    def __call__(self, factors: Floats) -> Floats:
        raw = self.read(factors)
        return _expand(raw, self.centres, self.scales, self.per_level, self.features, self.cells)


def _variables(process: Process, stage: int, spreads: bool, factors: Floats) -> tuple[Floats, int]:
    """By variable and path: the process's features, any spread, and the expected prices of the
    next and the last period, plus any shift. Also the number of features."""
    read = process.spread_features if spreads else process.features
    columns = [read(stage, factors)[:, :MOST_FEATURES]]
    following, last = process.timeline.chosen(stage).stop, len(process.curve) - 1
    features = columns[0].shape[1]
    if process.branches and following <= last:
        if spreads and features > 2 and (spread := process.near_spread(stage, factors)) is not None:
            columns.append(spread[:, None])
        ends = slice(following, last + 1, max(last - following, 1))
        columns.append(process.regressed_prices(stage, factors, ends) + process.shift)
    return np.ascontiguousarray(np.vstack([column.T for column in columns])), features


def _reader(
    process: Process, stage: int, factors: Floats, spreads: bool
) -> tuple[Callable[[Floats], Floats], int]:
    """`_variables` as a function of the factors alone, and the number of features.

    For a linear process that is one matrix product, which is found by moving each factor in turn.
    """
    general = partial(_variables, process, stage, spreads)
    if not process.linear:
        return lambda own: general(own)[0], general(factors[:1])[1]
    moved, features = general(np.eye(process.dimension + 1, process.dimension, -1))
    later = len(process.curve) - process.timeline.chosen(stage).stop
    prices = slice(len(moved) - min(later, 2) * process.lognormal, None)
    moved[prices] = np.log(moved[prices])
    base, slopes = moved[:, :1], moved[:, 1:] - moved[:, :1]

    def read(own: Floats) -> Floats:
        raw = slopes * own.T if process.dimension == 1 else slopes @ own.T
        raw += base
        np.exp(raw[prices], out=raw[prices])
        return raw

    return read, features


@inlined
def spline(place: float, cells: int, out: Floats, row: int, column: int, size: float) -> None:
    """`size` times the cells + 3 B-splines on [−1, 1], continued along their tangents."""
    inside = min(max(place, -1.0), 1.0)
    knot = (inside + 1) * cells / 2
    cell = min(int(knot), cells - 1)
    t, beyond = knot - cell, (place - inside) * cells / 2
    s, at = 1 - t, np.uint64(column + cell)
    out[row, at] = size * s * s * (s / 6 - beyond / 2)
    out[row, at + np.uint64(1)] = size * (2 / 3 + t * t * (t / 2 - 1) + beyond * t * (1.5 * t - 2))
    out[row, at + np.uint64(2)] = size * (2 / 3 + s * s * (s / 2 - 1) - beyond * s * (1.5 * s - 2))
    out[row, at + np.uint64(3)] = size * t * t * (t / 6 + beyond / 2)


@kernel
def _expand(
    raw: Floats, centres: Floats, scales: Floats, per_level: float, features: int, cells: int
) -> Floats:
    """The basis functions (paths, terms) of the `raw` variables (variables, paths).

    They are the constant, the variables, splines of the first two `features`, and their products.
    A spread follows the features, and has a spline too. The splines and products are multiplied by
    any price level. The other arguments are the fields of `Basis`.
    """
    count, paths = raw.shape
    splines = min(features, 2) + (count > features + 2)
    products = 0 if features < 2 else 6 + 3 * (features - 2)
    out, at = np.zeros((paths, 1 + count + splines * (cells + 3) + products)), np.uint64
    for row in range(paths):
        out[row, 0], level = 1.0, per_level * raw[count - 1, row] if per_level else 1.0
        for variable in range(count):
            out[row, at(1 + variable)] = (raw[variable, row] - centres[variable]) * scales[variable]
        column = 1 + count
        for feature in range(splines):
            place = out[row, at(1 + (feature if feature < 2 else features))]
            spline(place, cells, out, row, column, level)
            column += cells + 3
        if features < 2:
            continue
        # Clipped, so that a product grows no faster than a price beyond the sample.
        x, y = out[row, 1], out[row, 2]
        a, b = min(max(x, -1.0), 1.0), min(max(y, -1.0), 1.0)
        mixed = level * (a * y + b * x - a * b)
        for power, factor in enumerate((1.0, a, b, a * b, a * a, b * b)):
            out[row, at(column + power)] = mixed * factor
        for feature in range(2, features):
            z, first = out[row, at(1 + feature)], column + 3 * feature
            out[row, at(first)], out[row, at(first + 1)] = level * z * a, level * z * b
            out[row, at(first + 2)] = level * z * min(max(z, -1.0), 1.0)
    return out
