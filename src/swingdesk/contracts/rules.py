"""A contract as data. Terms resolve into rules once, and everything else is derived from them.

Time runs in steps: one for each delivery period, and one for each choice in a settlement. A step
chooses an amount x of at most one flow, and one move in each set of modes. Then

    cash  = exposure × (traded × price − strike) × x − the moves' costs − penalties
            + Σ worth × level + fixed cash
    level = kept × level before + Σ weight × x + Σ count of the move + inflow − spill

Arrays are by step unless they say otherwise. All cash is discounted to the valuation date.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from swingdesk.base.arrays import Flags, Floats, Ints
from swingdesk.delivery.timeline import Timeline

FIRM = np.inf
"""The penalty of a limit that may not be broken."""

SOURCE, TARGET, KIND = range(3)
"""The columns of `Modes.moves`."""


@dataclass(frozen=True, eq=False)
class Flow:
    """What a step chooses, such as a take, an injection or an output."""

    key: str
    """The clause that limits it."""
    low: Floats
    high: Floats
    traded: Floats
    """The volume that one unit puts on the market; negative for a purchase."""
    strike: Floats
    """What one unit costs on its payment day."""


@dataclass(frozen=True)
class Window:
    """Limits on a sum over a run of periods."""

    name: str
    periods: slice
    low: float = -np.inf
    high: float = np.inf
    below: float = FIRM
    """The discounted penalty per unit under `low`."""
    above: float = FIRM

    @property
    def firm_range(self) -> tuple[float, float]:
        return (
            self.low if self.below == FIRM else -np.inf,
            self.high if self.above == FIRM else np.inf,
        )

    @property
    def penalised_limits(self) -> list[float]:
        limits = ((self.low, self.below), (self.high, self.above))
        return [limit for limit, penalty in limits if penalty != FIRM and np.isfinite(limit)]

    def penalty(self, volume: Floats) -> Floats:
        return penalty(volume, self.low, self.high, self.below, self.above)

    def beyond(self, floor: Floats) -> Self:
        """The same limits on the volume taken above each period's `floor`."""
        taken = float(floor[self.periods].sum())
        return replace(self, low=self.low - taken, high=self.high - taken) if taken else self


def penalty(
    level: Floats, low: ArrayLike, high: ArrayLike, below: ArrayLike, above: ArrayLike
) -> Floats:
    """What a level outside its limits pays. A firm limit has no price, and adds nothing."""
    short, excess = np.maximum(np.subtract(low, level), 0), np.maximum(np.subtract(level, high), 0)
    below, above = (np.where(np.equal(due, FIRM), 0.0, due) for due in (below, above))
    return np.asarray(below * short + above * excess)


