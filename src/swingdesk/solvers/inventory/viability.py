"""The inventories that a storage can reach and from which it can still meet every limit.

A pass forwards finds what can be reached, and a pass backwards what leads on to the end. Under
ratchets the result can have holes: just under a step, a day's injection can get further than
from just above it.
"""

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.linear import InfeasibleError
from swingdesk.solvers.inventory.facility import Facility

Span = tuple[float, float]


def viable(terms: Facility) -> list[Floats]:
    """Before each period and after the last: rows of the two ends of each allowed range."""
    reached, slack = _reachable(terms), terms.tolerance / 4
    pieces, found = terms.pieces.tolist(), [[reached[-1]]]
    given = None
    for period in reversed(range(terms.rules.steps)):
        before, given = given, (reached[period], terms.lines[period].tobytes(), found[-1])
        if given == before:  # most periods are like the next
            found.append(found[-1])
            continue
        (least, most), spans = reached[period], []
        for (first, last), (lowest, _, highest) in zip(
            pieces, terms.lines[period].tolist(), strict=True
        ):
            for low, high in found[-1]:
                start, end = _at_least(highest, low, (max(first, least), min(last, most)), slack)
                start, end = _at_least([-lowest[0], -lowest[1]], -high, (start, end), slack)
                if start <= end + slack:
                    spans.append((start, max(start, end)))
        if not spans:
            raise InfeasibleError
        found.append(_joined(spans, terms.tolerance))
    return [np.array(spans) for spans in reversed(found)]


def _at_least(line: list[float], level: float, span: Span, slack: float) -> Span:
    """The part of a span on which a line reaches a level; its ends are swapped if there is none."""
    start, end = span
    at_start, at_end = (line[0] + line[1] * place - level for place in span)
    if min(at_start, at_end) >= -slack:
        return span
    if max(at_start, at_end) < -slack or start > end + slack:
        return 1.0 + 2 * slack, 0.0
    crossing = min(max((level - line[0]) / line[1], start), end)
    return (crossing, end) if at_end > at_start else (start, crossing)


def _joined(spans: list[Span], tolerance: float) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1] + tolerance:
            joined[-1] = (joined[-1][0], max(joined[-1][1], end))
        else:
            joined.append((start, end))
    return joined


def _reachable(terms: Facility) -> list[Span]:
    """One span at each time, since the storage can always stand idle."""
    reached, slack = [(terms.opening, terms.opening)], terms.tolerance / 4
    pieces, given = terms.pieces.tolist(), None
    for period, (floor, ceiling) in enumerate(terms.inventory.firm.T.tolist()):
        before, given = given, (reached[-1], terms.lines[period].tobytes(), floor, ceiling)
        if given == before:
            reached.append(reached[-1])
            continue
        (least, most), lines = reached[-1], terms.lines[period].tolist()
        closings = [
            intercept + slope * min(max(place, first), last)
            for (first, last), own in zip(pieces, lines, strict=True)
            if first <= most + slack and least <= last + slack
            for intercept, slope in own
            for place in (least, most)
        ] or [terms.inventory.kept[0] * least]
        least, most = min(closings), max(closings)
        if max(least, floor) > min(most, ceiling) + slack:
            raise InfeasibleError
        reached.append((min(max(least, floor), ceiling), max(min(most, ceiling), floor)))
    return reached
