"""Kink corrections for a stage of `merge`, whose value is a sum of terms max(g − μ, 0)."""

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.kinks import exercise_corrections, value_corrections
from swingdesk.contracts.volume.ladder import Rungs
from swingdesk.contracts.volume.merge import rank, rung_below


@kernel
def correct_kinks(
    margins: Floats,
    widths: Floats,
    before: Rungs,
    after: Rungs,
    continuation: Floats,
    stops: Ints,
    line: int,
    share: tuple[int, int],
    table: Floats,
    moved: Floats,
    volumes: Floats,
) -> None:
    """Correct for each (period, cell) whose g − μ changes sign between neighbouring nodes.

    With an empty `moved`, `table` holds the values from `merge` and is corrected. Otherwise it
    holds the probabilities given to `carry`, whose two results are corrected. Only the rows
    in the range `share` are written, so that threads can divide the work.
    """
    here, there, order = before.volumes, after.volumes, np.arange(len(widths))
    for row in range(max(share[0] - 2, 0), min(share[1] + 1, len(margins))):
        if not 0 < row % line < line - 2:
            continue
        rank(margins, row, order)
        for ladder in range(len(before.starts) - 1):
            end, taken = before.starts[ladder + 1], 0.0
            for place in range(len(order)):
                period = order[place]
                width = widths[period]
                ours, theirs = stops[row, ladder, period], stops[row + 1, ladder, period]
                first, stop = min(ours, theirs), max(ours, theirs)
                rung = before.starts[ladder]
                if first < stop:
                    rung = rung_below(here, rung, end - 1, there[first] - taken - width)
                for cell in range(first, stop):
                    low, high = there[cell] - taken, there[cell + 1] - taken
                    while rung < end and here[rung] + width <= low:
                        rung += 1
                    if rung == end or here[rung] >= high:
                        continue
                    inverse = 1 / (high - low)
                    gain = _gain(margins, continuation, row, period, cell, inverse)
                    following = _gain(margins, continuation, row + 1, period, cell, inverse)
                    if (gain > 0) == (following > 0):
                        continue
                    upward = abs(gain) < abs(following)
                    centre = row if upward else row + 1
                    if upward:
                        outer = _gain(margins, continuation, row - 1, period, cell, inverse)
                        gains = (outer, gain, following, True)
                    else:
                        outer = _gain(margins, continuation, row + 2, period, cell, inverse)
                        gains = (gain, following, outer, False)
                    fixes = (
                        exercise_corrections(*gains) if moved.size else value_corrections(*gains)
                    )
                    at = rung
                    while at < end and here[at] < high:
                        overlap = min(here[at] + width, high) - max(here[at], low)
                        for side in range(3):
                            node, amount = centre - 1 + side, fixes[side] * overlap
                            if not share[0] <= node < share[1]:
                                continue
                            if moved.size:
                                amount *= table[node, at]
                                volumes[node, period] += amount
                                moved[node, cell] -= amount * inverse
                                moved[node, cell + 1] += amount * inverse
                            else:
                                table[node, at] += amount
                        at += 1
                taken += width


@inlined
def _gain(
    margins: Floats, continuation: Floats, row: int, period: int, cell: int, inverse: float
) -> float:
    gain: float = (continuation[row, cell + 1] - continuation[row, cell]) * inverse
    return gain + float(margins[row, period])
