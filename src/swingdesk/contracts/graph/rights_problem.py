"""Rights under one tier of totals, followed between the states of `rights_corridor`.

A right cannot be shared between the members of a mixture, so a path keeps its true volume and
reads the interpolated value. That value is piecewise linear, so the best volume is an end of
what the rights unlock, or lands on a state. For the upper bound, each period's values are
raised until their chords clear the corners that fall between two states.
"""

from collections.abc import Iterator

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.bisection import last_below
from swingdesk.base.blend import blended
from swingdesk.base.compiled import in_shares, inlined, kernel
from swingdesk.contracts.graph.corridor import Lines
from swingdesk.contracts.graph.problem import GraphProblem
from swingdesk.contracts.graph.rights_corridor import corridor_tolerance, unlocked
from swingdesk.contracts.problem import Move, Outlook


class RightsProblem(GraphProblem):
    """A state is the count of rights used, and the open window's volume beyond the base load."""

    def start(self, paths: int) -> Floats:
        return np.zeros((paths, 2))

    def effort(self, stage: int) -> tuple[float, float]:
        back, (first, stop) = super().effort(stage)[0], self._layers[stage : stage + 2]
        return back, back if stop - first > 1 else 400.0

    def _walk(self, stage: int, prices: Floats) -> Iterator[tuple[int, int, bool, Floats]]:
        """Each layer with its period, whether it only closes a window, and its margins."""
        margins, periods = self._margins(stage, prices), self._moves.periods
        for layer in range(*self._layers[stage : stage + 2]):
            period = int(periods[layer])
            column = period - self.timeline.chosen(stage).start
            closes = layer > 0 and periods[layer - 1] == period
            yield layer, period, closes, margins[:, column : column + 1].copy()

    def step_forward(self, stage: int, prices: Floats, states: Floats, outlook: Outlook) -> Move:
        terms, base = self.terms, self.plan.graph.origin
        layers, outlooks = list(self._walk(stage, prices)), [outlook]
        if not layers:
            return Move(np.empty(prices.shape), np.zeros(len(prices)), states, outlook.full()[:, 0])
        for layer, _, _, margins in reversed(layers[1:]):
            table = outlook.full() if len(outlooks) == 1 else outlooks[-1].table
            outlooks.append(Outlook.of(self._roll_back(layer, layer + 1, margins, table)))
        states, cash, taken = states.copy(), np.zeros(len(prices)), []
        for (layer, period, closes, margins), ahead in zip(layers, outlooks[::-1], strict=True):
            if closes:
                window = next(w for w in terms.tiers[0] if w.periods.stop == period + 1)
                cash -= window.beyond(base).penalty(states[:, 1])
                states[:, 1] = 0.0
                continue
            extra, later = np.empty((2, len(prices)))
            _decide(
                margins, unlocked(terms, period), self.plan.lines[layer + 1], ahead.blend.rows,
                ahead.blend.weights, np.ascontiguousarray(ahead.table), states, extra, later,
            )  # fmt: skip
            taken.append(base[period] + extra)
            cash += margins[:, 0] * taken[-1]
            worth = cash + later
        return Move(np.column_stack(taken), cash, states, worth)

    def step_back_above(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        for layer, period, closes, margins in reversed(list(self._walk(stage, prices))):
            if closes:  # its penalties bend only on states
                continuation = self._roll_back(layer, layer + 1, margins, continuation)
            else:
                continuation = self._above(layer, period, margins, continuation)
        return continuation

    def _above(self, layer: int, period: int, margins: Floats, continuation: Floats) -> Floats:
        (here, there), ranges = self.plan.lines[layer : layer + 2], unlocked(self.terms, period)
        later, tolerance = np.ascontiguousarray(continuation), 4 * corridor_tolerance(self.terms)
        values = np.empty((len(margins), len(here.points)))
        in_shares(
            lambda r: _solve_above(margins[r], ranges, here, there, tolerance, later[r], values[r]),
            len(margins),
            nanoseconds=30.0 * values.size,
        )
        return np.asarray(values + margins * self.plan.graph.origin[period])


@inlined
def _cell(points: Floats, first: int, last: int, volume: float) -> tuple[int, int, float]:
    """The states on both sides of a volume, and the weight of the upper one."""
    if first == last:
        return first, last, 0.0
    below = last_below(points, first, last, volume)
    share = (volume - points[below]) / (points[below + 1] - points[below])
    return below, below + 1, min(max(share, 0), 1)


@kernel
def _decide(
    margins: Floats, ranges: Floats, there: Lines, rows: Ints, weights: Floats, table: Floats,
    states: Floats, extra: Floats, later: Floats,
) -> None:  # fmt: skip
    """Each row's best volume beyond the base load, and its outlook. Moves `states` on."""
    points = there.points
    for row in range(len(margins)):
        used, taken = int(states[row, 0]), states[row, 1]
        best, least_miss = -np.inf, np.inf
        for line in range(used, min(used + len(ranges), len(there.rails))):
            first, last = there.starts[line], there.starts[line + 1] - 1
            if first > last:
                continue
            down, up = taken + ranges[line - used, 0], taken + ranges[line - used, 1]
            low, high = min(max(down, points[first]), up), max(min(up, points[last]), down)
            # Rounding can leave every line just out of reach; the nearest one then serves.
            miss = max(points[first] - up, down - points[last])
            miss = 0.0 if miss <= 1e-11 * (ranges[-1, 1] - ranges[-1, 0]) else miss
            if miss > least_miss:
                continue
            state, volume = _cell(points, first, last, low)[0], low
            while True:
                below, above, weight = _cell(points, state, min(state + 1, last), volume)
                value = blended(rows, weights, table, row, below)
                if weight > 0:
                    value += weight * (blended(rows, weights, table, row, above) - value)
                worth = margins[row, 0] * (volume - taken) + value
                if worth > best or miss < least_miss:
                    best, least_miss, extra[row], later[row] = worth, miss, volume - taken, value
                    states[row, 0], states[row, 1] = line, volume
                if volume >= high:
                    break
                if state < last and points[state + 1] < high:
                    state, volume = state + 1, points[state + 1]
                else:
                    volume = high


@kernel
def _solve_above(
    margins: Floats, ranges: Floats, here: Lines, there: Lines, tolerance: float,
    continuation: Floats, values: Floats,
) -> None:  # fmt: skip
    """Values whose interpolation is nowhere below the best move on `continuation`'s."""
    raised = np.empty(len(here.points))
    for row in range(len(margins)):
        margin, later, found = margins[row, 0], continuation[row], values[row]
        for state in range(len(found)):
            found[state], raised[state] = -np.inf, 0.0
        for line in range(len(here.rails)):
            start, stop = here.starts[line], here.starts[line + 1]
            targets = range(line, min(line + len(ranges), len(there.rails)) if stop > start else 0)
            for target in targets:
                first, last = there.starts[target], there.starts[target + 1] - 1
                down, up = ranges[target - line, 0], ranges[target - line, 1]
                below = first
                for state in range(start, stop if first <= last else start):
                    taken = here.points[state]
                    low = max(taken + down, there.points[first])
                    high = min(taken + up, there.points[last])
                    if low > high + tolerance:
                        continue
                    while below < last and there.points[below + 1] <= low:
                        below += 1
                    best, inner = margin * low + _read(there, later, below, last, low), below
                    while inner < last and there.points[inner + 1] <= high:
                        inner += 1
                        best = max(best, margin * there.points[inner] + later[inner])
                    best = max(best, margin * high + _read(there, later, inner, last, high))
                    found[state] = max(found[state], best - margin * taken)
            for target in targets:
                for side in range(2):
                    extra, cell = ranges[target - line, side], start
                    for corner in range(there.starts[target], there.starts[target + 1]):
                        taken = there.points[corner] - extra
                        while cell < stop - 1 and here.points[cell + 1] <= taken:
                            cell += 1
                        if cell < stop - 1 and here.points[cell] < taken:
                            chord = _read(here, found, cell, stop - 1, taken)
                            excess = margin * extra + later[corner] - chord
                            raised[cell] = max(raised[cell], excess)
                            raised[cell + 1] = max(raised[cell + 1], excess)
        for state in range(len(found)):
            found[state] += raised[state]


@inlined
def _read(lines: Lines, values: Floats, state: int, last: int, volume: float) -> float:
    """At a volume in the cell above `state`."""
    below, above, weight = _cell(lines.points, state, min(state + 1, last), volume)
    return float(values[below] + weight * (values[above] - values[below]))
