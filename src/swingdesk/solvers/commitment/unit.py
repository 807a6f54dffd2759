"""The rules that this solver accepts: a unit that is off or on, with its starts, energy and
running hours.

A limit on running hours alone is one on the energy of a stand-in, which produces 1 in each period
that the plant runs, and earns for it all that the plant's best output does.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.burns import split
from swingdesk.contracts.plant.clauses import (
    OFF,
    ON,
    START,
    STOP,
    commitment_moves,
    running,
    starting,
)
from swingdesk.contracts.rules import KIND, Modes, Part, Rules, Stock, Window
from swingdesk.delivery.timeline import Timeline
from swingdesk.solvers.commitment.modes import BARRED, Day, Machine, prospects
from swingdesk.solvers.commitment.recursion import solved
from swingdesk.solvers.problem import UnacceptedError, accept_only


@dataclass(frozen=True, eq=False)
class Unit:
    """Arrays are by period."""

    rules: Rules
    machine: Machine
    opening: int
    """The mode in which delivery begins."""
    low: float
    high: Floats
    """The plant's own outputs, also where `machine` is the stand-in."""
    costs: Floats
    burns: Floats | None
    """Both by kind of move, as `Day.costs`. The second is what a strike's move of one adds."""
    kinds: Ints
    counts_hours: bool = False
    capacity: Floats = field(default_factory=lambda: np.empty((3, 0, 0)))

    @classmethod
    def of(cls, rules: Rules) -> Self:
        """Raises `UnacceptedError` for any other rules."""
        if len(rules.modes) != 1 or rules.modes[0].low.shape[1] <= START:
            raise UnacceptedError(rules.flow.key)
        (modes,), output, count = rules.modes, rules.flow, rules.steps
        up, off = (int((modes.moves[:, KIND] == kind).sum()) for kind in (ON, OFF))
        kinds, high = modes.moves[modes.moves[:, KIND] >= START, KIND], modes.high[:, ON].copy()
        low, runs, each = float(modes.low[0, ON]), running(modes), rules.timeline.delivery.hours[0]
        plain = np.array_equal(modes.moves, commitment_moves(up, off, kinds)) and low >= 0
        plain &= not ((np.diff(kinds) < 0).any() or modes.cost[:, OFF].any())
        plain &= np.array_equal(modes.high, np.outer(high, runs))
        plain &= bool((modes.low == low * runs).all() and np.where(high, high >= low, low).all())
        free = (output.low <= 0) & (output.high >= high) & (output.traded == 1)
        energy = _total(rules, {output.key: np.ones(count)}, {})
        starts = _total(rules, {}, {modes.key: starting(modes)}, capped=True)
        hours = _total(rules, {}, {modes.key: each * runs}, capped=True)
        parts: list[Part] = [
            *[modes] * bool(plain),
            *[output] * bool(free.all() and rules.sign > 0),
        ]
        accept_only(rules, *parts, *energy, *starts, *hours)

        most, down = float(high.max()) or low, off + 1 - len(kinds)
        slack = most * (1e-9 + 1e-13 * count)
        machine = Machine(low, most, up, down, off, 0.0, math.inf, 0, 0, math.inf, slack)
        for window in starts.values():
            if window.high < most_starts(machine, count):
                machine = machine._replace(starts=int(window.high + 1e-9), spent=1)
        unit = cls(rules, machine, int(modes.opening), low, high, *_costs(rules, modes, up), kinds)
        unit._require_time_to_stop()
        for window in energy.values():
            unit = unit._with_energy(window.low, window.high)
        for stock, window in hours.items():
            unit = unit._with_hours(stock.key, math.floor(window.high / each + 1e-9))
        return unit

    @property
    def timeline(self) -> Timeline:
        return self.rules.timeline

    @property
    def periods(self) -> int:
        return len(self.high)

    @property
    def modes(self) -> int:
        return self.machine.up + self.machine.off

    @property
    def per_hour(self) -> int:
        return self.timeline.delivery.periods_per_day // 24

    @property
    def limited(self) -> bool:
        """Whether a limit on the energy of `machine` can bind."""
        return self.machine.least > 0 or self.machine.most < math.inf

    @property
    def derated(self) -> bool:
        """Whether some period has less than the full power."""
        return bool((self.high < self.high.max()).any() or not self.high.any())

    @cached_property
    def counted_high(self) -> Floats:
        """The most output of `machine`."""
        return np.sign(self.high) if self.counts_hours else self.high

    @cached_property
    def dearest_run(self) -> float:
        """The most that a start, a stop and a shortest run's no-load can cost together."""
        costs = np.where(self.costs < -BARRED / 2, np.abs(self.costs), 0).max(axis=0)
        return float(costs[START:].max() + costs[STOP] + self.machine.up * costs[ON])

    @property
    def forced_periods(self) -> int:
        """For which the opening run must go on."""
        return int(forced(self.machine, np.array(self.opening), self.periods))

    def left(self, stage: int) -> int:
        """The periods to go on entering a stage."""
        return self.periods - int(self.timeline.chosen_offsets[stage])

    def length(self, stage: int) -> int:
        """The periods that a stage dispatches."""
        return self.left(stage) - self.left(stage + 1)

    def layers(self, stage: int) -> int:
        """Tables have one layer for each number of starts in hand, up to what can be used."""
        return min(self.machine.starts, most_starts(self.machine, self.left(stage))) + 1

    def hour_layers(self, stage: int) -> int:
        """Each of those has one for each running period in hand, if these are limited too."""
        if self.machine.hours == math.inf:
            return 1
        return min(int(self.machine.hours) - self.forced_periods, self.left(stage)) + 1

    def opening_states(self, paths: int) -> Floats:
        return np.tile([float(self.opening), 0.0, 0.0, 0.0], (paths, 1))

    def days(self, periods: slice, prices: Floats) -> Day:
        """For rows of `prices`, which can carry the strike's moves."""
        high, costs = self.high[periods], self.costs[None, periods]
        prices, moves = split(prices, len(high))
        margins = self.rules.margins(prices, periods)
        if self.counts_hours:
            margins = margins * np.where(margins > 0, high, self.low)
        if moves is not None and self.burns is not None:
            costs = np.einsum("rp,pk->rpk", moves, self.burns[periods], order="C") + costs
        margins, high = np.ascontiguousarray(margins), self.counted_high[periods]
        return Day(margins, costs, high, self.kinds, self.capacity)

    def whole(self, prices: Floats) -> Day:
        """For one path of the whole delivery."""
        days = self.days(slice(None), prices[None])
        return Day(days.margins[0], days.costs[0], *days[2:])

    def volumes(self, periods: slice, margins: Floats, outputs: Floats) -> Floats:
        """The plant's MWh, from the `outputs` of `machine`."""
        if self.counts_hours:
            return outputs * np.where(margins > 0, self.high[periods], self.low)
        return outputs

    def _prospects(self) -> tuple[int, int, float, float]:
        return prospects(self.machine, self.whole(np.zeros(self.periods)), self.opening)

    def _require_time_to_stop(self) -> None:
        for period in np.flatnonzero(self.high[: self.forced_periods] == 0)[:1]:
            raise InputError(
                f"plant.power.max is 0 on {self.timeline.delivery.label(period)}, but "
                f"plant.min_up_hours keeps the plant running for the first "
                f"{number(self.forced_periods / self.per_hour)} hours. Move the outage, or correct "
                "plant.initial or taken."
            )

    def _with_capacity(self) -> Self:
        free = np.where(self.costs < -BARRED / 2, 0.0, self.costs)
        day = Day(np.ones(self.periods), free, self.high, self.kinds, self.capacity)
        totals, on, off, *_ = solved(self.machine, day)
        rows = np.broadcast_arrays(
            totals[-1] - totals[:, None], on[: len(totals)], off[: len(totals)]
        )
        return replace(self, capacity=np.array(rows)[:, ::-1].copy())

    def _with_energy(self, least: float, most: float) -> Self:
        """A limit that cannot bind is dropped, so it changes nothing."""
        unit = self._with_capacity() if self.derated else self
        fewest, _, highest, _ = unit._prospects()
        machine = self.machine._replace(
            least=float(least) if least > fewest * self.low else 0.0,
            most=float(most) if most < highest else math.inf,
        )
        unit = replace(unit, machine=machine)
        if unit._prospects()[-1]:
            raise InputError(unit._clash())
        if self.derated and machine.least and machine.most - machine.least < machine.up * self.low:
            raise UnacceptedError("plant.energy")  # see `miss`
        return unit

    def _with_hours(self, key: str, most: int) -> Self:
        """`most` is in periods."""
        machine = self.machine
        if most < self.forced_periods:
            raise InputError(
                f"{key}.max: leaves {number(most / self.per_hour)} hours, but plant.min_up_hours "
                f"keeps the plant running for another {number(self.forced_periods / self.per_hour)}"
                ". Raise it, or correct plant.initial or taken."
            )
        if (
            most >= np.count_nonzero(self.high)
            or (most + 1) * self.low > machine.most + machine.slack
        ):
            return self
        if machine.least:
            raise UnacceptedError(key)
        energy = machine.most if machine.most < most * machine.high else math.inf
        return replace(self, machine=machine._replace(most=energy, hours=float(most)))

    def on_hours(self) -> Self:
        """With the stand-in as its `machine`, if running hours are limited and energy is not."""
        machine = self.machine
        if machine.hours == math.inf or machine.most < math.inf:
            return self
        stand_in = machine._replace(
            low=1.0, high=1.0, most=machine.hours, hours=math.inf, slack=1e-6
        )
        return replace(self, machine=stand_in, counts_hours=True)

    def _clash(self) -> str:
        """In closed form, since the program of a long delivery is slow to solve."""
        machine, each, (fewest, most, highest, _) = (
            self.machine,
            1 / self.per_hour,
            self._prospects(),
        )
        low, high = number(machine.low / each), number(machine.high / each)
        if machine.most < fewest * machine.low:
            return (
                f"plant.energy.max: is {number(machine.most)} MWh, but the plant must run for "
                f"another {number(fewest * each)} hours at {low} MW or more, which is "
                f"{number(fewest * machine.low)} MWh. Raise it, or correct plant.initial."
            )
        least = f"plant.energy.min: is {number(machine.least)} MWh, but"
        if self.derated:
            return (
                f"{least} plant.power.max{', plant.starts' * machine.spent} and the minimum times "
                f"allow at most {number(highest)} MWh by {self.timeline.delivery.end}. Lower it."
            )
        if machine.least > highest:
            stuck = machine.starts < machine.spent and not most
            return (
                f"{least} the plant can run for at most {number(most * each)} hours"
                f"{' (it is off and plant.starts.max is 0)' * stuck} at {high} MW, which is "
                f"{number(highest)} MWh. Lower it."
            )
        short = math.ceil(machine.least / machine.high) - 1
        return (
            f"plant.energy: no schedule gives from {number(machine.least)} to "
            f"{number(machine.most)} MWh. {number(short * each)} hours at {high} MW give "
            f"{number(short * machine.high)} MWh, and {number((short + 1) * each)} hours at {low} "
            f"MW give {number((short + 1) * machine.low)} MWh. Widen the limits."
        )