@dataclass(frozen=True, eq=False)
class Stock:
    """A running sum: the volume in a window, an inventory, the last level, the starts made."""

    key: str
    weights: Mapping[str, Floats]
    """By the key of a flow: what one unit of it adds."""
    kept: Floats
    """The share of the level that a step inherits. Zero starts the sum afresh."""
    limits: Floats
    """Four rows: the least and the most level after each step, and the penalty for each unit
    under the one and over the other."""
    names: NDArray[np.object_]
    """Two rows: what a message calls the least and the most."""
    opening: float = 0.0
    counts: Mapping[str, Floats] = field(default_factory=dict)
    """By the key of a set of modes: what each kind of move adds."""
    inflow: Floats | None = None
    """What each step adds at no cost. A stock that has one can spill any amount."""
    worth: Floats | None = None
    """The cash that each unit of the level earns after each step."""

    @classmethod
    def unlimited(
        cls, key: str, weights: Mapping[str, Floats], kept: Floats, opening: float = 0.0
    ) -> Self:
        limits = np.empty((4, len(kept)))
        limits[0], limits[1:] = -np.inf, np.inf
        names = np.empty((2, len(kept)), object)
        names[0], names[1] = f"{key}: min", f"{key}: max"
        return cls(key, weights, kept, limits, names, opening)

    @classmethod
    def over_windows(
        cls, key: str, weights: Mapping[str, Floats], windows: Sequence[Window], steps: int
    ) -> Self:
        """The sum within each of some windows that do not overlap, settled as each one ends."""
        stock = cls.unlimited(key, weights, np.ones(steps))
        for window in windows:
            first, stop = window.periods.start, window.periods.stop
            stock.kept[first] = stock.kept[stop % steps] = 0.0
            stock.limits[:, stop - 1] = window.low, window.high, window.below, window.above
            stock.names[:, stop - 1] = f"{window.name}: min", f"{window.name}: max"
        return stock

    @classmethod
    def of_moves(cls, key: str, modes: "Modes", counts: Floats, most: float) -> Self:
        """A count of moves over the whole delivery, such as the rights used."""
        steps = len(modes.cost)
        stock = cls.over_windows(key, {}, [Window(key, slice(0, steps), high=most)], steps)
        return replace(stock, counts={modes.key: counts})

    @cached_property
    def firm(self) -> Floats:
        """Two rows: the least and the most level that no penalty can buy off."""
        return np.where(self.limits[2:] == FIRM, self.limits[:2], [[-np.inf], [np.inf]])

    @cached_property
    def limited(self) -> Ints:
        """The steps after which it has a limit."""
        return np.flatnonzero(np.isfinite(self.limits[:2]).any(axis=0))

    @cached_property
    def penalised(self) -> Ints:
        """The steps after which it can pay a penalty."""
        return np.flatnonzero(
            (np.isfinite(self.limits[:2]) & (self.limits[2:] != FIRM)).any(axis=0)
        )

    @cached_property
    def _runs(self) -> list[tuple[int, int]] | None:
        """The runs of steps over which it is a plain sum, unless it decays."""
        (fresh,) = (self.kept != 1).nonzero()
        if self.kept[fresh].any():
            return None
        return list(pairwise(sorted({0, *fresh.tolist(), len(self.kept)})))

    @cached_property
    def windows(self) -> tuple[Window, ...] | None:
        """The windows that cover all steps, if it is a plain sum that is limited as each ends.

        The first window's limits are net of the opening level.
        """
        runs = self._runs
        if runs is None or not (self.kept[1:].any() or len(self.limited)):
            return None
        if self.inflow is not None or self.worth is not None:
            return None
        if not {stop - 1 for _, stop in runs} >= set(self.limited.tolist()):
            return None
        found, held = [], float(self.opening * self.kept[0])
        for first, stop in runs:
            low, high, below, above = self.limits[:, stop - 1].tolist()
            name = self.names[0, stop - 1].rpartition(":")[0]
            found.append(Window(name, slice(first, stop), low - held, high - held, below, above))
            held = 0.0
        return tuple(found)

    def levels(self, added: Floats) -> Floats:
        """After each of the first steps, given what they add. The last axis is the step.

        Under an inflow, what does not fit is spilled, and no more.
        """
        levels, steps = np.array(added, float), added.shape[-1]
        if not steps:
            return levels
        levels[..., 0] += self.kept[0] * self.opening
        if self.inflow is not None:
            for step in range(steps):
                held = self.kept[step] * levels[..., step - 1] if step else 0.0
                levels[..., step] = np.minimum(levels[..., step] + held, self.firm[1, step])
        elif self._runs is None:
            for step in range(1, steps):
                levels[..., step] += self.kept[step] * levels[..., step - 1]
        else:
            for first, stop in self._runs:
                if first + 1 < min(stop, steps):
                    levels[..., first:stop] = levels[..., first:stop].cumsum(axis=-1)
        return levels

    def carried(self, prices: Floats) -> tuple[Floats, Floats]:
        """From a price on the level after each step: that of what each step adds, and what the
        opening level comes to. The last axis is the step, and nothing is spilled."""
        kept = np.append(0.0, self.kept[:0:-1])
        backwards = replace(self, kept=kept, opening=0.0, inflow=None)
        due = backwards.levels(prices[..., ::-1])[..., ::-1]
        return due, due[..., 0] * self.kept[0] * self.opening


