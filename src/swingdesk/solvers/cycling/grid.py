"""The states between two stages, and where their values are kept.

A state is the level, the window's allowance left, and the total left. Its value is kept over
three other coordinates, in which every point of a box is feasible:

    reserve  what later windows can use beyond this one's allowance; it stands still in a window
    free     this window's allowance, less what must still come out to meet the closing limit
    level

The value is smooth in the free allowance, so a dozen points and cubic interpolation serve.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.simd import LANES
from swingdesk.solvers.cycling.limits import Limits

LEVEL, WINDOW_LEFT, TOTAL_LEFT = range(3)
"""The columns of a state."""

_FREE_POINTS, _RESERVE_POINTS = 11, 7
_CROWDING = 1.5  # of the free allowance's points towards zero, where the value bends most
_MOST_LEVELS = 256


class Axes(NamedTuple):
    """A table of values is by reserve, free allowance and level."""

    reserves: Floats
    frees: Floats
    levels: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.reserves), len(self.frees), len(self.levels)


@dataclass(frozen=True, eq=False)
class Grid:
    limits: Limits
    refinement: float

    @cached_property
    def opening(self) -> Floats:
        limits = self.limits
        return np.array([limits.inventory.opening, limits.allowances[0], limits.total])

    @cached_property
    def axes(self) -> list[Axes]:
        """On entering each stage, and after the last. They are those of the window before."""
        level, allowance, reserve, keep = self.coordinates(0, self.opening[None])
        first = Axes(reserve, allowance - np.maximum(level - keep, 0), level)
        return [first, *map(self._after, range(len(self.limits.caps)))]

    @cached_property
    def _level_count(self) -> int:
        """Levels are traced LANES at a time. Without allowances they cost little."""
        limits = self.limits
        each = 1 if (limits.usable < np.bincount(limits.windows, limits.caps)).any() else 2
        wanted = self.refinement * each * max(3 * min(limits.stages_to_fill, _MOST_LEVELS), 1)
        return min(LANES * max(round(wanted), 1), int(_MOST_LEVELS * max(self.refinement, 1)))

    def _after(self, stage: int) -> Axes:
        limits, window = self.limits, self.limits.windows[stage]
        allowance, later = limits.allowances[window], limits.usable_later[window]
        totals = np.array([max(limits.total - limits.usable[:window].sum(), 0), limits.total])
        least, most = np.clip(totals - allowance, 0, later)
        reserves = self._points(least, most, _RESERVE_POINTS)
        low, high = limits.ranges[:, limits.rules.timeline.chosen_offsets[stage + 1]]
        levels = self._points(low, high, self._level_count, scaled=False)
        keep = limits.closing + reserves[0]
        if low + limits.tolerance < keep < high - limits.tolerance and len(limits.rules.stocks) > 1:
            levels[1 + np.abs(levels[1:-1] - keep).argmin()] = keep  # the value bends there

        least, most = np.minimum(totals, allowance)
        used = limits.caps[: stage + 1][limits.windows[: stage + 1] == window].sum()
        least = max(least - used - max(high - keep, 0), 0)
        if reserves[0] >= later - limits.tolerance:  # then what this window cannot use is worthless
            most = min(most, limits.caps_left[stage])
        return Axes(reserves, self._points(min(least, most), most, _FREE_POINTS, _CROWDING), levels)

    def _points(
        self, low: float, high: float, count: int, power: float = 1.0, *, scaled: bool = True
    ) -> Floats:
        if high - low <= self.limits.tolerance:
            return np.array([low])
        count = max(round(count * self.refinement), 4) if scaled else count
        return np.asarray(low + (high - low) * np.linspace(0, 1, count) ** power)

    def coordinates(self, window: int, states: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By state: the level, this window's allowance, the reserve, and the most level that can
        be kept without using that allowance."""
        limits, (level, left, total) = self.limits, states.T.copy()
        allowance = np.minimum(left, total)
        reserve = np.minimum(total - allowance, limits.usable_later[window])
        return level, allowance, reserve, limits.closing + reserve

    def window_before(self, stage: int) -> int:
        return int(self.limits.windows[max(stage - 1, 0)])

    def renewed(self, stage: int, states: Floats) -> Floats:
        """With a new allowance, if a window begins with this stage."""
        states, window = states.copy(), self.limits.windows[stage]
        if window != self.window_before(stage):
            states[:, WINDOW_LEFT] = self.limits.allowances[window]
        return states

    def states(self, stage: int) -> Floats:
        """The grid's points on entering a stage, in the order of a table."""
        if not stage:
            return self.opening[None]
        reserve, free, level = (x.ravel() for x in np.meshgrid(*self.axes[stage], indexing="ij"))
        allowance = free + np.maximum(level - self.limits.closing - reserve, 0)
        return np.column_stack([level, allowance, allowance + reserve])