def _costs(rules: Rules, modes: Modes, up: int) -> tuple[Floats, Floats | None]:
    """`Unit.costs` and `Unit.burns`."""

    def net_of_running(table: Floats) -> Floats:
        return table - np.outer(table[:, ON], starting(modes))

    costs, outages = net_of_running(modes.cost), np.append(0, np.cumsum(modes.high[:, ON] == 0))
    cut_short = outages[np.minimum(np.arange(rules.steps) + up, rules.steps)] > outages[:-1]
    costs[cut_short, START:] = -BARRED
    if modes.burns is None:
        return costs, None
    return costs, net_of_running(modes.burns) * rules.exposure[:, None]


def _total(
    rules: Rules, weights: dict[str, Floats], counts: dict[str, Floats], capped: bool = False
) -> dict[Stock, Window]:
    """The first stock, if any, that is this sum over all periods, with firm limits."""
    for stock in rules.stocks:
        pairs = (stock.weights, weights), (stock.counts, counts)
        alike = all(
            a.keys() == b.keys() and all(np.array_equal(a[k], b[k]) for k in b) for a, b in pairs
        )
        if (
            alike
            and len(own := stock.windows or ()) == 1
            and not len(stock.penalised)
            and not (capped and own[0].low > 0)
        ):
            return {stock: own[0]}
    return {}


def most_starts(machine: Machine, periods: int) -> int:
    return -(-periods // (machine.up + machine.down))


def forced(machine: Machine, modes: Ints, left: int) -> Ints:
    """By mode, the periods that the minimum up time still forces, with `left` to go."""
    return np.clip(modes - machine.off, 0, left)