@dataclass(frozen=True, eq=False)
class Rate:
    """Limits on a flow that depend on the stocks as the step begins: a ramp, or ratchets."""

    key: str
    flow: str
    stocks: Mapping[str, float]
    """The weight of each stock in the level y on which the limits depend."""
    pieces: Floats
    """By piece: the first and the last y of a range on which both limits are straight."""
    lines: Floats
    """By step, piece, least or most, and intercept or slope in y. Infinite for no limit."""

    @cached_property
    def applies(self) -> Flags:
        """By step: whether it sets any limit."""
        return np.asarray(np.isfinite(self.lines[..., 0]).any(axis=(1, 2)))

    @cached_property
    def convex(self) -> bool:
        """Whether every piece's lines hold on the other pieces too, so that they can be rows."""
        if len(self.pieces) == 1:
            return True
        lines = self.lines[self.applies]
        # By step, whose line, side, on which piece, and at which of its ends.
        heights = lines[..., 0, None, None] + lines[..., 1, None, None] * self.pieces
        own = np.einsum("tpspe->tspe", heights)[:, None]
        slack = 1e-12 * np.abs(heights[np.isfinite(heights)]).max(initial=0)
        return bool(
            (heights[:, :, 0] <= own[:, :, 0] + slack).all()
            and (heights[:, :, 1] >= own[:, :, 1] - slack).all()
        )

    @cached_property
    def falls(self) -> bool:
        """Whether a higher y can lower the most flow."""
        most = self.lines[np.isfinite(self.lines[:, :, 1, 0]).all(axis=1), :, 1]
        heights = (most[..., :1] + most[..., 1:] * self.pieces).reshape(len(most), -1)
        return bool((np.diff(heights) < -1e-12 * heights.max(initial=0)).any())

    def reach(self, step: int | Ints, low: ArrayLike, high: ArrayLike) -> tuple[Floats, Floats]:
        """The least and the most flow at any y from `low` to `high`."""
        first = np.maximum(np.expand_dims(low, -1), self.pieces[:, 0])
        last = np.minimum(np.expand_dims(high, -1), self.pieces[:, 1])
        lines, apart = self.lines[step], np.maximum(first - last, 0)
        nearest = apart == apart.min(axis=-1, keepdims=True)
        ends = [lines[..., 0] + lines[..., 1] * y[..., None] for y in (first, last)]
        least = np.where(nearest, np.minimum(*ends)[..., 0], np.inf).min(axis=-1)
        return least, np.where(nearest, np.maximum(*ends)[..., 1], -np.inf).max(axis=-1)


@dataclass(frozen=True, eq=False)
class Modes:
    """Discrete states and the moves between them. A move narrows one flow and has a cost."""

    key: str
    flow: str
    moves: Ints
    """By move: its source, its target and its kind. Where a volume fits several moves, it is
    read as the first."""
    low: Floats
    """By step and kind of move. A kind whose `low` is above its `high` is barred."""
    high: Floats
    cost: Floats
    names: tuple[str, ...]
    """By mode: the clause that limits the flow there."""
    opening: int = 0
    burns: Floats | None = None
    """By step and kind: the fuel that a move uses, as the units of the flow that would use as much.
    `cost` holds it at today's forward price. When the strike moves, these units pay that too."""


Part = Flow | Stock | Rate | Modes


