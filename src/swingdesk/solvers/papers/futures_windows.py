"""A swing on a futures price: one exercise in each window, at a moment of the holder's choice.

The state is the volume taken above the minimum, and whether the window has been used. A table's
first columns are the volumes with which the open window began; the others are the volumes once
it has been used. At a window's end only the latter remain, and they begin the next.

As a `Problem`, the holder exercises at the end of a delivery period. A futures price is a
martingale, so a holder who would exercise earlier in that period can fix the same volume then
and wait. That loses only the interest on a gain, which the upper bound adds as `slack`.
See Wu, "Research on the pricing of electricity swing options".
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.discounting import DiscountCurve
from swingdesk.contracts.rules import Rules, Window
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.models.gaussian import GaussianProcess
from swingdesk.solvers.inventory import backward, forward, transitions
from swingdesk.solvers.merge.schedule import best_volumes
from swingdesk.solvers.merge.totals import Totals
from swingdesk.solvers.merge.volume_grid import grid_spacing
from swingdesk.solvers.problem import ContinuationValue, Hindsight, Move, Problem, recursed

_TAKEN, _USED = 0, 1
_STEPS_IN_A_WINDOW = 100  # roughly, to weigh what a point costs


def period_ends(timeline: Timeline) -> Timeline:
    """From stages at the start of each period, stages at the end of each."""
    end = timeline.delivery_times[-1] + 1 / DAYS_PER_YEAR
    return replace(timeline, times=np.append(timeline.times[1:], end))


def window_edges(delivery: Delivery, days: int) -> list[int]:
    """The first period of each window, and the end."""
    if len(delivery.days) % days:
        raise InputError(
            f"swing.window_days: the delivery's {len(delivery.days):,} days are not a whole "
            f"number of windows of {days:,}. Change one of them."
        )
    return list(map(int, delivery.day_offsets[::days]))


class WindowProblem(Problem):
    engine = "pde"

    def __init__(
        self,
        rules: Rules,
        days: int,
        rate: DiscountCurve,
        process: GaussianProcess,
        refinement: float = 1.0,
    ) -> None:
        """`rules` give each period its window's limits. The process only sizes `slack`."""
        super().__init__(rules)
        totals, self._sign = Totals.of(rules, most_tiers=1), rules.sign
        self._discount = partial(rate.factors, self.timeline.valuation_date)
        delivery, times = self.timeline.delivery, self.timeline.times
        self.edges = window_edges(delivery, days)
        self.window_of = delivery.day_of // days
        self.moments = np.append(self.timeline.delivery_times[0], times)
        """When each period starts and the last one ends."""
        self.exposure = rules.sign * self._discount(times)
        self._by_window(process.curve, "market.curve")
        self.limits = replace(
            totals,
            strike=self._by_window(totals.strike, "swing.strike"),
            low=self._by_window(totals.low, "swing.volume.min"),
            high=self._by_window(totals.high, "swing.volume.max"),
            tiers=tuple(
                (replace(total, periods=slice(0, len(self.edges) - 1)),)
                for (total,) in totals.tiers
            ),
        )
        """By window."""
        if totals.low.min() < 0:
            raise InputError(
                f"swing.volume.min is {number(totals.low.min())}, but swing.window_days takes "
                'volumes of zero or more. To sell, set side = "put".'
            )
        try:
            self.limits.require_feasible()
        except InfeasibleError:
            (low, high), short = self.limits.tiers[0][0].firm_range, self.limits.high.sum()
            asked = f"min is {number(low)}" if low > short else f"max is {number(high)}"
            least, most = number(self.limits.low.sum()), number(self.limits.high.sum())
            raise InputError(
                f"swing.total: {asked}, but the windows together take at least {least} and "
                f"at most {most}. Ease it, or give it a penalty."
            ) from None
        self._total = self.limits.tiers[0][0] if totals.tiers else Window("", slice(None))
        self._total = self._total.beyond(self.limits.low)
        self._widths = self.limits.high - self.limits.low
        self._points = self._place_points(refinement)
        self._transitions = lru_cache(None)(self._build)
        self.slack = self._interest(process)

    def _by_window(self, by_period: Floats, key: str) -> Floats:
        first = by_period[self.edges[:-1]]
        if (differs := by_period != first[self.window_of]).any():
            raise InputError(
                f"{key} changes within a window, on "
                f"{self.timeline.delivery.label(int(differs.argmax()))}. With swing.window_days, "
                "give one number for each window."
            )
        return first

    def _place_points(self, refinement: float) -> list[Floats]:
        """Before each window and after the last: whole units from zero and from each limit."""
        widths, tolerance = self._widths, self.limits.tolerance
        behind = np.append(0.0, widths.cumsum())
        low, high = self._total.firm_range
        tops = np.minimum(behind, max(high, 0.0))
        bottoms = np.clip(low - (behind[-1] - behind), 0.0, tops)
        extent, steps = (tops - bottoms).max(), _STEPS_IN_A_WINDOW * len(widths)
        spacing, exact = grid_spacing(widths, widths.max(), extent, steps, refinement)
        limits = [end for end in (self._total.low, self._total.high) if 0 < end < behind[-1]]
        even = np.arange(0.0, tops[-1], spacing)
        shifted = [even + limit % spacing if exact else [limit] for limit in limits]
        inner = np.unique(np.concatenate([even, *shifted])) if limits else np.empty(0)
        inner = inner[np.diff(inner, prepend=-np.inf) > 2 * tolerance]
        return [
            np.r_[
                bottom, inner[(inner > bottom + 2 * tolerance) & (inner < top - 2 * tolerance)], top
            ]
            if top > bottom + tolerance
            else np.array([bottom])
            for bottom, top in zip(bottoms, tops, strict=True)
        ]

    def _build(self, window: int) -> transitions.Transitions:
        grids = self._points[window : window + 2]
        joined = [np.arange(len(grid)) < len(grid) - 1 for grid in grids]
        reach = grids[0][:, None] + [0.0, 0.0, self._widths[window]]
        return transitions.between(grids, joined, [reach], self.limits.tolerance)

    def _interest(self, process: GaussianProcess) -> float:
        """No less than waiting for the end of a period can lose.

        Waiting costs interest on a gain, or on a loss if the rate is negative. Both are convex in
        the price, so their means are largest at the window's end.
        """
        from scipy.special import ndtr

        last = np.array(self.edges[1:]) - 1
        forward, strike = process.curve[last], self.limits.strike
        spread = np.maximum(np.sqrt(process.covariance[last, 0, 0]), 1e-100)
        if process.lognormal:
            d = np.log(forward / np.maximum(strike, 1e-100)) / spread + spread / 2
            call = forward * ndtr(d) - strike * ndtr(d - spread)
        else:
            d = np.clip((forward - strike) / spread, -40, 40)
            call = (forward - strike) * ndtr(d) + spread * np.exp(-d * d / 2) / (2 * np.pi) ** 0.5
        interest = -self._sign * np.diff(self._discount(self.moments))  # by period
        on_call, on_put = (
            np.maximum.reduceat(side.clip(0), self.edges[:-1]) for side in (interest, -interest)
        )
        return float(self.limits.high @ (on_call * call + on_put * (call - (forward - strike))))

    def closing_values(self, rows: int) -> Floats:
        """By total volume: less its penalty."""
        return np.tile(-self._total.penalty(self._points[-1]), (rows, 1))

    def _unit_gains(self, window: int, time: float, prices: Floats) -> Floats:
        gains = self._sign * self._discount(time) * (prices - self.limits.strike[window])
        return np.asarray(gains)

    def exercise(
        self, window: int, time: float, prices: Floats, used: Floats, above: bool = False
    ) -> Floats:
        """The value of exercising at a time, given the values once the window is used."""
        gains = self._unit_gains(window, time, prices)
        best = backward.step_back(self._transitions(window), -gains, -gains, used, above=above)
        return best + gains * float(self.limits.low[window])

    def _closes(self, stage: int) -> bool:
        return stage + 1 == self.edges[int(self.window_of[stage]) + 1]

    def size(self, stage: int) -> int:
        if stage == self.timeline.stages:
            return 1
        window = self.window_of[stage]
        used = len(self._points[window + 1]) if stage > self.edges[window] else 0
        return len(self._points[window]) + used

    def start(self, paths: int) -> Floats:
        return np.zeros((paths, 2))

    def _split(self, stage: int, continuation: Floats) -> tuple[Floats | None, Floats]:
        """The values after a stage with its window still open, if it can be, and used."""
        if stage + 1 == self.timeline.stages:
            return None, continuation + self.closing_values(1)
        if self._closes(stage):
            return None, continuation
        count = len(self._points[self.window_of[stage]])
        return continuation[:, :count], continuation[:, count:]

    def step_back(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self._step_back(stage, prices, continuation, above=False)

    def _step_back_above(self, stage: int, prices: Floats, continuation: Floats) -> Floats:
        return self._step_back(stage, prices, continuation, above=True)

    def _step_back(self, stage: int, prices: Floats, continuation: Floats, above: bool) -> Floats:
        window, (waiting, used) = int(self.window_of[stage]), self._split(stage, continuation)
        values = self.exercise(window, self.timeline.times[stage], prices, used, above)
        values = values if waiting is None else np.maximum(values, waiting)
        return np.hstack([values, used]) if stage > self.edges[window] else values

    def step_forward(
        self, stage: int, prices: Floats, states: Floats, continuation: ContinuationValue
    ) -> Move:
        window, (waiting, used) = (
            int(self.window_of[stage]),
            self._split(stage, continuation.full()),
        )
        before, after = self._points[window : window + 2]
        taken, is_open = states[:, _TAKEN], states[:, _USED] == 0
        gains = self._unit_gains(window, self.timeline.times[stage], prices)
        ahead = ContinuationValue.of(np.ascontiguousarray(used))
        extra, _, reached, later = forward.decide(
            self._transitions(window), -gains, -gains, ahead, np.where(is_open, taken, before[0])
        )
        volumes = extra + self.limits.low[window]
        exercised = (gains * volumes)[:, 0] + later
        held = _read(after, used, taken)
        if waiting is not None:
            held = np.where(is_open, _read(before, waiting, taken), held)
        acts = is_open if waiting is None else is_open & (exercised > held)
        volumes, taken = volumes * acts[:, None], np.where(acts, reached, taken)
        cash = (gains * volumes)[:, 0]
        if stage + 1 == self.timeline.stages:
            cash -= self._total.penalty(taken)
        states = np.column_stack([taken, (acts | ~is_open) & (waiting is not None)])
        return Move(volumes, cash, states, np.where(acts, exercised, held))

    def best_schedule(self, prices: Floats) -> tuple[float, Floats]:
        """Each window's best moment is the start or the end of its best period."""
        margins = self._sign * (prices - self.limits.strike[self.window_of])
        discount = self._discount(self.moments)
        gains = np.maximum(margins * discount[:-1], margins * discount[1:])
        best = np.lexsort((-gains, self.window_of))[self.edges[:-1]]
        volumes = np.zeros(len(prices))
        volumes[best] = best_volumes(self.limits, gains[best])
        return float(gains @ volumes - self.limits.penalties(volumes[best])), volumes

    def best_penalised(self, stages: Iterable[Hindsight]) -> Floats:
        return recursed(self, self._step_back_above, stages) + self.slack


def _read(points: Floats, table: Floats, taken: Floats) -> Floats:
    """Each row at its own volume."""
    place, rows = np.interp(taken, points, np.arange(len(points))), np.arange(len(table))
    below = place.astype(np.int64)
    low, high = table[rows, below], table[rows, np.minimum(below + 1, len(points) - 1)]
    return np.asarray(low + (place - below) * (high - low))
