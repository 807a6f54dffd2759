"""The best schedule in hindsight after its charges, from above.

A stage charges the martingale's increments as a table in the level, read at the policy's own
allowances, plus a straight line in those allowances. Their slopes then only shift the toll on
what each earlier stage takes out, so the allowances need no grid.
"""

from collections.abc import Callable, Iterable

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import in_parallel
from swingdesk.base.limits import require_memory
from swingdesk.base.simd import LANES
from swingdesk.solvers.cycling.dispatch import Stage, along_levels
from swingdesk.solvers.cycling.grid import TOTAL_LEFT, WINDOW_LEFT, Grid
from swingdesk.solvers.cycling.multipliers import lowest_bound
from swingdesk.solvers.cycling.relaxed import Stages, best_value
from swingdesk.solvers.problem import Hindsight


def padded(levels: Floats, width: int = 0) -> Floats:
    """With the last level repeated, up to `width` or else a multiple of LANES."""
    return np.append(levels, np.full((width - len(levels)) % (width or LANES), levels[-1]))


class UpperBound:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.limits = grid, grid.limits
        counts = np.array([len(axes.levels) for axes in grid.axes])
        width = -(-counts.max() // LANES) * LANES
        levels = np.array([padded(axes.levels, width) for axes in grid.axes])
        offsets = self.limits.rules.timeline.chosen_offsets
        self._stages = Stages(self.limits.periods, offsets, self.limits.caps, levels, counts)

    def uncharged(self, prices: Floats) -> Floats:
        charges = np.zeros((1, *self._stages.levels.shape))
        return self._bounds(prices, np.zeros((1, len(self.limits.caps))), charges)

    def charged(self, stages: Iterable[Hindsight], stage_of: Callable[[int], Stage]) -> Floats:
        limits, timeline, prices = self.limits, self.limits.rules.timeline, None
        for known in stages:
            if prices is None:
                paths = len(known.prices)
                needed = paths * float(limits.rules.steps + self._stages.levels.size)
                require_memory(needed, "The upper bound", "Lower engine.upper_paths")
                prices = np.empty((paths, limits.rules.steps))
                charges = np.zeros((paths, *self._stages.levels.shape))
                rebates, slopes = np.zeros((paths, timeline.stages)), np.zeros((2, paths))
                paid = np.zeros(paths)
            prices[:, timeline.chosen(known.stage)] = known.prices
            paid += known.increment
            if known.stage:
                window = self.grid.window_before(known.stage)
                table, own = self._charge(known, stage_of(known.stage - 1), window)
                charges[:, known.stage, : table.shape[1]] = table
                used = [limits.allowances[window], limits.total] - known.states[:, 1:]
                paid += (own * used.T).sum(axis=0)
                slopes[0] *= window == limits.windows[known.stage]
                slopes += own
                rebates[:, known.stage - 1] = slopes.sum(axis=0)
        assert prices is not None
        return self._bounds(prices, rebates, charges) - paid

    def _charge(self, known: Hindsight, before: Stage, window: int) -> tuple[Floats, Floats]:
        """By path: the charge at each level, and its slopes in the two allowances left. The charge
        is zero at the policy's own state."""
        level, allowance, reserve, keep = self.grid.coordinates(window, known.states)
        levels, reserves = before.after.levels, before.after.reserves
        free = allowance - np.maximum(level - keep, 0)
        increments = np.ascontiguousarray(known.increments)
        weights = np.transpose([np.interp(level, levels, unit) for unit in np.eye(len(levels))])

        def at_own_level(table: Floats) -> Floats:
            return np.asarray((table * weights).sum(axis=1))

        table, marginals = along_levels(before, increments, reserve, free)
        by_free, by_reserve = at_own_level(marginals), np.zeros(len(level))
        if len(reserves) > 1:
            half = (reserves[1] - reserves[0]) / 2
            low, high = (np.clip(reserve + x, reserves[0], reserves[-1]) for x in (-half, half))
            rise = [at_own_level(along_levels(before, increments, x, free)[0]) for x in (low, high)]
            by_reserve = (rise[1] - rise[0]) / (high - low)
        table -= by_free[:, None] * np.maximum(levels - keep[:, None], 0)
        own_limit = known.states[:, WINDOW_LEFT] <= known.states[:, TOTAL_LEFT]
        by_total = np.where(own_limit, by_reserve, by_free)
        return table - at_own_level(table)[:, None], np.array([by_free - by_total, by_total])

    def _bounds(self, prices: Floats, rebates: Floats, charges: Floats) -> Floats:
        """`rebates` are by path and stage, for each unit taken out. A single row of these or of
        `charges` serves all paths."""
        limits, windows = self.limits, self.limits.windows
        if limits.inventory.worth is not None:
            charges[:, -1] -= limits.inventory.worth[-1] * self._stages.levels[-1]
        firsts = windows.searchsorted(np.arange(len(limits.allowances)))

        def bound(path: int, opening_tolls: Floats) -> tuple[float, Floats]:
            own, rebate = np.ascontiguousarray(prices[path]), rebates[path % len(rebates)]

            def solve(by_window: Floats) -> tuple[float, Floats]:
                tolls = by_window[windows] - rebate
                value, taken = best_value(self._stages, own, tolls, charges[path % len(charges)])
                return value, np.bincount(windows, taken).astype(float)

            scale = 2 * float((own * limits.rules.exposure).std()) or 1.0
            guess = opening_tolls + rebate[firsts]
            least, found = lowest_bound(solve, limits.allowances, limits.total, guess, scale)
            return least, found - rebate[firsts]

        # The toll with which a window opens differs little between paths.
        first, tolls = bound(0, -rebates[0, firsts])
        return np.array([first, *in_parallel(lambda n: bound(n, tolls)[0], range(1, len(prices)))])
