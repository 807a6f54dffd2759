"""No less than what one path's known prices can earn after charges, with the allowances priced.

A stage's cap is priced too: any toll on what is taken out, with toll × cap handed back, overrates
the value, and so does the least over several tolls. Between stages the value is kept as the least
of some tangents, which lies above it, and the charges are taken off that.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.base.simd import LANES
from swingdesk.solvers.cycling import slopes
from swingdesk.solvers.cycling.slopes import CLOSING, TAKEN, Work

_PARTS = 4  # tangents for each cell of the grid of levels
_MOST_TOLLS = 10
_ACCURACY = 1e-4  # of what the stage's widest spread could earn


class Stages(NamedTuple):
    periods: Floats
    offsets: Ints
    """Stage s has the periods `offsets[s]:offsets[s + 1]`."""
    caps: Floats
    levels: Floats
    """By stage and after the last: the grid's levels. The last one repeats to fill the row."""
    counts: Ints
    """Of the distinct levels in each row."""


@inlined
def _tangents(
    work: Work, function: tuple[int, int, float, float], points: Floats, added: float,
    heights: Floats, tangents: Floats,
) -> None:  # fmt: skip
    """Fill the `heights` of a function plus `added`, and keep the lowest so far in `tangents`
    (2, points): the height and the slope."""
    at, tail, start, value = function
    for point, level in enumerate(points):
        while at + 1 < tail and start + work.lengths[at] <= level:
            value += work.lengths[at] * work.slopes[at]
            start, at = start + work.lengths[at], at + 1
        slope = work.slopes[at] if at < tail else 0.0
        heights[point] = value + slope * (level - start) + added
        if heights[point] < tangents[0, point]:
            tangents[0, point], tangents[1, point] = heights[point], slope


@inlined
def _next_toll(
    tolls: Floats, heights: Floats, outcomes: Floats, level: int, cap: float, highest: float
) -> tuple[float, float, float, float]:
    """For one opening level: the toll where the two tangents around the best one cross, and how
    much lower it could be there. Then what their mix takes out, and its closing level."""
    rich = lean = -1
    for at in range(len(tolls)):
        if outcomes[at, TAKEN, level] > cap:
            rich = at if rich < 0 or tolls[at] > tolls[rich] else rich
        else:
            lean = at if lean < 0 or tolls[at] < tolls[lean] else lean
    if rich < 0:
        return 0.0, 0.0, outcomes[lean, TAKEN, level], outcomes[lean, CLOSING, level]
    if lean < 0:
        gap = np.inf if tolls[rich] < highest else 0.0
        return highest, gap, cap, outcomes[rich, CLOSING, level]
    over, under = outcomes[rich, TAKEN, level] - cap, cap - outcomes[lean, TAKEN, level]
    above, below = heights[rich, _PARTS * level], heights[lean, _PARTS * level]
    toll = (above - below + over * tolls[rich] + under * tolls[lean]) / (over + under)
    gap = min(above, below) - (above - over * (toll - tolls[rich]))
    closing = outcomes[rich, CLOSING, level] * under + outcomes[lean, CLOSING, level] * over
    return toll, gap * (tolls[rich] < toll < tolls[lean]), cap, closing / (over + under)


@inlined
def _corners(
    points: Floats, tangents: Floats, charges: Floats, levels: Floats, values: Floats
) -> int:
    """Write the corners of the least of the tangents, less the `charges` at every `_PARTS`-th
    point. Returns their number."""
    count, charged = 0, 0.0
    for point in range(len(points)):
        cell, part = divmod(point, _PARTS)
        charge = charges[cell] + (
            part / _PARTS * (charges[cell + 1] - charges[cell]) if part else 0
        )
        bend = tangents[1, point - 1] - tangents[1, point] if point else 0.0
        if bend > 0:
            width = points[point] - points[point - 1]
            chord = (tangents[0, point] - tangents[0, point - 1]) / width
            share = (chord - tangents[1, point]) / bend
            if 1e-9 < share < 1 - 1e-9:
                levels[count] = points[point - 1] + share * width
                height = tangents[0, point - 1] + share * width * tangents[1, point - 1]
                values[count] = height - charged - share * (charge - charged)
                count += 1
        levels[count], values[count] = points[point], tangents[0, point] - charge
        count, charged = count + 1, charge
    return count


@kernel
def best_value(
    stages: Stages, prices: Floats, tolls: Floats, charges: Floats
) -> tuple[float, Floats]:
    """The value, and roughly what each stage takes out on the way to it.

    `prices` are by period, and `tolls` by stage. `charges` is like `Stages.levels`: what each
    level pays on entering a stage, or after the last.
    """
    count, width = len(stages.caps), stages.levels.shape[1]
    fine, longest = _PARTS * width, np.diff(stages.offsets).max()
    work, moves = slopes.work_for(longest, 2 * fine), np.empty((longest, LANES))
    levels, values, points = np.empty(2 * fine), np.empty(2 * fine), np.empty(fine)
    tangents, heights = np.empty((2, fine)), np.empty((_MOST_TOLLS, fine))
    extra, outcomes = np.empty(_MOST_TOLLS), np.empty((_MOST_TOLLS, 3, width))
    takens, closings, corners = (
        np.empty((count, width)),
        np.empty((count, width)),
        stages.counts[-1],
    )
    for corner in range(corners):
        levels[corner], values[corner] = stages.levels[-1, corner], -charges[-1, corner]
    for stage in range(count - 1, -1, -1):
        own, cap = slice(stages.offsets[stage], stages.offsets[stage + 1]), stages.caps[stage]
        periods, openings = stages.periods[own], stages.levels[stage]
        spread = slopes.set_prices(work, periods, prices[own]) if len(periods) else 0.0
        used = _PARTS * (stages.counts[stage] - 1) + 1
        for point in range(used):
            cell, part = divmod(point, _PARTS)
            step = (openings[cell + 1] - openings[cell]) / _PARTS if part else 0.0
            points[point], tangents[0, point] = openings[cell] + part * step, np.inf
        toll, highest = 0.0, 4 * (spread + abs(tolls[stage]))
        extent = openings[-1] - openings[0]
        enough = _ACCURACY * spread * (extent if 0 < extent < cap else cap)
        for tried in range(_MOST_TOLLS):
            extra[tried] = toll
            found = slopes.solve(
                work, periods, tolls[stage] + toll, levels[:corners], values[:corners]
            )
            _tangents(work, found, points[:used], toll * cap, heights[tried], tangents)
            slopes.trace(work, periods, openings, outcomes[tried], moves)
            widest = enough
            for level in range(stages.counts[stage]):
                wanted, gap, takens[stage, level], closings[stage, level] = _next_toll(
                    extra[: tried + 1], heights, outcomes, level, cap * (1 + 1e-9), highest
                )
                if gap > widest:
                    toll, widest = wanted, gap
            if widest == enough:
                break
        corners = _corners(points[:used], tangents, charges[stage], levels, values)

    level, taken = stages.levels[0, 0], np.empty(count)
    for stage in range(count):
        openings, at = stages.levels[stage], 0
        while at + 2 < stages.counts[stage] and openings[at + 1] <= level:
            at += 1
        last = min(at + 1, stages.counts[stage] - 1)
        share = (level - openings[at]) / (openings[last] - openings[at]) if last > at else 0.0
        taken[stage] = takens[stage, at] + share * (takens[stage, last] - takens[stage, at])
        level = closings[stage, at] + share * (closings[stage, last] - closings[stage, at])
    return values[0], taken
