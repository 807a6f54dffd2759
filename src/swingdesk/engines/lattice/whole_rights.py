"""A swing with one price a stage, as a mix of problems in whole rights.

Counted in widths, the value for real totals (a, b) is the mean over u in (0, 1) of the value for
the whole totals (⌊a + u⌋, ⌊b + u⌋), be they firm or penalised. See Bardou, Bouthemy and Pagès,
"When are swing options bang-bang?". The odd day of 23 or 25 hours is rounded with the same u, to
no right, one or two. The mix of those policies keeps every limit, and loses about 1e-6 of the
value.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Ints
from swingdesk.contracts.rules import FIRM, Window
from swingdesk.solvers.merge.totals import Totals

_ODD_SHARE = 0.01  # of the stages
_ODD_BY = 0.05  # of the usual width
_MOST_PARTS = 6


class Counts(NamedTuple):
    """Limits on the number of rights used, with the penalty for each one beyond them."""

    least: int
    most: int
    below: float
    above: float
    ahead: float = 0.0
    """The chance of starting with one right used."""


class WholeRights(NamedTuple):
    weight: float
    counts: Counts
    stages: Ints | None
    """The stage of each right on offer, unless every stage has one."""


def whole_rights(totals: Totals) -> tuple[float, list[WholeRights]] | None:
    """The volume of one right and the problems that make up the contract, if it is of this kind."""
    widths, stages = totals.high - totals.low, totals.timeline.chosen_at
    windows = [window for tier in totals.tiers for window in tier]
    count = len(widths)
    if len(windows) > 1 or (stages != np.arange(count)).any():
        return None
    width = sorted(map(widths.item, (0, count // 2, -1)))[1]
    (odd,) = (np.abs(widths - width) > 1e-13 * width).nonzero()
    if width <= 0 or len(odd) > _ODD_SHARE * count:
        return None
    extras = [widths.item(period) / width - 1 for period in odd]
    if any(abs(extra) > _ODD_BY for extra in extras):
        return None
    window = windows[0].beyond(totals.low) if windows else Window("", slice(None))
    least, most, capacity = window.low / width, window.high / width, count + sum(extras)
    if (window.below != FIRM and least > capacity) or (window.above != FIRM and most < 0):
        return None  # a penalty that is certain
    below, above = window.below * width if least > 0 else FIRM, window.above * width
    least = min(max(least, 0.0), capacity)
    if most >= capacity:  # the rights beyond the minimum cost nothing, so they need no counting
        most, above = least, 0.0
    most = max(most, least)
    # Before each odd day and at the end: the least or the most, less what those days add later.
    edges = [(least or most) - sum(extras[place:]) for place in range(len(extras) + 1)]
    cuts = sorted({0.0, 1.0, *(-x % 1 for x in (least, most, *edges))})
    parts = []
    for a, b in pairwise(cuts):
        if b - a <= 1e-13 * capacity:
            continue
        offers, u = None, (a + b) / 2
        more = [math.floor(after + u) - math.floor(before + u) for before, after in pairwise(edges)]
        if any(more):
            rights = np.ones(count, np.int64)
            rights[odd] += more
            offers = np.repeat(np.arange(count), rights)
        parts.append(
            WholeRights(b - a, Counts(int(least + u), int(most + u), below, above), offers)
        )
    return (width, _sharing_tables(parts)) if len(parts) <= _MOST_PARTS else None


def _sharing_tables(parts: list[WholeRights]) -> list[WholeRights]:
    """The first problem is the last with one right used, if its limits are both lower by one."""
    first, last = parts[0], parts[-1]
    least, most = last.counts[:2]
    same_days = first.stages is None and last.stages is None
    if not same_days or first.counts[:2] != (max(least - 1, 0), most - 1):
        return parts
    weight = first.weight + last.weight
    both = WholeRights(weight, last.counts._replace(ahead=first.weight / weight), None)
    return [*parts[1:-1], both]
