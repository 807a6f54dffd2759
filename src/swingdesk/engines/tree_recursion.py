"""A swing with limits on each period and on the total, solved exactly on a tree.

Let x be the volume taken above the minimum so far, m a node's margin and w its free volume. The
value V after the node is concave and piecewise linear in x, and the value before it is

    W(x) = max over 0 ≤ y ≤ w of m y + V(x + y).

The best y moves x towards the target at which the slope of V falls through −m. So W has the
segments of V, with one of length w and slope −m put in at the target. A node's V is the mean of
its children's W. No grid is needed, and only the targets are kept.
"""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.contracts.entitlement import FIRM, Entitlement, Window
from swingdesk.models.tree_process import Layer

_TIE = 1e-11  # of the largest margin: a gain this small is rounding


def fits_recursion(terms: Entitlement) -> bool:
    windows = sum(map(len, terms.tiers))
    return windows <= 1 and terms.span is None and terms.rights is None


class Recursion:
    def __init__(self, terms: Entitlement, decisions: Layer) -> None:
        self._terms, self._decisions = terms, decisions
        self._widths = terms.high - terms.low
        reach = decisions.probabilities
        self._chances = reach / np.where(decisions.parents < 0, 1, reach[decisions.parents])
        total = terms.tiers[0][0].beyond(terms.low) if terms.tiers else Window("", slice(None))
        so_far = np.append(0.0, self._widths.cumsum())
        least, most = np.clip(total.firm_range, 0, so_far[-1])
        # The range of x before each period and after the last.
        self._ranges = np.column_stack(
            [np.maximum(least - (so_far[-1] - so_far), 0), np.minimum(so_far, most)]
        )
        ends = np.clip([total.low, total.high, most], least, most)
        below, above = (0.0 if due == FIRM else due for due in (total.below, total.above))
        final = np.column_stack([ends, [below, 0.0, -above]])
        self._final = final[np.diff(ends, prepend=least) > 0]

    def volumes(self, margins: Floats) -> list[Floats]:
        """By decision. Under a tie, the answer with the least and latest, then the reverse."""
        layer, terms = self._decisions, self._terms
        targets = _targets(
            layer.offsets, layer.parents, self._chances, margins, self._widths, self._ranges,
            self._final, terms.tolerance, _TIE * np.abs(margins).max(),
        )  # fmt: skip
        found = [_follow(layer.offsets, layer.parents, targets[0], terms.low, self._widths)]
        if not np.array_equal(*targets):
            eager = _follow(layer.offsets, layer.parents, targets[1], terms.low, self._widths)
            found += [eager] if np.abs(eager - found[0]).max() > terms.tolerance else []
        return found


@inlined
def _add(
    sums: Floats, count: int, child: Floats, first: int, stop: int, chance: float,
    merged: Floats, sliver: float,
) -> int:  # fmt: skip
    """Add a child's segments, rows of an end and a slope, to the first `count` of `sums`."""
    own = size = 0
    while own < count and first < stop:
        end = min(sums[own, 0], child[first, 0])
        merged[size, 0], merged[size, 1] = end, sums[own, 1] + chance * child[first, 1]
        size += 1
        own += sums[own, 0] <= end + sliver
        first += child[first, 0] <= end + sliver
    for at in range(size):
        sums[at, 0], sums[at, 1] = merged[at, 0], merged[at, 1]
    return size


@inlined
def _put(
    segments: Floats, size: int, last: float, end: float, slope: float, ceiling: float,
    sliver: float,
) -> tuple[int, float]:  # fmt: skip
    """Append the part of a segment that lies between `last` and `ceiling`, if there is any."""
    end = min(end, ceiling)
    if end <= last + sliver:
        return size, last
    segments[size, 0], segments[size, 1] = end, slope
    return size + 1, end


@kernel
def _targets(
    offsets: Ints, parents: Ints, chances: Floats, margins: Floats, widths: Floats,
    ranges: Floats, final: Floats, sliver: float, tie: float,
) -> Floats:  # fmt: skip
    """The lowest and the highest x that is best after each decision."""
    count, periods = len(margins), len(widths)
    room = count + 3 * (count - offsets[-2]) + 1  # a decision adds at most one segment
    later, earlier = np.empty((room, 2)), np.empty((room, 2))
    sums, merged = np.empty((room, 2)), np.empty((room, 2))
    spans, targets = np.empty((count, 2), np.int64), np.empty((2, count))
    for period in range(periods - 1, -1, -1):
        child, size, width = offsets[period + 1], 0, widths[period]
        for node in range(offsets[period], offsets[period + 1]):
            if period == periods - 1:
                held = len(final)
                for at in range(held):
                    sums[at, 0], sums[at, 1] = final[at, 0], final[at, 1]
            else:
                first, held = spans[child, 0], spans[child, 1] - spans[child, 0]
                for at in range(held):
                    sums[at, 0] = later[first + at, 0]
                    sums[at, 1] = later[first + at, 1] * chances[child]
                child += 1
                while child < count and parents[child] == node:
                    first, stop = spans[child, 0], spans[child, 1]
                    held = _add(sums, held, later, first, stop, chances[child], merged, sliver)
                    child += 1

            spans[node, 0], margin, at = size, margins[node], 0
            last, ceiling, target = ranges[period, 0], ranges[period, 1], ranges[period + 1, 0]
            while at < held and sums[at, 1] + margin > tie:
                target = sums[at, 0]
                size, last = _put(earlier, size, last, target - width, sums[at, 1], ceiling, sliver)
                at += 1
            targets[0, node] = targets[1, node] = target
            size, last = _put(earlier, size, last, target, -margin, ceiling, sliver)
            for rest in range(at, held):
                if sums[rest, 1] + margin >= -tie:
                    targets[1, node] = sums[rest, 0]
                size, last = _put(
                    earlier, size, last, sums[rest, 0], sums[rest, 1], ceiling, sliver
                )
            spans[node, 1] = size
        later, earlier = earlier, later
    return targets


@kernel
def _follow(offsets: Ints, parents: Ints, targets: Floats, low: Floats, widths: Floats) -> Floats:
    taken, volumes = np.empty(len(targets)), np.empty(len(targets))
    for period in range(len(widths)):
        for node in range(offsets[period], offsets[period + 1]):
            before = taken[parents[node]] if period else 0.0
            extra = min(max(targets[node] - before, 0.0), widths[period])
            taken[node], volumes[node] = before + extra, low[period] + extra
    return volumes
