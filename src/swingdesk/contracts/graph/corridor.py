"""One period of a convex swing: the feasible volumes so far at each level, and their moves.

A line is a level together with what the outer windows held when the inner one opened. Its
feasible volumes form an interval, which is the hull of those that it can move into. Its states
are the whole multiples of a spacing, and its rails: the interval's ends, and the volumes from
which the slowest or fastest schedule just meets a penalised limit. The value bends at a rail.

A move to a level of the grid lands between two states of one line. A move to a level in
between is offered where it lands on a rail, as a mixture of that rail on two lines.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.contracts.graph.moves import COST, FAR, NEAR, VOLUME, WEIGHT, Targets


class Lines(NamedTuple):
    """Line n is the level n // openings with the opening n % openings. It can be empty."""

    starts: Ints
    points: Floats
    """Each state's volume in the inner window, counted from the periods' floors."""
    rails: Floats
    """By line: the interval's low and high end, then a low and a high one for each limit."""
    on_rail: Ints
    """The state on each rail, or −1."""


@kernel
def lay_lines(rails: Floats, spacing: float, tolerance: float) -> Lines:
    room = 0
    for line in range(len(rails)):
        if rails[line, 0] <= rails[line, 1] + tolerance:
            room += int((rails[line, 1] - rails[line, 0]) / spacing) + rails.shape[1] + 2
    starts, points = np.zeros(len(rails) + 1, np.int64), np.empty(room)
    on_rail, count = np.full(rails.shape, -1), 0
    for line in range(len(rails)):
        point, high = rails[line, 0], rails[line, 1]
        while point <= high + tolerance:
            following = np.inf
            for rail in range(rails.shape[1]):
                if rails[line, rail] > point + tolerance:
                    following = min(following, rails[line, rail])
                elif on_rail[line, rail] < 0 and rails[line, rail] >= point - tolerance:
                    on_rail[line, rail] = count
            points[count], count = point, count + 1
            if on_rail[line, 1] >= 0:
                break
            whole = np.floor((point + tolerance) / spacing) + 1
            while whole * spacing < following - tolerance:
                points[count], count, whole = whole * spacing, count + 1, whole + 1
            point = following
        starts[line + 1] = count
    return Lines(starts, points[:count], rails, on_rail)


@kernel
def earlier_rails(
    first: Ints, levels: Ints, extra: Floats, later: Lines, openings: int, low: float, high: float
) -> Floats:
    """The rails a period before `later`, with the ends kept between `low` and `high`.

    Level n has the choices `first[n]:first[n + 1]`: a next level, and an `extra` volume.
    """
    rails = np.empty(((len(first) - 1) * openings, later.rails.shape[1]))
    for line in range(len(rails)):
        level, opening = divmod(line, openings)
        for rail in range(0, rails.shape[1], 2):
            least, most = np.inf, -np.inf
            for choice in range(first[level], first[level + 1]):
                there = levels[choice] * openings + opening
                if later.starts[there] < later.starts[there + 1]:
                    least = min(least, later.rails[there, rail] - extra[choice])
                    most = max(most, later.rails[there, rail + 1] - extra[choice])
            rails[line, rail], rails[line, rail + 1] = least, most
        rails[line, 0], rails[line, 1] = max(rails[line, 0], low), min(rails[line, 1], high)
    return rails


@inlined
def _put(
    targets: Targets, amounts: Floats, move: int, near: int, far: int, weight: float, volume: float
) -> None:
    at = np.uint64(move)
    targets[at, NEAR], targets[at, FAR] = near, far
    amounts[at, WEIGHT], amounts[at, VOLUME], amounts[at, COST] = weight, volume, 0.0


@kernel
def link(
    first: Ints, levels: Ints, volumes: Floats, floor: float, lines: Lines, later: Lines,
    openings: int, tolerance: float, convex: bool,
) -> tuple[Ints, Targets, Floats]:  # fmt: skip
    """Every state's moves, as `moves.layer` takes them. A volume counts from `floor`.

    Two different levels are mixed only if the limits are `convex`.
    """
    rails, widest, room = later.rails.shape[1], 1, 0
    for line in range(len(lines.rails)):
        choices = first[line // openings + 1] - first[line // openings]
        widest = max(widest, choices)
        room += (lines.starts[line + 1] - lines.starts[line]) * choices * (1 + rails)
    targets, amounts = np.empty((room, 2), np.int32), np.empty((room, 3))
    offsets, count = np.zeros(len(lines.points) + 1, np.int64), 0
    near, last = np.empty(widest, np.int64), np.empty(widest, np.int64)
    taken, marks = np.empty(widest), np.empty((rails, widest + 2))
    marked = np.empty((rails, widest), np.int64)
    for line in range(len(lines.rails)):
        level, opening = divmod(line, openings)
        choices = 0
        for choice in range(first[level], first[level + 1]):
            there = levels[choice] * openings + opening
            if later.starts[there] < later.starts[there + 1]:
                near[choices], last[choices] = later.starts[there], later.starts[there + 1] - 1
                taken[choices] = volumes[choice]
                for rail in range(rails):
                    marks[rail, choices] = later.rails[there, rail] - (volumes[choice] - floor)
                    marked[rail, choices] = later.on_rail[there, rail]
                choices += 1
        for rail in range(rails):  # the last two columns bracket the others
            marks[rail, widest], marks[rail, widest + 1] = np.inf, -np.inf
            for choice in range(choices):
                marks[rail, widest] = min(marks[rail, widest], marks[rail, choice])
                marks[rail, widest + 1] = max(marks[rail, widest + 1], marks[rail, choice])
        for state in range(lines.starts[line], lines.starts[line + 1]):
            point = lines.points[state]
            for choice in range(choices):
                if marks[0, choice] - 2 * tolerance <= point <= marks[1, choice] + 2 * tolerance:
                    landing, at = point + taken[choice] - floor, near[choice]
                    while at < last[choice] and later.points[at + 1] <= landing + tolerance:
                        at += 1
                    near[choice], beyond = at, landing - later.points[at]
                    if at < last[choice] and beyond > tolerance:
                        weight = beyond / (later.points[at + 1] - later.points[at])
                        _put(targets, amounts, count, at, at + 1, weight, taken[choice])
                    else:
                        _put(targets, amounts, count, at, at, 0.0, taken[choice])
                    count += 1
            for rail in range(rails):
                if not marks[rail, widest] < point < marks[rail, widest + 1]:
                    continue
                for choice in range(choices - 1):
                    a, b = marks[rail, choice], marks[rail, choice + 1]
                    one, other = marked[rail, choice], marked[rail, choice + 1]
                    between = min(a, b) + tolerance < point < max(a, b) - tolerance
                    if between and min(one, other) >= 0 and (convex or one == other):
                        weight = (point - a) / (b - a)
                        volume = taken[choice] + weight * (taken[choice + 1] - taken[choice])
                        _put(targets, amounts, count, one, other, weight, volume)
                        count += 1
            offsets[state + 1] = count
    return offsets, targets, amounts
