"""Linking one grid to the next: the arcs from each key, given the lines that follow.

Each option tries some fixed amounts: its two ends, and those that land on a point of an axis.
Between the ends of two such arcs runs another, whose amount varies so that it lands just on the
end of a line, or on a limit that has a penalty.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.general.arcs import Arcs, Polygon, Ray, bridge, join, land
from swingdesk.solvers.general.axes import FROM, POINT, TO
from swingdesk.solvers.general.lines import Lines, first_above, locate


class Choices(NamedTuple):
    """One layer's options, in its grids' coordinates z. An amount x leads to A z + b x + c."""

    sources: Ints
    targets: Ints
    flows: Ints
    ranges: Floats
    """By option: the least and the most amount, and the cost."""
    slopes: Floats
    """By option and axis: how the cost changes with z."""
    rows: Floats
    """As in `Options`, on the coordinates."""
    carried: Floats
    """A."""
    effects: Floats
    """b, by flow."""
    constants: Floats
    """c, by option."""
    driven: Ints
    """By flow: the next grid's axis whose points its moves try to hit, which can be the main one.
    In a layer without flows, p takes the place of the amount."""
    entries: Floats
    entry_starts: Ints
    """Flow f has the axis `entries[entry_starts[f]:entry_starts[f + 1]]`."""
    along_p: bool
    """Whether this is a layer without flows."""
    keeps_rest: bool
    """Whether what rounding takes off the driven axis is added to the main one."""


@kernel
def _offer(tried: Floats, count: int, low: float, high: float, point: float, near: float) -> int:
    """Insert a range of the parameter, with the point that it counts as, into a sorted list."""
    at = count
    while at and (
        tried[at - 1, 0] > low + near
        or (tried[at - 1, 0] >= low - near and tried[at - 1, 2] > point)
    ):
        at -= 1
    if (
        at
        and abs(tried[at - 1, 0] - low) <= near
        and (np.isnan(point) or tried[at - 1, 2] == point)
    ):
        return count
    for moved in range(count, at, -1):
        for column in range(3):
            tried[moved, column] = tried[moved - 1, column]
    tried[at, 0], tried[at, 1], tried[at, 2] = low, high, point
    return count + 1


@kernel
def _on_axis(
    entries: Floats, start: float, slope: float, low: float, high: float, near: float, whole: bool,
    tried: Floats,
) -> int:  # fmt: skip
    """The parameters from `low` to `high` at which start + slope × parameter meets an axis.

    An entry that stands for a range gives both its ends or, if `whole`, the range itself.
    """
    count, least, most = (
        0,
        start + min(slope * low, slope * high),
        start + max(slope * low, slope * high),
    )
    near_axis = near * abs(slope)
    for entry in range(
        first_above(entries, TO, 0, len(entries), least - near_axis), len(entries) if slope else 0
    ):
        if entries[entry, FROM] > most + near_axis:
            break
        one = min(max((entries[entry, FROM] - start) / slope, low), high)
        other = min(max((entries[entry, TO] - start) / slope, low), high)
        one, other, point = min(one, other), max(one, other), entries[entry, POINT]
        count = _offer(tried, count, one, other if whole else one, point, near)
        count = _offer(tried, count, other, other, point, near) if not whole else count
    return count


@kernel
def _polygon(
    choices: Choices, option: int, key: Floats, radii: Floats, bounds: Floats, slanted: Floats
) -> Polygon:
    """Its slanted rows go into `slanted`, as the factors of p and of the amount, and the limit."""
    axes, slants, first, last = len(key), 0, bounds[0], bounds[1]
    low, high, cost = (
        choices.ranges[option, 0],
        choices.ranges[option, 1],
        choices.ranges[option, 2],
    )
    for axis in range(axes):
        cost += choices.slopes[option, axis] * key[axis]
    for row in choices.rows[option]:
        by_p, by_amount, room, size = row[axes], row[axes + 1], row[axes + 2], abs(row[axes + 2])
        if room == np.inf:
            continue
        for axis in range(axes):
            room -= row[axis] * key[axis] + abs(row[axis]) * radii[axis]
            size += abs(row[axis] * key[axis])
        if by_p != 0 and by_amount != 0:
            slanted[slants, 0], slanted[slants, 1], slanted[slants, 2] = by_p, by_amount, room
            slants += 1
        elif by_p > 0:
            last = min(last, room / by_p)
        elif by_p < 0:
            first = max(first, room / by_p)
        elif by_amount > 0:
            high = min(high, room / by_amount)
        elif by_amount < 0:
            low = max(low, room / by_amount)
        elif room < -1e-10 * size:
            high = -np.inf
    most = choices.ranges[option, 1]
    if high < low <= high + 1e-10 * (abs(choices.ranges[option, 0]) + abs(most)):
        low = high = min(low, most)
    flow, slope = choices.flows[option], choices.slopes[option, axes]
    return Polygon(flow, low, high, first, last, slants, cost, slope)


@kernel
def _candidates(
    choices: Choices,
    polygon: Polygon,
    slanted: Floats,
    base: Floats,
    tolerance: float,
    tried: Floats,
) -> int:
    """Fill `tried` with the amounts or, in a layer without flows, the ranges of p."""
    flow, low, high, first, last, slants, _, _ = polygon
    driven, main = choices.driven[flow], len(base) - 1
    entries = choices.entries[choices.entry_starts[flow] : choices.entry_starts[flow + 1]]
    if choices.along_p and driven == main:
        tried[0, 0], tried[0, 1], tried[0, 2] = first, last, np.nan
        return 1
    # Never zero, or an amount of nothing would miss the point on which it stays.
    pace, near = choices.effects[flow, driven], 1e-10 * (abs(low) + abs(high)) or tolerance
    if choices.along_p:
        pace, low, high, near = choices.carried[driven, main], first, last, tolerance
    count = _on_axis(entries, base[driven], pace, low, high, near, choices.along_p, tried)
    for at in range(2 + 2 * slants):
        end = high if at % 2 else low
        if at >= 2:  # where a slanted row leaves the range of p
            row = slanted[at // 2 - 1]
            end = min(max((row[2] - row[0] * (last if at % 2 else first)) / row[1], low), high)
        count = _offer(tried, count, end, end, np.nan, near)
    return count


@inlined
def _ray(
    choices: Choices, polygon: Polygon, slanted: Floats, base: Floats, tried: Floats, key: Floats
) -> Ray:
    """Of one row of `_candidates`. Fills in the `key` on which it lands."""
    main, driven, effects = (
        len(base) - 1,
        choices.driven[polygon.flow],
        choices.effects[polygon.flow],
    )
    amount, first, last, slope = 0.0, tried[0], tried[1], choices.carried[main, main]
    if not choices.along_p:
        # Beyond the range of p, so that an arc between two amounts can reach into it.
        pad = abs(effects[main]) * (polygon.high - polygon.low) / slope if slope > 0 else 0.0
        amount, first, last = tried[0], polygon.first - pad, polygon.last + pad
    for row in range(polygon.slants):
        edge = (slanted[row, 2] - slanted[row, 1] * amount) / slanted[row, 0]
        first, last = (first, min(last, edge)) if slanted[row, 0] > 0 else (max(first, edge), last)
    for axis in range(main):
        key[axis] = base[axis] + effects[axis] * amount + choices.carried[axis, main] * last
    start = base[main] + effects[main] * amount
    if driven < main and not np.isnan(tried[2]):
        key[driven] = tried[2]
        if choices.keeps_rest:
            start, slope = start + base[driven] - tried[2], slope + choices.carried[driven, main]
    return Ray(amount, first, last, start, slope)


@kernel
def link(
    modes: Ints, keys: Floats, radii: Floats, bounds: Floats, tolerance: float, choices: Choices,
    later: Lines, mixes: bool, arcs: Arcs,
) -> Ints:  # fmt: skip
    """Fill `arcs`, key by key. Key k gets the arcs `result[k]:result[k + 1]`.

    `modes`, `keys` and `radii` are by key, and `bounds` are each key's least and most p. A key
    with a radius stands for a range of levels.
    """
    axes, most_taps, most_lines = keys.shape[1], 2 ** keys.shape[1] if mixes else 1, 1
    for key in range(len(later.modes)):
        most_lines = max(most_lines, later.firsts[key + 1] - later.firsts[key])
    found, mixture = np.empty((most_taps, 2), np.int64), np.empty((most_taps, 4))
    moves = np.empty((2, most_lines, 4 + later.kinks.shape[1], 3 + 3 * most_taps))
    tried = np.empty((2 * len(choices.entries) + 2 * choices.rows.shape[1] + 4, 3))
    slanted, base, target = np.empty((choices.rows.shape[1], 3)), np.empty(axes + 1), np.empty(axes)
    starts, first_option = np.zeros(len(keys) + 1, np.int64), 0
    for key in range(len(keys)):
        while first_option < len(choices.sources) and choices.sources[first_option] < modes[key]:
            first_option += 1
        for option in range(first_option, len(choices.sources)):
            if choices.sources[option] != modes[key]:
                break
            polygon = _polygon(choices, option, keys[key], radii[key], bounds[key], slanted)
            if polygon.low > polygon.high or polygon.first > polygon.last + tolerance:
                continue
            for axis in range(axes + 1):  # where the key leads, before the amount and p count
                base[axis] = choices.constants[option, axis]
                for other in range(axes):
                    base[axis] += choices.carried[axis, other] * keys[key, other]
            side, before = 0, 0  # the last amount that was feasible has `before` targets
            for at in range(_candidates(choices, polygon, slanted, base, tolerance, tried)):
                ray = _ray(choices, polygon, slanted, base, tried[at], target)
                taps = locate(later, choices.targets[option], target, mixes, found, mixture)
                if not taps or ray.first > ray.last + tolerance:
                    continue
                targets, earlier, match = (
                    land(later, taps, found, mixture, ray, moves[side]),
                    moves[1 - side],
                    0,
                )
                for corners in moves[side, :targets]:
                    single = corners[3, 0] - corners[0, 0] <= 3 * tolerance
                    for corner in range(3):
                        if corners[corner + 1, 0] - corners[corner, 0] > tolerance or (
                            single and corner == 1
                        ):
                            join(corners[corner], corners[corner + 1], polygon, tolerance, arcs)
                    while match + 1 < before and earlier[match, 0, 3] < corners[0, 3]:
                        match += 1
                    same_line = earlier[match, 0, 3] == corners[0, 3] and not choices.along_p
                    if before and (mixes or same_line):
                        bridge(earlier[match], corners, polygon, choices.along_p, tolerance, arcs)
                side, before = (1 - side, targets) if targets else (side, before)
        starts[key + 1] = arcs.used[0]
    return starts
