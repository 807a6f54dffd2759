"""The basis for a deal of several contract years, each with limits of its own.

What a volume taken is worth then bends sharply in the mean price of the rest of this year, and
gently in that of the next. Years ahead, those prices have spread so far that the usual splines
would put the whole bend into one cell. So these get the splines, and the other features are
measured from them. It also bends in two spreads: tomorrow's over this year's, which decides the
next take, and next year's over this year's, which decides whether to bank gas.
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
_SAMPLED = 12  # periods, whose mean price stands for that of a span
_REACH = 2.2  # standard deviations, over which a spline has its knots
_YEAR_CELLS, _SPREAD_CELLS = (8, 4, 2), 4  # of the splines: this year, the next, the later ones
_SHARPEST = 1.6  # times this year's cells, late in the year
_CROSSED_CELLS = 3  # of this year's spline in products
_CROSSED = 3  # features, beside this year's price, that enter products
_ROUNDING = 0.25  # of the corner of a spread's size, as a share of the reach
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
    features predict it; the two spreads; the features, turned so that those prices come first; and
    under a lognormal model, the logarithm of each span's price, from which the price follows."""
    counts: tuple[int, int, int]
    """Of the first three kinds of variable."""
    cells: Ints
    """Of the spline of each variable of the first two kinds."""

    @classmethod
    def over(
        cls, process: Process, stage: int, factors: Floats, ends: Ints, finer: int = 1
    ) -> Self | None:
        """None if the rest of this year has no price that moves."""
        first = process.timeline.chosen(stage).stop
        later = ends[ends > first].tolist()
        if not later:
            return None
        spans = list(pairwise(sorted({first, *later[:2], later[-1]})))
        if len(spans) == 1:  # the deal's last period stands in for a next year
            spans.append((later[0] - 1, later[0]))
        spans.append((first, first + 1))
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
        apart = slopes[:, [-1, 1] if turned.shape[1] > 1 else []] - slopes[:, :1]
        sizes = (centred @ apart).std(axis=0)
        apart = (apart / np.maximum(sizes, 1e-300))[:, sizes > 1e-6 * spreads[0]]
        bent = np.hstack([predicted, apart, turned]) / _REACH
        mixes = np.hstack([bent, slopes[:, lively & process.lognormal]])
        counts = predicted.shape[1], apart.shape[1], turned.shape[1]
        # The bends sharpen as the time left shrinks, like the spread of the prices still to come.
        days = np.ptp(process.timeline.delivery.day_of[[first, later[0] - 1]]) + 1
        cells = finer * np.array([*_YEAR_CELLS[: counts[0]], *[_SPREAD_CELLS] * counts[1]], float)
        cells[0] *= np.clip((_SHORTEST_YEAR / days) ** 0.5, 1, _SHARPEST)
        cells = np.minimum(cells, len(factors) // 16 + 1).round().astype(np.int64)
        return cls(process, stage, features.mean(axis=0), mixes, counts, cells)

    @property
    def straight(self) -> int:
        """The first columns are the constant and the variables themselves, bar the splined."""
        return 1 + len(self.mixes.T) - len(self.cells)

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
def _expand(variables: Floats, years: int, spreads: int, turned: int, cells: Ints) -> Floats:
    """The basis functions (paths, terms) of `variables` (paths, variables).

    They are the constant; the variables after the `years` and the `spreads`; splines of those two
    kinds; a spline of this year's price times the next `turned` features and the spreads' sizes;
    and products of those features. A spline leaves out the terms for which others stand in.
    """
    splined, crossed = years + spreads, min(turned - 1, _CROSSED)
    straight, others = variables.shape[1] - splined, max(turned - 2, 0)
    products = (crossed + spreads) * (_CROSSED_CELLS + 2) + 2 * others
    out = np.zeros((len(variables), 1 + straight + (cells + 1).sum() + products))
    terms = np.zeros((1, max(cells.max(), _CROSSED_CELLS) + 3))
    for row in range(len(variables)):
        out[row, 0], column = 1.0, 1 + straight
        for at in range(straight):
            out[row, 1 + at] = variables[row, splined + at]
        for at in range(splined):
            terms[0, :] = 0.0
            spline(variables[row, at], cells[at], terms, 0, 0, 1.0)
            for term in range(cells[at] + 1):
                out[row, column + term] = terms[0, 1 + term]
            column += cells[at] + 1
        # Clipped, so that a product grows no faster than a price beyond the sample.
        terms[0, :] = 0.0
        spline(min(max(variables[row, 0], -1.0), 1.0), _CROSSED_CELLS, terms, 0, 0, 1.0)
        for at in range(crossed + spreads):
            if at < crossed:
                factor = variables[row, splined + 1 + at]
            else:
                factor = np.sqrt(variables[row, years + at - crossed] ** 2 + _ROUNDING**2)
            for term in range(_CROSSED_CELLS + 2):
                out[row, column + term] = factor * terms[0, 1 + term]
            column += _CROSSED_CELLS + 2
        for at in range(2, turned):
            y, z = variables[row, splined + 1], variables[row, splined + at]
            out[row, column] = z * min(max(z, -1.0), 1.0)
            out[row, column + 1] = z * min(max(y, -1.0), 1.0)
            column += 2
    return out
