"""The parts of a contract year that have limits of their own: months, quarters or seasons.

A year without such limits is one subperiod, and so is a stretch between two that have them.
Volumes count from each period's minimum.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.rules import Rules, Window, penalty
from swingdesk.solvers.problem import UnacceptedError

_MOST_IN_A_YEAR = 30  # each ends in an interpolation, and many more would blur the tables


class Subperiod(NamedTuple):
    periods: slice
    least: float
    """Volume that its own firm limits allow."""
    most: float
    penalties: Floats
    """As `penalty_rows`."""


def windows_of(rules: Rules, years: list[slice]) -> list[Window]:
    """Those that have a limit. Each is a year, or lies in one and overlaps only its equals."""
    found, inner = [], set[tuple[int, int]]()
    for stock in rules.stocks:
        own = [w for w in stock.windows or () if np.isfinite([w.low, w.high]).any()]
        inner |= {(w.periods.start, w.periods.stop) for w in own if w.periods not in years}
        spans = sorted(inner | {(year.start, year.start) for year in years})
        overlap = any(stop > first for (_, stop), (first, _) in pairwise(spans))
        if overlap or len(inner) > _MOST_IN_A_YEAR * len(years):
            raise UnacceptedError(stock.key)
        found += own
    return found


def subperiods_of(
    year: slice, windows: list[Window], widths: Floats, tolerance: float
) -> list[Subperiod]:
    """`widths` are by period: what it can take."""
    inner = [w for w in windows if year.start <= w.periods.start < year.stop and w.periods != year]
    borders = {end for w in inner for end in (w.periods.start, w.periods.stop)}
    found = []
    for first, stop in pairwise(sorted({year.start, *borders, year.stop})):
        own = [window for window in inner if window.periods.start == first]
        least, most = firm_range(0.0, float(widths[first:stop].sum()), own, tolerance)
        found.append(Subperiod(slice(first, stop), least, most, penalty_rows(own)))
    return found


def firm_range(
    least: float, most: float, windows: Iterable[Window], tolerance: float
) -> tuple[float, float]:
    """What the windows' firm limits leave of a range."""
    ranges = [(least, most), *(window.firm_range for window in windows)]
    low, high = max(low for low, _ in ranges), min(high for _, high in ranges)
    if low > high + tolerance:
        raise InfeasibleError
    high = max(high, least)
    return float(min(low, high)), float(high)


def penalty_rows(windows: Iterable[Window]) -> Floats:
    """A row for each penalised window: its low, its high, and the price below and above."""
    rows = [(w.low, w.high, w.below, w.above) for w in windows if w.penalised_limits]
    return np.array(rows, float).reshape(-1, 4)


def paid(penalties: Floats, volumes: Floats) -> Floats:
    """What each of `volumes` pays under such rows."""
    return sum((penalty(volumes, *limits) for limits in penalties), np.zeros(volumes.shape))


def best_by_volume(
    subperiods: list[Subperiod], widths: Floats, margins: Floats
) -> tuple[Floats, Floats]:
    """Rising volumes of the year, and the most that each earns. Between them that is straight.

    What a subperiod earns is concave in its volume, so their pieces are taken by falling slope.
    """
    volume, cash, lengths, slopes = 0.0, 0.0, [], []
    for own in subperiods:
        order = np.argsort(-margins[own.periods]) + own.periods.start
        taken = np.append(0, widths[order].cumsum())
        points = np.concatenate([taken, own.penalties[:, :2].ravel(), [own.least, own.most]])
        points = np.unique(points.clip(own.least, own.most))
        earned = np.interp(points, taken, np.append(0, (widths[order] * margins[order]).cumsum()))
        earned -= paid(own.penalties, points)
        volume, cash = volume + points[0], cash + earned[0]
        lengths.append(np.diff(points))
        slopes.append(np.diff(earned) / lengths[-1])
    length, slope = np.concatenate(lengths), np.concatenate(slopes)
    order = np.argsort(-slope)
    gains = (length * slope)[order]
    return volume + np.append(0, length[order].cumsum()), cash + np.append(0, gains.cumsum())
