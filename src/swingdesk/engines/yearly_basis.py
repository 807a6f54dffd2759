"""The basis for a deal of several contract years, each with limits of its own.

What a volume taken is worth then bends sharply in the mean price of the rest of this year, and
gently in that of the next. Years ahead, those prices have spread so far that the usual splines
would put the whole bend into one cell. So these get the splines, and the other features are
measured from them.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import kernel
from swingdesk.contracts.rules import Rules
from swingdesk.engines.basis import MOST_FEATURES, spline
from swingdesk.models.process import Process

_SHORTEST_YEAR = 360  # days
_SAMPLED = 5  # periods, whose mean price stands for that of a span
_REACH = 2.7  # standard deviations, over which a spline has its knots
_CELLS = np.array([10, 6, 4, 4])  # this year, the next, the later ones; this year in products
_SHARPEST = 2.2  # times those cells, late in the year
_LEAST_MOVE = 0.02  # of the liveliest span's: a price that moves less gets no spline


def year_ends(rules: Rules) -> Ints:
    """The periods before which a sum of the volume starts afresh, if it does so once a year."""
    days, flow = rules.timeline.delivery.day_of, rules.flow
    plain = not rules.modes and not any(other.traded.any() for other in rules.flows[1:])
    for stock in (stock for stock in rules.stocks if plain and flow.key in stock.weights):
        firsts = rules.periods[1:][stock.kept[1:] == 0]
        lengths = np.diff(days[firsts], prepend=0, append=days[-1] + 1)
        if len(firsts) and min(lengths[1:-1], default=lengths.max()) >= _SHORTEST_YEAR:
            return np.append(firsts, len(days))
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class YearlyBasis:
    """Its spans are the rest of this year, the next year, the later ones, and the next period."""

    process: Process
    stage: int
    centres: Floats
    """Of the features."""
    mixes: Floats
    """From the features to the variables. These are the mean price of each span of a year, as the
    features predict it; the features, turned so that those prices come first; and under a
    lognormal model, the logarithm of each span's price, which is then raised to the price."""
    counts: tuple[int, int]
    """Of the first two kinds of variable."""
    cells: Ints

    @classmethod
    def over(
        cls, process: Process, stage: int, factors: Floats, ends: Ints, finer: int = 1
    ) -> Self | None:
        """None if the rest of this year has no price that moves."""
        first = process.timeline.chosen(stage).stop
        later = ends[ends > first].tolist()
        if not later:
            return None
        spans = [*pairwise(sorted({first, *later[:2], later[-1]})), (first, first + 1)]
        means = np.column_stack([_mean_price(process, stage, factors, *span) for span in spans])
        features = process.features(stage, factors)[:, :MOST_FEATURES]
        centred = features - features.mean(axis=0)
        slopes = np.linalg.lstsq(centred, means - means.mean(axis=0), rcond=1e-9)[0]
        spreads = (centred @ slopes).std(axis=0)
        lively = spreads > max(_LEAST_MOVE * spreads.max(), 1e-10 * np.abs(means).max())
        if not lively[0]:
            return None
        predicted = (slopes / np.where(lively, spreads, np.inf))[:, :-1][:, lively[:-1]]
        leading = np.column_stack([predicted[:, :2], slopes[:, -1], np.eye(len(slopes))])
        turned = _uncorrelated(leading, centred.T @ centred / len(centred))
        mixes = np.hstack(
            [predicted / _REACH, turned / _REACH, slopes[:, lively & process.lognormal]]
        )
        counts = predicted.shape[1], turned.shape[1]
        # The bends sharpen as the time left shrinks, like the spread of the prices still to come.
        days = np.ptp(process.timeline.delivery.day_of[[first, later[0] - 1]]) + 1
        sharper = np.clip((_SHORTEST_YEAR / days) ** 0.5, 1, _SHARPEST) ** np.array([1, 0, 0, 1])
        cells = (
            np.minimum(finer * sharper * _CELLS, len(factors) // 16 + 1).round().astype(np.int64)
        )
        return cls(process, stage, features.mean(axis=0), mixes, counts, cells)

    @property
    def straight(self) -> int:
        """The first columns are the constant and the variables themselves, bar the predicted."""
        return 1 + len(self.mixes.T) - self.counts[0]

    def __call__(self, factors: Floats) -> Floats:
        features = self.process.features(self.stage, factors)[:, :MOST_FEATURES]
        variables = (features - self.centres) @ self.mixes
        variables[:, sum(self.counts) :] = np.exp(variables[:, sum(self.counts) :]) - 1
        return _expand(variables, *self.counts, self.cells)


def _mean_price(process: Process, stage: int, factors: Floats, first: int, stop: int) -> Floats:
    """From a sample of the periods. Under a lognormal model, its logarithm."""
    stride = -(-(stop - first) // _SAMPLED)
    prices = process.forwards(stage, factors, slice(first + (stride - 1) // 2, stop, stride))
    mean = np.einsum("ij->i", prices) / prices.shape[1]
    return np.asarray(np.log(mean + process.shift) if process.lognormal else mean)


def _uncorrelated(mixes: Floats, covariance: Floats) -> Floats:
    """Each column less what the earlier ones explain, with a variance of one, if any is left."""
    found = mixes[:, :0]
    for mix in mixes.T:
        rest = mix - found @ (mix @ covariance @ found)
        if (variance := rest @ covariance @ rest) > 1e-8 * (mix @ covariance @ mix) > 0:
            found = np.column_stack([found, rest / variance**0.5])
    return found


@kernel
def _expand(variables: Floats, predicted: int, turned: int, cells: Ints) -> Floats:
    """The basis functions (paths, terms) of `variables` (paths, variables).

    They are the constant, the variables but for the `predicted`, splines of those, and products of
    the `turned` ones. Two of each spline's terms are left out, since a straight line stands in.
    """
    straight, crossed = variables.shape[1] - predicted, min(turned - 1, 2)
    products = crossed * (cells[3] + 1) + 4 * (crossed > 0) + 2 * max(turned - 2, 0) + turned - 1
    out = np.zeros((len(variables), 1 + straight + (cells[:predicted] + 1).sum() + products))
    terms = np.zeros((1, cells.max() + 3))
    for row in range(len(variables)):
        out[row, 0], column = 1.0, 1 + straight
        for at in range(straight):
            out[row, 1 + at] = variables[row, predicted + at]
        for at in range(predicted + crossed):
            count = cells[at] if at < predicted else cells[3]
            factor = 1.0 if at < predicted else variables[row, at + 1]
            terms[0, :] = 0.0
            spline(variables[row, at if at < predicted else 0], count, terms, 0, 0, 1.0)
            for term in range(count + 1):
                out[row, column + term] = factor * terms[0, 1 + term]
            column += count + 1
        if not crossed:
            continue
        # Clipped, so that a product grows no faster than a price beyond the sample.
        x, y = variables[row, predicted], variables[row, predicted + 1]
        a, b = min(max(x, -1.0), 1.0), min(max(y, -1.0), 1.0)
        for power, factor in enumerate((1.0, b, a * b, b * b)):
            out[row, column + power] = (a * y + b * x - a * b) * factor
        column += 4
        for at in range(1, turned):
            z = variables[row, predicted + at]
            out[row, column] = z * min(max(z, -1.0), 1.0)
            if at > 1:
                out[row, column + 1], out[row, column + 2] = z * a, z * b
            column += 3 if at > 1 else 1
    return out
