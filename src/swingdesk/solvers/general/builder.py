"""Building a graph, from the last step back.

A layer leads from one grid to the next. Each step is a layer. After each segment, a layer without
flows pays the penalties, resets the sums that have ended and changes the coordinates.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.rules import FIRM
from swingdesk.solvers.general.arcs import FIRST_TAP, FLOW, LINE, Arcs, find_lines
from swingdesk.solvers.general.axes import POINT, TO, Axes, distinct, multiples
from swingdesk.solvers.general.coordinates import Segment
from swingdesk.solvers.general.graph import Graph, Grid
from swingdesk.solvers.general.lines import Lines
from swingdesk.solvers.general.link import Choices, link
from swingdesk.solvers.general.options import mode_count, opening_mode

_STEPS_WITH_KINKS = 8  # before a penalty; further ahead, the price's moves smooth a kink out


class TooLargeError(Exception):
    """The graph is heading for `args[0]` arcs."""


class Builder:
    def __init__(self, axes: Axes, most: float) -> None:
        """`most` is the number of arcs beyond which it gives up."""
        self.axes, self.space, self.options, self._most = axes, axes.space, axes.options, most
        self.rules, self._modes = axes.space.rules, mode_count(axes.space.rules)
        mains = sorted({segment.axes[-1] for segment in self.space.segments})
        self._lattices = {stock: axes.lattice(stock) for stock in mains}
        self._room, self._count = _room(1024), 0
        self._layers: list[tuple[int, Lines, int, Arcs]] = []
        self._product: tuple[list[Floats], tuple[Ints, Floats, Floats]] | None = None

    def build(self, wanted: set[int]) -> tuple[Graph, dict[int, Grid]]:
        """The graph, and the grids before the `wanted` steps. Raises `InfeasibleError` if no
        schedule on the grid is feasible."""
        space, count, kept = self.space, len(self.space.opening), {}
        after, key = space.segments[-1], np.zeros((1, count - 1))
        exact = np.zeros(count, bool)
        lines = final = Lines(
            np.zeros(1, np.int64),
            key,
            np.arange(2),
            np.zeros((1, 2)),
            np.empty((1, 0)),
            np.ones(count),
            exact,
        )
        kept[self.rules.steps] = Grid(0, after, final, key)
        for segment in reversed(space.segments):
            leads = [self._leads(segment, chain) for chain in segment.leads]
            last = segment.steps[-1]
            lines, _ = self._layer(segment, leads, last, self._border(segment, after, lines), lines)
            for step in reversed(segment.steps):
                lines, radii = self._layer(segment, leads, step, self._step(segment, step), lines)
                if step in wanted:
                    kept[step] = Grid(-len(self._layers), segment, lines, radii)
            after = segment
        grids = {step: replace(g, layer=g.layer + len(self._layers)) for step, g in kept.items()}
        return self._joined(final), grids

    def _loose(self, segment: Segment) -> list[list[int]]:
        """The older and the newer sum of the segment's loose lead, if it has one."""
        return [chain for chain in segment.leads if chain[0] in self.axes.loose_leads]

    def _leads(self, segment: Segment, chain: list[int]) -> Floats:
        """As an axis with a coordinate for each older sum."""
        rows = self.axes.leads(segment, chain)
        if chain[0] in self.axes.loose_leads:
            return self.axes.entries(chain[0], rows[:, 0])
        return np.repeat(rows[..., None], 3, axis=2)

    def _keys(
        self, segment: Segment, leads: list[Floats], step: int, closing: bool
    ) -> tuple[Ints, Floats, Floats]:
        """Every mode with every point of the other axes, and the radius of each point."""
        single = segment.axes[: -1 - sum(len(chain) - 1 for chain in segment.leads)]
        axes = [self.axes.axis(stock, step, closing) for stock in single] + leads
        if self._product is not None and (step or closing):
            parts, known = self._product
            if len(parts) == len(axes) and all(a is b for a, b in zip(parts, axes, strict=True)):
                return known
        modes = np.arange(self._modes) if step or closing else np.array([opening_mode(self.rules)])
        sizes = [len(modes), *map(len, axes)]
        if (total := np.prod(sizes, dtype=float)) > self._most:
            raise TooLargeError(total * self.rules.steps)
        places = np.indices(sizes).reshape(len(sizes), -1)
        keys, radii = np.zeros((2, places.shape[1], len(segment.axes) - 1))
        column = 0
        for table, at in zip(axes, places[1:], strict=True):  # by point, coordinate and column
            own = table.reshape(len(table), -1, 3)[at]
            keys[:, column : column + own.shape[1]] = own[..., POINT]
            radii[:, column : column + own.shape[1]] = own[..., TO] - own[..., POINT]
            column += own.shape[1]
        self._product = axes, (modes[places[0]], keys, radii)
        return self._product[1]

    def _layer(
        self, segment: Segment, leads: list[Floats], step: int, choices: Choices, later: Lines
    ) -> tuple[Lines, Floats]:
        space, closing = self.space, choices.along_p
        modes, keys, radii = self._keys(segment, leads, step, closing)
        ranges = (
            space.ranges[:, step]
            if closing
            else space.at_start(space.ranges, step, np.array([space.opening] * 2))
        )
        # Each stock's range, as a range of p where it depends on p, and else as a test of the key.
        room, on_main = (
            ranges[:, None] - keys @ segment.to_levels[:, :-1].T,
            segment.to_levels[:, -1] != 0,
        )
        linked = keys
        for older, newer in self._loose(segment):
            # p is off the newer sum by up to the lead's radius.
            radius = radii[:, segment.axes.index(older)]
            if closing:  # `_border` reads it on the empty stock's axis
                linked = keys.copy()
                linked[:, segment.axes.index(len(self.rules.stocks))] = radius
            firm = (
                self.rules.stocks[newer].firm[:, step - 1 + closing]
                - space.shifts[step - 1 + closing, newer]
            )
            limited = np.isfinite(firm) & (closing or step > segment.steps.start)
            room[..., newer] += np.where(limited, [1, -1], [-1, 1])[:, None] * radius
        bounds = np.column_stack([room[0][:, on_main].max(axis=1), room[1][:, on_main].min(axis=1)])
        near = 4 * space.tolerances
        bounds[((room[0] > near) | (room[1] < -near))[:, ~on_main].any(axis=1)] = np.inf, -np.inf
        tolerances = np.abs(segment.to_axes) @ space.tolerances
        tolerances[-1] = space.tolerances[on_main].max()
        while True:
            self._room.used[:] = 0
            starts = link(
                modes,
                linked,
                radii,
                bounds,
                tolerances[-1],
                choices,
                later,
                self.axes.mixes,
                self._room,
            )
            arcs, taps = self._room.used.tolist()
            if self._count + arcs > self._most:
                raise TooLargeError(
                    (self._count + arcs) * self.rules.steps / (self.rules.steps - step)
                )
            if arcs < len(self._room.numbers) and taps <= len(self._room.taps):
                break
            self._room = _room(2 * max(arcs, taps))
        if not arcs:
            raise InfeasibleError
        spare, self._count = self._room, self._count + arcs
        firsts, ends = find_lines(starts, spare.numbers, spare.labels, tolerances[-1])
        feasible, rounds_up = np.flatnonzero(np.diff(firsts)), self.axes.rounds_up[segment.axes]
        lines = Lines(
            modes[feasible],
            keys[feasible],
            np.append(firsts[feasible], len(ends)),
            ends,
            self._kinks(segment, step, keys[feasible]),
            tolerances,
            rounds_up,
        )
        own = Arcs(
            spare.numbers[:arcs].copy(), spare.labels[:arcs].copy(), spare.taps[:taps].copy(),
            spare.tap_lines[:taps].copy(), spare.used,
        )  # fmt: skip
        slim = lines._replace(modes=modes[:0], keys=keys[:0], kinks=keys[:0])
        self._layers.append((step, slim, segment.axes[-1], own))
        return lines, radii[feasible]

    def _kinks(self, segment: Segment, step: int, keys: Floats) -> Floats:
        """By key: the values of p from which the base schedule ends a segment on a penalised
        limit."""
        last, found = segment.steps[-1], [np.empty((len(keys), 0))]
        for at, stock in enumerate(self.rules.stocks if last - step < _STEPS_WITH_KINKS else ()):
            limits = (
                stock.limits[:2, last][stock.limits[2:, last] != FIRM] - self.space.shifts[last, at]
            )
            if segment.to_levels[at, -1]:
                found.append(
                    np.unique(limits[np.isfinite(limits)]) - keys @ segment.to_levels[at, :-1, None]
                )
        return np.hstack(found)

    def _step(self, segment: Segment, step: int) -> Choices:
        space, options, axes, to_axes = self.space, self.options, self.axes, segment.to_axes
        usable = np.flatnonzero(options.ranges[step, :, 0] <= options.ranges[step, :, 1])
        own = options.rows[step, usable]
        rows = np.empty((*own.shape[:2], own.shape[2] + 1))
        rows[..., :-2], rows[..., -2:] = own[..., :-2] @ segment.to_levels[:-1], own[..., -2:]
        rows[..., -1] -= (
            own[..., :-2] @ space.at_start(space.shifts, step, space.opening_shift)[:-1]
        )
        effects, driven, entries = space.weights[step] @ to_axes.T, [], []
        for effect in effects:
            moved = np.flatnonzero(effect[:-1]).tolist()
            moved.sort(
                key=lambda axis: (
                    not space.is_last_level(segment.axes[axis]) if len(moved) > 1 else 0
                )
            )
            driven.append(moved[0] if moved else len(effect) - 1)
            stock = segment.axes[driven[-1]]
            entries.append(
                axes.axis(stock, step, closing=True) if moved else self._shifts(stock, step)
            )
        counts = options.counts[usable] * space.live[step, :-1] @ to_axes[:, :-1].T
        return Choices(
            options.sources[usable], options.targets[usable], options.flows[usable],
            options.ranges[step, usable], np.zeros(counts.shape), rows,
            to_axes * space.kept[step] @ segment.to_levels, effects,
            counts + to_axes @ space.constants[step], np.array(driven), np.concatenate(entries),
            np.cumsum([0, *map(len, entries)]), False, False,
        )  # fmt: skip

    def _shifts(self, stock: int, step: int) -> Floats:
        """As an axis: the changes of the main coordinate that lead from point to point."""
        phases, feasible_levels = np.array(self.axes.phases), self.axes.feasible_levels
        low, high = self.space.added[:, step, stock]
        points = multiples(
            low, high, self.axes.spacings[stock], np.subtract.outer(phases, phases).ravel()
        )
        if feasible_levels is not None:
            before = self.space.at_start(feasible_levels, step, self.space.opening)[stock]
            points = np.append(
                points, feasible_levels[step, stock] - self.space.kept[step, stock] * before
            )
        return np.repeat(distinct(points, self.space.tolerances[stock])[:, None], 3, axis=1)

    def _border(self, segment: Segment, after: Segment, later: Lines) -> Choices:
        """Each penalised limit has a side on which it is paid, and one on which it is not."""
        space, step, count = self.space, segment.steps[-1], len(segment.axes)
        sides, empty = [], segment.axes.index(len(self.rules.stocks))
        uncertain = [newer for _, newer in self._loose(segment)]
        for at, stock in enumerate(self.rules.stocks):
            for side, sign in enumerate((-1, 1)):
                limit, price = (
                    stock.limits[side, step] - space.shifts[step, at],
                    stock.limits[2 + side, step],
                )
                if np.isfinite(limit) and price != FIRM:
                    row = sign * np.append(segment.to_levels[at], [0, limit])
                    row[empty] += at in uncertain  # the worst case: off by the lead's whole radius
                    sides.append([(row, 0.0 * row), (-row, price * row)])
        cases = list(product(*sides))
        rows = np.array([[row for row, _ in case] for case in cases]).reshape(
            len(cases), len(sides), count + 2
        )
        costs = np.array([sum((cost for _, cost in case), np.zeros(count + 2)) for case in cases])
        carried = after.to_axes * ~space.ends[step] @ segment.to_levels
        carried[:, empty] *= not uncertain
        moved = np.flatnonzero(carried[:-1, -1])
        driven = int(moved[0]) if len(moved) else count - 1
        points = (
            distinct(later.keys[:, driven], later.tolerances[driven]) if len(moved) else np.empty(0)
        )
        entries = self.axes.entries(after.axes[driven], points) if len(moved) else np.empty((0, 3))
        loose = [chain for chain in self._loose(after) if chain[0] == after.axes[driven]]
        if loose and len(moved):
            entries = self._leads(after, loose[0])
        if len(moved) > 1:  # only one axis can be rounded along a range of p
            entries = np.repeat(entries[:, POINT, None], 3, axis=1)
        sources, costs = (
            np.repeat(np.arange(self._modes), len(cases)),
            np.tile(costs, (self._modes, 1)),
        )
        return Choices(
            sources, sources * (step + 1 < self.rules.steps), 0 * sources,
            np.column_stack([np.zeros((len(costs), 2)), -costs[:, -1]]), costs[:, :-2].copy(),
            np.tile(rows, (self._modes, 1, 1)), carried, np.zeros((1, count)),
            np.zeros((len(sources), count)), np.array([driven]), entries,
            np.array([0, len(entries)]), True, bool(loose),
        )  # fmt: skip

    def _joined(self, final: Lines) -> Graph:
        steps, grids, mains, arcs = zip(*self._layers[::-1], strict=True)
        self._layers.clear()
        grids, mains = (*grids, final), (*mains, mains[-1])
        firsts = np.cumsum([0, *(len(lines.ends) for lines in grids)])
        offsets = dict(
            zip(self._lattices, np.cumsum([0, *map(len, self._lattices.values())]), strict=False)
        )
        spans = []
        for lines, main in zip(grids, mains, strict=True):
            (low, high), near, lattice = (
                lines.ends.T,
                2 * lines.tolerances[-1],
                self._lattices[main],
            )
            first = lattice.searchsorted(low + near, "right") - 1
            count = np.where(
                high - low > 2 * near, lattice.searchsorted(high - near) + 1 - first, 1
            )
            spans.append(
                np.column_stack([first.clip(0) + offsets[main], count, count.cumsum() - count])
            )
        tap_offsets = np.cumsum([0, *(len(own.taps) for own in arcs)])
        labels = np.concatenate(
            [
                own.labels + np.array([a, 0, b])
                for own, a, b in zip(arcs, firsts, tap_offsets, strict=False)
            ]
        )
        tap_lines = np.concatenate(
            [own.tap_lines + first for own, first in zip(arcs, firsts[1:], strict=False)]
        )
        numbers, taps = (np.concatenate([own[part] for own in arcs]) for part in (0, 2))
        tap_starts = np.append(labels[:, FIRST_TAP], len(taps))
        if (np.diff(labels[:, LINE]) < 0).any():  # a key with several lines lists its arcs mixed
            order = np.argsort(labels[:, LINE], kind="stable")
            counts = np.diff(tap_starts)[order]
            tap_starts = np.append(0, counts.cumsum())
            own = np.arange(len(taps)) + np.repeat(
                labels[order, FIRST_TAP] - tap_starts[:-1], counts
            )
            labels, numbers, taps, tap_lines = (
                labels[order],
                numbers[order],
                taps[own],
                tap_lines[own],
            )
        return Graph(
            np.array(steps), firsts, np.array([lines.tolerances[-1] for lines in grids]),
            np.concatenate(list(self._lattices.values())),
            np.concatenate([lines.ends for lines in grids]), np.concatenate(spans),
            labels[:, LINE].searchsorted(np.arange(firsts[-1] + 1)), numbers,
            labels[:, FLOW].copy(), tap_starts, taps, tap_lines,
        )  # fmt: skip


def _room(size: int) -> Arcs:
    labels, lines = np.empty((size, 3), np.int64), np.empty(size, np.int64)
    return Arcs(np.empty((size, 6)), labels, np.empty((size, 4)), lines, np.zeros(2, np.int64))