@dataclass(frozen=True, eq=False)
class Rules:
    timeline: Timeline
    exposure: Floats
    """By period: the cash that one unit of volume gains when the price rises by one."""
    flows: tuple[Flow, ...]
    """Flows that share a step cannot be negative, and trade in opposite directions."""
    stocks: tuple[Stock, ...] = ()
    rates: tuple[Rate, ...] = ()
    modes: tuple[Modes, ...] = ()
    settlements: tuple[int, ...] = ()
    """For each step that delivers nothing, the period that it follows."""
    availability: float = 1.0
    """The chance that a period's volume is delivered. `exposure` and the costs include it."""
    fixed: Floats | None = None
    """By period: cash that no choice moves. A fee is negative."""

    @cached_property
    def periods(self) -> Ints:
        """Each step's period."""
        return np.sort(np.append(np.arange(len(self.exposure)), self.settlements)).astype(np.int64)

    @cached_property
    def delivers(self) -> Flags:
        """False for the steps of a settlement."""
        return np.diff(self.periods, prepend=-1) > 0

    @property
    def steps(self) -> int:
        return len(self.exposure) + len(self.settlements)

    @property
    def flow(self) -> Flow:
        """The first flow, which is the only one of a swing or a plant."""
        return self.flows[0]

    @property
    def sign(self) -> float:
        """1 if the holder gains from a rising price on a positive volume, and otherwise −1."""
        return float(np.sign(self.exposure[0]))

    @property
    def discount(self) -> Floats:
        """By period: the `exposure` of a forward, which always delivers."""
        return np.abs(self.exposure) / self.availability

    @property
    def delivered(self) -> float:
        """What one unit of volume is expected to sell; negative for a put."""
        return self.sign * self.availability

    @property
    def burning(self) -> list[Modes]:
        return [modes for modes in self.modes if modes.burns is not None]

    @cached_property
    def size(self) -> float:
        """The largest amount that a period can choose; 1 if there is none."""
        ends = (end[self.delivers] for flow in self.flows for end in (flow.high, -flow.low))
        return max(float(end.max()) for end in ends) or 1.0

    @cached_property
    def tolerance(self) -> float:
        """A volume that is no more than rounding."""
        return 1e-12 * self.size * self.steps

    @property
    def parts(self) -> list[Part]:
        return [*self.rates, *self.modes, *self.stocks, *self.flows]

    @property
    def whole_choices(self) -> list[str]:
        """The keys of the clauses that no linear program can state."""
        return [*(modes.key for modes in self.modes), *(r.key for r in self.rates if not r.convex)]

    @property
    def clauses(self) -> list[str]:
        """The keys of everything beyond the flows' own limits."""
        return list(dict.fromkeys(part.key for part in self.parts if not isinstance(part, Flow)))

    @property
    def linear(self) -> bool:
        """Whether a linear program can state them, were flows allowed to share a step."""
        return not self.whole_choices

    @cached_property
    def nettable(self) -> bool:
        """Whether two flows in one step can be netted, unit for unit, and break no limit."""
        if len(self.flows) != 2 or self.settlements:
            return len(self.flows) == 1
        keys, rated = [flow.key for flow in self.flows], {k for r in self.rates for k in r.stocks}
        for stock in self.stocks:
            both = sum(stock.weights.get(key, np.zeros(1)) for key in keys)
            capped = np.isinf(stock.limits[0]).all() and stock.key not in rated
            if np.any(both) and not (capped and np.min(both) >= 0):
                return False
        return not any(flow.low.any() for flow in self.flows)

    def adding(self, *parts: Part) -> Self:
        """The same rules with more of them."""
        return replace(
            self,
            flows=(*self.flows, *(part for part in parts if isinstance(part, Flow))),
            stocks=(*self.stocks, *(part for part in parts if isinstance(part, Stock))),
            rates=(*self.rates, *(part for part in parts if isinstance(part, Rate))),
            modes=(*self.modes, *(part for part in parts if isinstance(part, Modes))),
        )

    def without(self, *keys: str) -> Self:
        """The same rules without some clauses, and without the rates that need their stocks."""
        return replace(
            self,
            stocks=tuple(stock for stock in self.stocks if stock.key not in keys),
            rates=tuple(r for r in self.rates if not {r.key, *r.stocks} & set(keys)),
            modes=tuple(modes for modes in self.modes if modes.key not in keys),
        )

    def with_strike(self, strike: Floats) -> Self:
        """With another strike on the first flow, by period."""
        return replace(
            self, flows=(replace(self.flow, strike=strike[self.periods]), *self.flows[1:])
        )

    def gains(self, prices: Floats, steps: slice | Ints = slice(None)) -> Floats:
        """What one unit of each flow earns. `prices` are by step, and the flow is the first
        axis."""
        exposure = self.exposure[self.periods[steps]]
        return np.array(
            [(prices * f.traded[steps] - f.strike[steps]) * exposure for f in self.flows]
        )

    def margins(self, prices: Floats, periods: slice = slice(None)) -> Floats:
        """`gains` for rules with one flow that is the volume itself, and no settlement."""
        return np.asarray((prices - self.flow.strike[periods]) * self.exposure[periods])

    def volumes(self, flows: Floats, steps: slice = slice(None)) -> Floats:
        """By period, what amounts by flow and step put on the market."""
        traded = sum(x * flow.traded[steps] for x, flow in zip(flows, self.flows, strict=True))
        return np.asarray(np.asarray(traded)[..., self.delivers[steps]] + 0.0)

    def settled(self, flows: Floats, steps: slice = slice(None)) -> Floats:
        """From amounts by flow and step, those of the steps that deliver nothing."""
        return np.asarray(flows[..., ~self.delivers[steps]].sum(axis=0))

    def added(self, stock: Stock, flows: Floats, steps: slice = slice(None)) -> Floats:
        """What amounts by flow and step add to a stock, with its inflow and before any spill."""
        added = np.zeros(flows.shape[1:]) + (0.0 if stock.inflow is None else stock.inflow[steps])
        for flow, amounts in zip(self.flows, flows, strict=True):
            if flow.key in stock.weights:
                added += amounts * stock.weights[flow.key][steps]
        return added
