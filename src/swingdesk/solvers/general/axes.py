"""The points of each axis of the grid, and the work that they make.

A ramp's levels hold every limit and repeat with the ramp, if there are few such offsets. Round
each level of a schedule up or down to them, with one random number for all periods. That breaks
no limit and on average changes nothing, so without totals these levels lose no value. Without a
ramp the same holds for the cumulative amount, if all ranges and limits share a unit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.solvers.general.coordinates import Coordinates, Segment
from swingdesk.solvers.general.options import Options, mode_count

POINT, FROM, TO = range(3)
"""The columns of an axis: a point, and the range of true values that it can stand for."""

MOST_OFFSETS, MOST_PARTS = 4, 16
_MOST_LEVELS_ALONE = 1e6  # moves between the levels of a ramp, where no total needs a grid
STEPS_WITHOUT_RAMP = 16  # across the limits, where the level may never change


def distinct(amounts: Floats, tolerance: float) -> Floats:
    """Sorted, without those that differ from the one before only by rounding."""
    ordered = np.sort(amounts, axis=None)
    return ordered.compress(np.diff(ordered, prepend=-np.inf) > tolerance)


def multiples(low: float, high: float, step: float, offsets: Floats) -> Floats:
    """Each of `offsets` plus whole steps, from below `low` to above `high`."""
    whole = np.arange(np.floor(low / step) - 2, np.ceil(high / step) + 2)
    return np.add.outer(whole * step, offsets % step).ravel()


def among(corners: Floats, step: float, offsets: Floats, tolerance: float) -> Floats:
    """The corners, and the multiples of a step between them."""
    low, high = corners.min(), corners.max()
    grid = multiples(low, high, step, offsets)
    return distinct(np.append(corners, grid[(grid > low) & (grid < high)]), 4 * tolerance)


@dataclass(frozen=True, eq=False)
class Axes:
    space: Coordinates
    options: Options
    spacing: float
    """Between grid points, in units of a flow."""
    parts: int = 1
    """Into how many steps the levels divide a ramp."""
    phases: tuple[float, ...] = (0.0,)
    """Of the main axis: the remainders of its points after whole spacings."""
    whole: bool = False
    """Whether every range and limit lies on the points."""
    feasible_levels: Floats | None = None
    """By step and stock, the levels of a feasible schedule that the grid has to hold."""

    @cached_property
    def mixes(self) -> bool:
        """Whether a weighted mean of feasible schedules is feasible."""
        return self.space.rules.linear and self.space.rules.nettable

    @cached_property
    def spacings(self) -> Floats:
        """By stock."""
        weights = np.abs(self.space.weights).max(axis=(0, 1))
        return np.where(weights > 0, self.spacing * weights, 1.0)

    @cached_property
    def rounds_up(self) -> Flags:
        """By stock: whether it is safe to count too much, for lack of a grid point or a mixture."""
        space, stocks = self.space, self.space.rules.stocks
        capped = [np.isinf(s.limits[0]).all() and not len(s.penalised) for s in stocks]
        found = np.array([*capped, False]) & ~space.rated.any(axis=0) & (not self.mixes)
        for chain in (chain for segment in space.segments for chain in segment.leads):
            found[chain] = False  # it would move the other sums as well
        return np.asarray(found)

    @cached_property
    def loose_leads(self) -> set[int]:
        """Without mixtures: the older of two nested sums, if its lead can stand for a range.

        What rounding the lead leaves over goes into the main coordinate. The older sum then stays
        exact. The newer one keeps its limits, and pays its penalties, for the range's worst lead.
        """
        space, found = self.space, set[int]()
        counted = any(stock.counts and len(stock.penalised) for stock in space.rules.stocks)
        for family in (
            own
            for own in space.families
            if len(own) == 2 and not (self.mixes or counted or self.whole)
        ):
            chains = [(c, s) for s in space.segments for c in s.leads if c[0] in family]
            for older, newer in (family, family[::-1]):
                nested = not (
                    space.ends[:, older] & space.live[:, newer] & ~space.ends[:, newer]
                ).any()
                on_main = all(c == [older, newer] and s.axes[-1] == newer for c, s in chains)
                found |= (
                    {older}
                    if chains and nested and on_main and not space.rated[:, newer].any()
                    else set()
                )
        return found

    @property
    def ties_axes(self) -> bool:
        """Without mixtures: whether a sum is known only at its points. A move must then land on one
        of those and on a level of the ramp at once, so the two need the same steps."""
        leads = {chain[0] for segment in self.space.segments for chain in segment.leads}
        return not self.mixes and (len(self.space.families) > 1 or bool(leads - self.loose_leads))

    @property
    def finer_levels(self) -> "Axes | None":
        """The same with a ramp's steps halved, where that gains: a level between two points loses
        up to a step of the next period's ramp."""
        gaps = self._ramps and self.space.families and not (self.mixes or self.ties_axes)
        return replace(self, parts=2 * self.parts) if gaps and self.parts < MOST_PARTS else None

    @cached_property
    def _ramps(self) -> dict[int, tuple[Floats, float, Floats, bool]]:
        """By last level: its corners by step, its step, its offsets, and whether those are all."""
        space, options, found = self.space, self.options, {}
        for stock in filter(space.is_last_level, range(len(space.rules.stocks))):
            low, high = space.ranges[..., stock]
            ends = options.ranges[..., :2] * space.weights[:, options.flows, stock, None]
            ends = np.where(options.ranges[..., :1] <= options.ranges[..., 1:2], ends, -np.inf)
            corners = np.column_stack([low, high, ends.reshape(len(low), -1)])
            corners = np.clip(corners, low[:, None], high[:, None])
            ramp = ramp_of(space, stock)
            step = (ramp or np.ptp(corners) / STEPS_WITHOUT_RAMP or 1.0) / self.parts
            near = 4 * space.tolerances[stock]
            rests = (corners.ravel() + near / 2) % step
            kinds = distinct(rests, near)
            counts = np.bincount(kinds.searchsorted(rests, side="right") - 1)
            offsets = kinds[np.argsort(-counts, kind="stable")] - near / 2
            moves = (
                2 * len(low) * np.ptp(corners) / step * len(offsets) ** 2 * mode_count(space.rules)
            )
            whole = not space.families and moves <= _MOST_LEVELS_ALONE
            most = (
                len(offsets)
                if whole
                else MOST_OFFSETS
                if self.parts == 1 or not space.families
                else 1
            )
            if (
                most < len(offsets) and ramp and (self.parts > 2 or not self.mixes)
            ):  # a full ramp from a neighbour's corners
                near_by = [
                    np.roll(corners, by, axis=0) + step for by in (1, -1) for step in (-ramp, ramp)
                ]
                corners = np.clip(np.hstack([corners, *near_by]), low[:, None], high[:, None])
            found[stock] = corners, step, offsets[:most], most >= len(offsets) and ramp is not None
        return found

    @property
    def exact(self) -> bool:
        """Whether the grid loses nothing, whatever the prices and the values after each stage."""
        space, ramps = self.space, self._ramps
        plain = len(space.rules.rates) == len(ramps) <= 1 and len(space.rules.flows) == 1
        closed = all(
            whole and not len(space.rules.stocks[s].limited) for s, (*_, whole) in ramps.items()
        )
        if space.families:
            return self.whole and len(space.rules.flows) == 1
        return plain and closed

    @property
    def rough(self) -> bool:
        """Whether its values can be well below its policy's: many moves land between points, or a
        lead between points is taken at its worst."""
        ends = self.options.ranges[..., :2] - self.space.base[self.options.flows].T[..., None]
        steps = [ramp_of(self.space, stock) or 0.0 for stock in self._ramps]
        moves = np.append(ends[self.options.ranges[..., 0] <= self.options.ranges[..., 1]], steps)
        coarse = self.spacing > max(steps or [np.abs(moves).max() / 4]) * (1 + 1e-9)
        off_points = np.abs(moves / self.spacing - np.round(moves / self.spacing)).max() > 1e-9
        return bool(self.loose_leads or (self.space.families and coarse and off_points))

    def axis(self, stock: int, step: int, closing: bool) -> Floats:
        """The axis of a stock after a step, if `closing`, or else before it."""
        space, near = self.space, self.space.tolerances[stock]
        last = step if closing else step - 1
        if last < 0 or (not closing and space.ends[last, stock]):
            return np.full((1, 3), space.opening[stock] * (last < 0))
        corners, spacing, offsets = space.ranges[:, last, stock], self.spacings[stock], np.zeros(1)
        if stock in self._ramps:
            table, spacing, offsets, _ = self._ramps[stock]
            corners = table[last]
        if self.feasible_levels is not None:
            corners = np.append(corners, self.feasible_levels[last, stock])
        key = stock, corners.tobytes()
        if key not in self._known:
            points = among(corners, spacing, offsets, near)
            self._known[key] = self.entries(stock, points)
        return self._known[key]

    @cached_property
    def _known(self) -> dict[tuple[int, bytes], Floats]:
        return {}

    def entries(self, stock: int, points: Floats) -> Floats:
        """An axis with these points. Without mixtures, a total needs levels between them too:
        each gap is then a point of its own, from which the ramp must hold for the whole gap."""
        axis = np.column_stack([points, points, points])
        if stock in self.loose_leads or (
            stock in self._ramps and self.space.families and not self.mixes
        ):
            gaps = np.column_stack([(points[:-1] + points[1:]) / 2, points[:-1], points[1:]])
            return np.insert(axis, np.arange(1, len(points)), gaps, axis=0)
        if self.rounds_up[stock]:
            axis[:, FROM] = np.append(-np.inf, points[:-1])
        return axis

    def lead_spacing(self, stock: int) -> float:
        """A lead is interpolated only between segments, so its points can lie further apart."""
        length = self.space.rules.steps / len(self.space.segments)
        apart = max(round(length**0.5 / 1.5), 1) if self.mixes else 1
        return float(self.spacings[stock]) * apart

    def leads(self, segment: Segment, chain: list[int]) -> Floats:
        """Rows of the leads of a family's older sums, each within what those before it allow."""
        space, first, rows = self.space, segment.steps.start, [list[float]()]
        opened, near = space.opened[first, chain].tolist(), space.tolerances[chain].max()
        for place, stock in enumerate(chain[:-1]):
            closes = first + int(space.ends[first:, stock].argmax()) + 1
            limits = space.rules.stocks[stock].limits[:, closes - 1]
            kinks = limits[:2][np.isfinite(limits[2:])] - space.shifts[closes - 1, stock]
            marks = np.subtract.outer(kinks, space.sum_between(stock, opened[place + 1], closes))
            spans = np.array(
                [space.sum_between(stock, at, opened[place + 1]) for at in opened[: place + 1]]
            )
            longer = []
            for row in rows:
                low, high = (spans - np.append(np.cumsum(row[::-1])[::-1], 0)[:, None]).T
                ends = low.max(), max(low.max(), high.min())
                corners = np.append(ends, np.clip(marks, *ends))
                points = among(corners, self.lead_spacing(stock), np.zeros(1), near)
                longer += [[*row, point] for point in points.tolist()]
            rows = longer
        if self.feasible_levels is not None:
            own = space.at_start(self.feasible_levels, first, 0 * space.opening)[chain]
            return np.unique(np.round(np.vstack([rows, -np.diff(own)]) / near) * near, axis=0)
        return np.array(rows)

    def lattice(self, stock: int) -> Floats:
        """The points of a main axis."""
        space, ranges = (
            self.space,
            np.append(self.space.ranges[..., stock], self.space.opening[stock]),
        )
        points = multiples(ranges.min(), ranges.max(), self.spacings[stock], np.array(self.phases))
        if stock < len(space.rules.stocks) and len(due := space.rules.stocks[stock].penalised):
            kinks = space.rules.stocks[stock].limits[:2, due] - space.shifts[due, stock]
            kinks = distinct(kinks[np.isfinite(kinks)], space.tolerances[stock])
            points = np.append(points, kinks if len(kinks) <= 2 * MOST_OFFSETS else [])
        return distinct(points, 4 * space.tolerances[stock])

    @cached_property
    def work(self) -> tuple[float, float]:
        """Roughly the moves of all grid states, and the arcs of all lines."""
        space, options = self.space, self.options
        widths = np.maximum(options.ranges[..., 1] - options.ranges[..., 0], 0)
        choices = np.ceil(widths / self.spacing - 1e-9) * (
            len(self.phases) ** 2 - len(self.phases) + 1
        )
        counts = np.ptp(space.ranges, axis=0) / self.spacings + 1
        for stock, (corners, step, offsets, _) in self._ramps.items():
            each = len(offsets) * (3 if space.families and not self.mixes else 1)
            counts[:, stock] = np.ptp(corners, axis=1) / step * each + 1
            reach = 2 * self.parts * each if ramp_of(space, stock) else 0
            choices = np.minimum(counts[:, stock, None], reach) * (widths > 0)
        choices = ((choices + 1) * (options.ranges[..., 0] <= options.ranges[..., 1])).sum(axis=1)
        moves = arcs = 0.0
        for segment in space.segments:
            own, main = counts[segment.steps], segment.axes[-1]
            for chain in segment.leads:
                opened = space.opened[segment.steps.start, chain].tolist()
                for place, stock in enumerate(chain[:-1]):
                    span = np.ptp(space.sum_between(stock, *opened[place : place + 2]))
                    own[:, stock] = (
                        span / self.lead_spacing(stock) * (1 + (stock in self.loose_leads))
                        + 1
                        + (span > 0)
                    )
            rays = choices[segment.steps] * np.delete(own, main, axis=1).prod(axis=1)
            moves += rays @ (own[:, main] * len(self.phases) + 8)
            arcs += rays.sum() * (2 if space.families else 1)
        # Under modes most keys are infeasible, or have short lines.
        return (float(moves), float(arcs)) if self.mixes else (float(moves) / 6, float(arcs) / 2)


def ramp_of(space: Coordinates, stock: int) -> float | None:
    """The largest change of a last level, if one rate limits it alike, up and down, in each
    step."""
    rules = space.rules
    for rate in (rate for rate in rules.rates if rate.stocks == {rules.stocks[stock].key: 1.0}):
        weights = rules.stocks[stock].weights.get(rate.flow, np.zeros(rules.steps))
        limited = np.isfinite(rate.lines[:, 0, :, 0]).all(axis=1)
        lines = rate.lines[limited, 0] * weights[limited, None, None]
        ramp = float(np.abs(lines[..., 0]).max(initial=0))
        if len(rate.pieces) == 1 and np.allclose(lines, [[-ramp, 1], [ramp, 1]], 1e-12, 0):
            return ramp
    return None
