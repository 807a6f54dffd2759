"""The coordinates in which the stocks are gridded, and the range of each.

Steps are cut into segments wherever a sum starts, ends or pays a penalty. Sums of the same flows
form a family, such as a month, a quarter and the total. Within a segment only the newest of a
family moves. Each older one is kept as its lead over the next, which stands still and so needs
fewer grid points. Sums count from a base schedule, which then stays on one grid point.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.ranges import addition_ranges, flow_ranges, reachable_levels, viable_levels
from swingdesk.contracts.rules import KIND, SOURCE, Rules, Stock

ROUNDING = 1e-11  # of a stock's largest level


@dataclass(frozen=True, eq=False)
class Segment:
    steps: range
    axes: list[int]
    """The stock behind each coordinate. The last is the main axis, along which lines run."""
    leads: list[list[int]]
    """For each family with several open sums: those, from the oldest to the newest."""
    to_axes: Floats
    """By coordinate and stock."""
    to_levels: Floats
    """The inverse."""


class Coordinates:
    """Arrays by stock have a last, empty stock: the main axis where nothing else moves.

    Time t is the start of step t. Levels are net of `shifts`.
    """

    def __init__(self, rules: Rules) -> None:
        self.rules, steps, count = rules, rules.steps, len(rules.stocks) + 1
        self.flows = _within_rates(rules, flow_ranges(rules))
        self.rated: Flags = np.zeros((steps + 1, count), bool)
        self.kept, self.weights = (
            np.ones((steps, count)),
            np.zeros((steps, len(rules.flows), count)),
        )
        self.live: Flags = np.ones((steps, count), bool)
        """Whether the level after a step still matters."""
        self.ends: Flags = np.zeros((steps, count), bool)
        """Whether a sum is set back to zero after a step."""
        self.shifts, self.constants = np.zeros((steps, count)), np.zeros((steps, count))
        """After each step: the base schedule's level, and minus what it added."""
        self.opening, self.opening_shift = np.zeros(count), np.zeros(count)
        self.added, self.ranges = np.zeros((2, steps, count)), np.zeros((2, steps, count))
        """By least or most: what each step can add, and the level after it."""
        self.sums: list[int] = []
        for at, stock in enumerate(rules.stocks):
            self._lay_out(at, stock)
        self.ends[-1] = True
        sizes = np.abs(self.ranges).max(axis=(0, 1)) + np.abs(self.shifts).max(axis=0)
        self.tolerances: Floats = ROUNDING * np.where(sizes > 0, sizes, 1.0)
        if (self.ranges[0] > self.ranges[1] + self.tolerances).any():
            raise InfeasibleError
        self.ranges[1] = np.maximum(*self.ranges)

    def _lay_out(self, at: int, stock: Stock) -> None:
        rules, rated = self.rules, self.rated[:, at]
        for rate in (rate for rate in rules.rates if stock.key in rate.stocks):
            rated[:-1] |= rate.applies
        self.weights[..., at] = np.transpose(
            [stock.weights.get(f.key, 0 * f.low) for f in rules.flows]
        )
        added = addition_ranges(rules, stock, self.flows)
        reachable, viable = reachable_levels(stock, added), viable_levels(stock, added)
        ranges = np.array(
            [np.maximum(reachable[0], viable[0]), np.minimum(reachable[1], viable[1])]
        )
        if not np.isin(stock.kept, (0, 1)).all() or (rated[:-1] & (stock.kept == 0)).any():
            self.kept[:, at], self.opening[at] = stock.kept, stock.opening
            self.added[..., at], self.ranges[..., at] = added, ranges
            return
        self.sums.append(at)
        live = rated[:-1] | rated[1:]
        live[stock.limited] = True
        for step in np.flatnonzero(stock.kept[1:])[::-1].tolist():
            live[step] |= live[step + 1]
        self.live[:, at] = live
        self.ends[:-1, at] = live[:-1] & ~(live[1:] & (stock.kept[1:] != 0))
        self.weights[..., at] *= live[:, None]
        base = rules.added(stock, self.base)
        self.shifts[:, at], self.constants[:, at] = stock.levels(base) * live, -base * live
        self.opening_shift[at] = stock.opening * stock.kept[0] * live[0]
        self.added[..., at] = (added - base) * live
        self.ranges[..., at] = np.where(live, ranges - self.shifts[:, at], 0.0)

    @cached_property
    def base(self) -> Floats:
        """By flow and step: the least amount, under the first move of any modes."""
        base = np.array([flow.low for flow in self.rules.flows])
        for modes in self.rules.modes:
            kind = modes.moves[np.argmax(modes.moves[:, SOURCE] == 0), KIND]
            at = [flow.key for flow in self.rules.flows].index(modes.flow)
            base[at] = np.where(modes.low[:, kind] <= modes.high[:, kind], modes.low[:, kind], 0)
        return base

    def is_last_level(self, stock: int) -> bool:
        """Whether it holds only the last step's amount, as for a ramp."""
        return not self.kept[self.rules.delivers, stock].any()

    def is_count(self, stock: int) -> bool:
        return stock < len(self.rules.stocks) and not self.rules.stocks[stock].weights

    def at_start(self, after: Floats, step: int, opening: Floats) -> Floats:
        """From something by step and stock after each step: the same as `step` begins."""
        return np.where(self.ends[step - 1], 0.0, after[..., step - 1, :]) if step else opening

    @cached_property
    def families(self) -> list[list[int]]:
        found: dict[bytes, list[int]] = {}
        for at, stock in enumerate(self.rules.stocks):
            if stock.weights and not self.is_last_level(at):
                alike = at in self.sums and not stock.counts
                weights = [stock.weights.get(flow.key, 0 * flow.low) for flow in self.rules.flows]
                found.setdefault(np.array(weights if alike else at).tobytes(), []).append(at)
        return list(found.values())

    @cached_property
    def opened(self) -> Ints:
        """By step and stock: the step in which its sum began."""
        begins = np.ones(self.live.shape, bool)
        begins[1:] = self.ends[:-1] | ~self.live[:-1]
        return np.maximum.accumulate(begins * np.arange(len(begins))[:, None], axis=0)

    @cached_property
    def segments(self) -> list[Segment]:
        last = np.array(self.ends.any(axis=1))
        last[:-1] |= (self.live[1:] & ~self.live[:-1]).any(axis=1)
        for stock in self.rules.stocks:
            last[stock.penalised] = True
        borders = [0, *(np.flatnonzero(last) + 1).tolist()]
        return [self._segment(range(first, stop)) for first, stop in pairwise(borders)]

    def _segment(self, steps: range) -> Segment:
        first, count = steps.start, self.live.shape[1]

        def age(stock: int) -> tuple[int, int]:
            return self.opened[first, stock], -int(self.ends[first:, stock].argmax())

        def claim(stock: int) -> tuple[int, bool, float]:
            moving = int(np.count_nonzero(np.ptp(self.added[:, steps, stock], axis=0)))
            balance = self.rules.stocks[stock].windows is None
            return moving, balance, np.ptp(self.ranges[:, steps, stock]) / self.tolerances[stock]

        chains = [sorted((s for s in own if self.live[first, s]), key=age) for own in self.families]
        main = max((chain[-1] for chain in chains if chain), key=claim, default=count - 1)
        leads = [chain for chain in chains if len(chain) > 1]
        older = [stock for chain in leads for stock in chain[:-1]]
        others = sorted(set(range(count)) - {main, *older}, key=lambda s: (not self.is_count(s), s))
        axes, differences = [*others, *older, main], np.eye(count)
        for chain in leads:
            differences[chain[:-1], chain[1:]] = -1.0
        return Segment(
            steps,
            axes,
            leads,
            differences[axes],
            np.linalg.inv(differences[axes]).round().astype(float),
        )

    @cached_property
    def _borders(self) -> dict[int, int]:
        times = [0, *(segment.steps.stop for segment in self.segments)]
        return {time: place for place, time in enumerate(times)}

    @cached_property
    def _distances(self) -> dict[int, Floats]:
        """For each stock of a family: the most that its flows can add from border to border.

        Limits on sums bound differences of the cumulative amount, so these are shortest paths.
        """
        from scipy.sparse.csgraph import NegativeCycleError, csgraph_from_dense, johnson

        times, found = np.array(list(self._borders)), dict[int, Floats]()
        for family in (family for family in self.families if len(family) > 1):
            stock, slack = self.rules.stocks[family[0]], 1e-4 * self.tolerances[family].max()
            added = addition_ranges(self.rules, stock, self.flows) - self.rules.added(
                stock, self.base
            )
            least, most = np.add.reduceat(added, times[:-1], axis=1)
            edges, each = np.full((len(times), len(times)), np.inf), np.arange(len(times) - 1)
            edges[each, each + 1], edges[each + 1, each] = most, -least
            for member in family:
                stops = each[self.live[times[1:] - 1, member]] + 1
                low, high = self.ranges[:, times[stops] - 1, member]
                starts = times.searchsorted(self.opened[times[stops] - 1, member])
                np.minimum.at(edges, (starts, stops), high)
                np.minimum.at(edges, (stops, starts), -low)
            try:
                distances = johnson(csgraph_from_dense(edges + slack, null_value=np.inf))
            except NegativeCycleError:
                raise InfeasibleError from None
            found |= dict.fromkeys(family, distances)
        return found

    def sum_between(self, stock: int, first: int, stop: int) -> tuple[float, float]:
        """The least and the most that a family's flows add between two borders of segments."""
        distances, one, other = self._distances[stock], self._borders[first], self._borders[stop]
        return -float(distances[other, one]), float(distances[one, other])


def _within_rates(rules: Rules, flows: Floats) -> Floats:
    """The flows' ranges, narrowed to what a ramp can reach from the opening level."""
    for rate in (rate for rate in rules.rates if len(rate.pieces) == len(rate.stocks) == 1):
        stock = next(stock for stock in rules.stocks if stock.key in rate.stocks)
        if list(stock.weights) != [rate.flow] or stock.counts or stock.kept[rules.delivers].any():
            continue
        own, share = (
            flows[:, [flow.key for flow in rules.flows].index(rate.flow)],
            rate.stocks[stock.key],
        )
        levels = stock.opening, stock.opening
        columns = *own, stock.kept, stock.weights[rate.flow], *rate.lines.reshape(-1, 4).T
        for step, (low, high, kept, weight, a, b, c, d) in enumerate(
            np.transpose(columns).tolist()
        ):
            least = max(low, a + min(b * share * y for y in levels))
            most = min(high, c + max(d * share * y for y in levels))
            if least > most + ROUNDING * rules.size:
                raise InfeasibleError
            own[:, step] = least, most = min(least, high), max(most, min(least, high))
            levels = kept * levels[0] + weight * least, kept * levels[1] + weight * most
    return flows
