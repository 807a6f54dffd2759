"""Kernels for one stage of a problem whose value is concave in the volume taken.

A cell lies between two grid points. Using it up costs μ = −ΔC / Δvolume of the continuation value
C, and μ rises from cell to cell. The holder takes the periods in order of falling margin g for as
long as g > μ, so a stage merges two sorted lists, and

    V(v) = C(v) + ∫ max(g(u) − μ(v + u), 0) du.

Volumes here are those above each period's minimum. A row is a node or a path. The arrays are:

    margins        (rows, periods)          discounted gain per unit
    widths         (periods,)               the most that a period can take
    before, after                           the grids on entering and on leaving the stage
    continuation   (rows, points after)
    stops          (rows, grids, periods)   from `find_stops`
"""

from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.blend import blended
from swingdesk.base.compiled import inlined, kernel
from swingdesk.solvers.merge.volume_grid import VolumeGrids


class Stage(NamedTuple):
    """The leading arguments of the kernels that work on whole tables."""

    margins: Floats
    widths: Floats
    before: VolumeGrids
    after: VolumeGrids
    continuation: Floats
    stops: Ints

    def part(self, rows: slice) -> "Stage":
        tables = self.continuation[rows], self.stops[rows]
        return Stage(self.margins[rows], self.widths, self.before, self.after, *tables)

    def nanoseconds(self, line: int) -> float:
        kinks = len(self.margins) / line * self.margins.shape[1] if line else 0
        return self.continuation.size + 50 * self.stops.size + 20 * kinks * len(self.after.volumes)


@inlined
def rank(margins: Floats, row: int, order: Ints) -> None:
    """Sort `order` by falling margin, and equal ones by period. It holds the last row's order."""
    count, misplaced = len(order), 0
    for place in range(1, count):
        first, second = np.uint64(order[place - 1]), np.uint64(order[place])
        earlier, later = margins[row, first], margins[row, second]
        misplaced += (earlier < later) | ((earlier == later) & (first > second))
    if misplaced:  # counting needs no branches, and so beats any sort on a day's periods
        for period in range(count):
            margin, place = margins[row, period], 0
            for other in range(count):
                rival = margins[row, np.uint64(other)]
                place += (rival > margin) | ((rival == margin) & (other < period))
            order[np.uint64(place)] = period


@kernel
def find_stops(margins: Floats, after: VolumeGrids, continuation: Floats, stops: Ints) -> None:
    """Fill `stops`: by row, grid and period, the grid point at which taking it ceases to pay."""
    volumes, order = after.volumes, np.arange(margins.shape[1])
    lows, one = np.empty(len(order), np.uint64), np.uint64(1)
    for row in range(len(margins)):
        rank(margins, row, order)
        for grid in range(len(after.starts) - 1):
            lows[:], count = after.starts[grid], after.starts[grid + 1] - after.starts[grid]
            while count > 1:  # all periods bisect in step, so that none waits for another
                half = np.uint64(count >> 1)
                for period in range(len(order)):
                    b = lows[period] + half
                    cost = continuation[row, b - one] - continuation[row, b]
                    pays = margins[row, period] * (volumes[b] - volumes[b - one]) > cost
                    lows[period] += half * np.uint64(pays)
                count -= count >> 1
            stop = int(after.starts[grid + 1])
            for best in order:  # a noisy continuation value need not be concave
                stop = min(stop, int(np.int64(lows[best])))
                stops[row, grid, best] = stop


@kernel
def merge(
    margins: Floats,
    widths: Floats,
    before: VolumeGrids,
    after: VolumeGrids,
    continuation: Floats,
    stops: Ints,
    fixed: Floats,
    tolerance: float,
    in_step: bool,
    values: Floats,
) -> None:
    """Fill `values` (rows, points before). Each row also earns its `fixed` cash (rows,).

    With `in_step`, consecutive points land in consecutive cells, which the compiler vectorises.
    """
    here, there, order = before.volumes, after.volumes, np.arange(len(widths))
    inverse = np.zeros(len(there))
    for cell in range(len(there) - 1):
        inverse[cell] = 1 / max(there[cell + 1] - there[cell], tolerance)
    one = np.uint64(1)
    for row in range(len(margins)):
        rank(margins, row, order)
        for grid in range(len(before.starts) - 1):
            bottom, top = after.starts[grid], after.starts[grid + 1] - 1
            first, point = before.starts[grid], before.starts[grid + 1] - 1
            last = point
            taken, cash = 0.0, fixed[row]
            # From the top point down, ever more periods are taken in full.
            for place in range(len(order) + 1):
                stop = stops[row, grid, order[place]] if place < len(order) else bottom
                floor = there[stop] - taken if place < len(order) else -np.inf
                lowest = point + 1
                if point >= first and here[point] >= floor:
                    lowest = last_below(here, first, point + 1, floor)
                    lowest += here[lowest] < floor
                at, cell = lowest, stop
                while at <= point:
                    target = here[at] + taken + tolerance
                    if cell < top and there[cell + 1] <= target:
                        cell = last_below(there, cell + 1, top + 1, target)
                    if cell == top:
                        values[row, at] = cash + continuation[row, top]
                        at += 1
                        continue
                    run = 1
                    if in_step and at > first and cell > bottom:
                        run = max(min(point + 1 - at, last - at, top - 1 - cell), 1)
                    for step in range(run):
                        k, c = np.uint64(at + step), np.uint64(cell + step)  # no wrap-around test
                        share = (here[k] + taken - there[c]) * inverse[c]
                        near, far = continuation[row, c], continuation[row, c + one]
                        values[row, k] = cash + near + share * (far - near)
                    at, cell = at + run, cell + run - 1
                point = lowest - 1
                if place == len(order) or point < first:
                    break
                margin, width = margins[row, order[place]], widths[order[place]]
                while point >= first and here[point] + width >= floor:
                    gain = margin * (floor - here[point])
                    values[row, point] = cash + gain + continuation[row, stop]
                    point -= 1
                taken, cash = taken + width, cash + margin * width


