"""The year's volumes in the tables of one subperiod.

Its limits depend on the volume with which it opened. That is constant while it lasts, so a table
has a layer of volumes for each of a few openings. The first subperiod of a year has one layer.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.banks.agreement import Agreement
from swingdesk.solvers.banks.subperiods import Subperiod

_END_CELL = 0.3  # of the spacing: a shorter one would make a cubic through it swing


class Limits(NamedTuple):
    """At one time in a subperiod."""

    least: float
    """Of the subperiod's whole volume."""
    most: float
    done: float
    """What its periods so far could take."""
    ahead: float
    """What its other periods can take."""
    later_least: float
    """Of the year's later subperiods together."""
    later_most: float
    year_least: float
    year_most: float


@inlined
def allowed(limits: Limits, opening: float) -> tuple[float, float]:
    """The least and the most volume of the year so far from which all firm limits can be met."""
    high = min(opening + min(limits.done, limits.most), limits.year_most - limits.later_least)
    needed = max(opening + limits.least, limits.year_least - limits.later_most)
    return min(max(opening, needed - limits.ahead), high), high


class Volumes(NamedTuple):
    """Of one table. Its columns run over the points, and within each over the pairs."""

    points: Floats
    """Layer after layer. Each is even, but for its two ends."""
    starts: Ints
    """Of each layer among the points, and their count."""
    openings: Floats
    """By layer."""
    spacing: float
    """Between points."""
    stride: float
    """Between openings, at most."""
    origin: float
    """The take-or-pay minimum, from which the inner points lie at whole spacings."""
    pairs: int
    """Of bank states."""
    limits: Limits


@dataclass(frozen=True, eq=False)
class VolumeGrid:
    agreement: Agreement
    year: int
    number: int
    """Of the subperiod, within its year."""
    spacing: float
    stride: float
    pairs: int
    kinks: Floats
    """The year's closing volumes at which the value bends, for some pair of bank states."""

    @property
    def subperiod(self) -> Subperiod:
        return self.agreement.subperiods[self.year][self.number]

    @cached_property
    def widths(self) -> Floats:
        return self.agreement.widths[self.subperiod.periods]

    @cached_property
    def _limits(self) -> Floats:
        """By the number of periods done: the fields of `Limits`."""
        own, year = self.subperiod, self.agreement.years[self.year]
        later = self.agreement.ranges[self.year][self.number + 1 :].sum(axis=0)
        limits = np.empty((len(self.widths) + 1, len(Limits._fields)))
        limits[:] = own.least, own.most, 0.0, 0.0, *later, year.least, year.most
        limits[1:, 2], limits[:-1, 3] = self.widths.cumsum(), self.widths[::-1].cumsum()[::-1]
        return limits

    @cached_property
    def openings(self) -> Floats:
        """The value bends most at and just above those from which a kink can barely be reached."""
        limits = Limits(*self._limits[0].tolist())
        least, most = self.agreement.ranges[self.year][: self.number].sum(axis=0)
        room = limits.year_most - limits.later_least - limits.least
        needed = limits.year_least - limits.later_most - limits.most
        high = max(min(most, room), 0.0)
        low = min(max(least, needed), high)
        reaching = self.kinks - limits.most - limits.later_most
        near = reaching + self.spacing * round(self.stride / self.spacing / 3)
        marks = np.unique(np.concatenate([reaching, near, [low, high]]).clip(low, high))
        marks = marks[np.diff(marks, prepend=-np.inf) > 1e-9 * self.spacing]
        found = [marks[:1]]
        for first, last in pairwise(marks.tolist()):
            inner = inner_points(first, last, (last - first) / self.stride, self.spacing)
            found.append(np.append(inner, last))
        return np.concatenate(found)

    @cached_property
    def _ranges(self) -> Floats:
        return _ranges(self._limits, self.openings)

    def _counts(self, low: Floats, high: Floats, spacing: float) -> tuple[Floats, Ints]:
        """For each range: its first inner point in spacings from the origin, and its points."""
        origin = self.agreement.years[self.year].minimum
        first = np.ceil((low - origin) / spacing + _END_CELL)
        inner = np.floor((high - origin) / spacing - _END_CELL) - first + 1
        return first, inner.clip(0).astype(np.int64) + 1 + (high - low > 1e-9 * spacing)

    def _points(self, low: Floats, high: Floats, spacing: float) -> tuple[Floats, Ints]:
        """Those of some ranges end to end, and where each range starts."""
        first, counts = self._counts(low, high, spacing)
        starts = np.append(0, counts.cumsum())
        places = np.arange(starts[-1]) + np.repeat(first - 1 - starts[:-1], counts)
        points = self.agreement.years[self.year].minimum + spacing * places
        points[starts[1:] - 1] = high
        points[starts[:-1]] = low
        return points, starts

    @cached_property
    def sizes(self) -> Ints:
        """By periods done: the columns of a table."""
        low, high = self._ranges
        return np.asarray(self._counts(low, high, self.spacing)[1].sum(axis=1) * self.pairs)

    def after(self, done: int) -> Volumes:
        """The table once so many of its periods are done."""
        (low, high), limits = self._ranges[:, done], Limits(*self._limits[done].tolist())
        return Volumes(
            *self._points(low, high, self.spacing), self.openings, self.spacing, self.stride,
            self.agreement.years[self.year].minimum, self.pairs, limits,
        )  # fmt: skip


def inner_points(low: float, high: float, cells: float, spacing: float) -> Floats:
    """Of about so many cells, in whole spacings to keep kinks on the grid."""
    if cells < 1.2:
        return np.empty(0)
    points = np.linspace(low, high, int(cells + 0.8) + 1)[1:-1]
    points = np.unique(np.round(points / spacing)) * spacing
    return np.asarray(points[np.abs(points - (low + high) / 2) < (high - low - spacing) / 2])


@kernel
def _ranges(limits: Floats, openings: Floats) -> Floats:
    """`allowed` as (least or most, times, layers), for `limits` as (times, fields)."""
    ranges = np.empty((2, len(limits), len(openings)))
    for time in range(len(limits)):
        x = limits[time]
        own = Limits(x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7])
        for layer in range(len(openings)):
            ranges[0, time, layer], ranges[1, time, layer] = allowed(own, openings[layer])
    return ranges
