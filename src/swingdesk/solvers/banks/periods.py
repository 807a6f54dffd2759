"""One period backwards, within a year: the banks stand still, and only the volume moves.

    value(x) = max over 0 ≤ q ≤ width of  margin × q + continuation(x + q)

The value is not concave, so both ends of the range are tried, and every grid point in it. An end
between two points is read off a cubic: a straight line would blur the table a little every day.
On an even grid most points make the same move, so moves are listed as runs of points.
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.banks.volumes import Volumes

_START, _COUNT, _SOURCE, _TAPS = range(4)
_VOLUME = 4


class Runs(NamedTuple):
    """The first run of each point is its smallest move."""

    places: Ints
    """By run: its first point, its count of points, the first point read, and how many are."""
    numbers: Floats
    """By run: the weights of four points in a row, then the volume taken."""
    first_moves: int
    """The runs that hold the smallest moves."""


@inlined
def _stencil(
    points: Floats, place: int, volume: float, near: float, out: Floats
) -> tuple[int, int]:
    """Lagrange's weights at a volume from `points[place]` up to the next. Returns the first point
    and the count."""
    out[0], out[1], out[2], out[3] = 1.0, 0.0, 0.0, 0.0
    if volume - points[place] <= near:
        return place, 1
    taps = min(len(points), 4)
    first = min(max(place - 1, 0), len(points) - taps)
    for tap in range(taps):
        out[tap] = 1.0
        for other in range(first, first + taps):
            if other != first + tap:
                out[tap] *= (volume - points[other]) / (points[first + tap] - points[other])
    return first, taps


@inlined
def _list_move(runs: Runs, count: int, point: int, source: int, taps: int, near: float) -> int:
    """Adds the move whose numbers are in the row `count`, to the last run if it goes on from that.
    Returns the new count of runs."""
    places, numbers, last = runs.places, runs.numbers, count - 1
    same = count > runs.first_moves and places[last, _TAPS] == taps
    if same:
        length = places[last, _COUNT]
        same = places[last, _START] + length == point and places[last, _SOURCE] + length == source
        same &= abs(numbers[count, _VOLUME] - numbers[last, _VOLUME]) <= near
        for tap in range(4):
            same &= abs(numbers[count, tap] - numbers[last, tap]) <= 1e-10
    if same:
        places[last, _COUNT] += 1
        return count
    places[count, _START], places[count, _COUNT] = point, 1
    places[count, _SOURCE], places[count, _TAPS] = source, taps
    return count + 1


@kernel
def runs_of(earlier: Volumes, later: Volumes, width: float) -> Runs:
    """The moves over one period, each within its layer."""
    near, kinds = 1e-7 * later.spacing, 4 + int(width / later.spacing)
    most, count = kinds * len(earlier.points), 0
    runs = Runs(np.empty((most, 4), np.int64), np.empty((most, 5)), 0)
    for kind in range(kinds):  # the smallest move, the largest, then each point between
        for layer in range(len(later.openings)):
            first, place = later.starts[layer], 0
            after = later.points[first : later.starts[layer + 1]]
            for point in range(earlier.starts[layer], earlier.starts[layer + 1]):
                before = earlier.points[point]
                low = min(max(before, after[0]), after[-1])
                high = max(min(before + width, after[-1]), low)
                target = high if kind == 1 else low
                while place + 1 < len(after) and after[place + 1] <= target + near:
                    place += 1
                own = place + max(kind - 1, 0)
                if kind > 1 and (own >= len(after) or after[own] >= high - near):
                    continue
                target = after[own] if kind > 1 else target
                source, taps = _stencil(after, own, target, near, runs.numbers[count])
                runs.numbers[count, _VOLUME] = target - before
                count = _list_move(runs, count, point, first + source, taps, near)
        if kind == 0:
            runs = Runs(runs.places, runs.numbers, count)
    return Runs(runs.places[:count].copy(), runs.numbers[:count].copy(), runs.first_moves)


@kernel
def roll_back(
    runs: Runs, pairs: int, margins: Floats, minimum: float, later: Floats, values: Floats
) -> None:
    """`margins` are (rows,), and `later` and `values` (rows, volumes × `pairs`). Every move also
    takes the period's `minimum`."""
    own = np.empty(5, values.dtype)  # so that the sums are in the tables' precision
    for row in range(len(margins)):
        for run in range(len(runs.places)):
            first, count = runs.places[run, _START] * pairs, runs.places[run, _COUNT] * pairs
            source, taps = runs.places[run, _SOURCE] * pairs, runs.places[run, _TAPS]
            for tap in range(4):
                own[tap] = runs.numbers[run, tap]
            own[4] = margins[row] * (minimum + runs.numbers[run, _VOLUME])
            wa, wb, wc, wd, cash = own[0], own[1], own[2], own[3], own[4]
            out, a = values[row, first : first + count], later[row, source:]
            if taps == 1 and run < runs.first_moves:
                for at in range(count):
                    out[at] = cash + a[at]
            elif taps == 1:
                for at in range(count):
                    out[at] = max(out[at], cash + a[at])
            else:
                if run < runs.first_moves:
                    out[:] = -np.inf
                b = later[row, source + pairs :]
                c = later[row, source + min(2, taps - 1) * pairs :]
                d = later[row, source + (taps - 1) * pairs :]
                for at in range(count):
                    out[at] = max(out[at], cash + wa * a[at] + wb * b[at] + wc * c[at] + wd * d[at])