@kernel
def carry(
    margins: Floats,
    widths: Floats,
    before: VolumeGrids,
    after: VolumeGrids,
    continuation: Floats,
    stops: Ints,
    probabilities: Floats,
    moved: Floats,
    volumes: Floats,
) -> None:
    """The transpose of `merge`: carry `probabilities` (rows, points before) through the stage.

    Adds them to `moved` (rows, points after), and probability × volume to `volumes` (rows,
    periods).
    """
    here, there, order = before.volumes, after.volumes, np.arange(len(widths))
    taken = np.zeros(len(widths) + 1)
    for row in range(len(margins)):
        rank(margins, row, order)
        for place in range(len(order)):
            taken[place + 1] = taken[place] + widths[order[place]]
        for grid in range(len(before.starts) - 1):
            bottom, top = after.starts[grid], after.starts[grid + 1] - 1
            place, cell, passed = len(order), bottom, 0.0
            for point in range(before.starts[grid], before.starts[grid + 1]):
                mass, volume = probabilities[row, point], here[point]
                if abs(mass) < 1e-18:
                    continue
                # The first `place` periods are taken in full, by this point and all below it.
                while place and volume + taken[place] > there[stops[row, grid, order[place - 1]]]:
                    place -= 1
                    volumes[row, order[place]] += passed * widths[order[place]]
                target = volume + taken[place]
                if place < len(order):
                    part = max(there[stops[row, grid, order[place]]] - target, 0.0)
                    volumes[row, order[place]] += mass * part
                    target += part
                while cell + 1 < top and there[cell + 1] <= target:
                    cell += 1
                share = 0.0
                if cell < top:
                    share = (target - there[cell]) / (there[cell + 1] - there[cell])
                    moved[row, cell + 1] += mass * share
                moved[row, cell] += mass * (1 - share)
                passed += mass
            for period in order[:place]:
                volumes[row, period] += passed * widths[period]


@kernel
def decide(
    margins: Floats,
    widths: Floats,
    after: VolumeGrids,
    rows: Ints,
    weights: Floats,
    table: Floats,
    grids: Ints,
    taken: Floats,
    volumes: Floats,
    continuations: Floats,
) -> None:
    """Fill the best `volumes` (paths, periods), and the `continuations` (paths,) they reach.

    A path has `taken` so far, on its one of `grids`; both are (paths,). `rows`, `weights` and
    `table` are `ContinuationValue.factored`.
    """
    there, order = after.volumes, np.arange(len(widths))
    capacity = 0.0
    for width in widths:
        capacity += width
    for path in range(len(margins)):
        bottom, top = after.starts[grids[path]], after.starts[grids[path] + 1] - 1
        start = taken[path]
        least, most = max(start, there[bottom]), min(start + capacity, there[top])
        if bottom == top:
            target, continuations[path] = least, blended(rows, weights, table, path, bottom)
        else:
            # Find the last cell that is worth entering.
            low = last_below(there, bottom, top, least)
            high = last_below(there, low, top, most)
            while True:
                cell = (low + high + 1) >> 1
                near = blended(rows, weights, table, path, cell)
                cost = near - blended(rows, weights, table, path, cell + 1)
                cost /= there[cell + 1] - there[cell]
                reach = start
                for period in range(len(widths)):
                    reach += widths[period] if margins[path, period] > cost else 0.0
                if low == high or there[cell] < reach <= there[cell + 1]:
                    break
                if reach > there[cell]:
                    low = cell
                else:
                    high = cell - 1
            target = max(min(reach, there[cell + 1], most), least)
            continuations[path] = near - cost * (target - there[cell])
            if target == reach:  # as it mostly is, and then no ranking is needed
                for period in range(len(widths)):
                    volumes[path, period] = widths[period] if margins[path, period] > cost else 0.0
                continue
        rank(margins, path, order)
        left = target - start
        for best in order:
            volumes[path, best] = max(min(left, widths[best]), 0.0)
            left -= widths[best]
