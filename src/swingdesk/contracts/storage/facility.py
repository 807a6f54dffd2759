"""A storage's terms resolved against its calendar, as arrays by period.

A period that opens with the inventory I closes with y = kept × I + x, where

    −withdrawal rate × share(I) ≤ x ≤ injection rate × share(I).

Injecting x buys (1 + loss) x, and withdrawing x sells (1 − loss) x.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError, number, warn
from swingdesk.contracts.payment import discount_factors
from swingdesk.contracts.storage.terms import Band, Flow, Storage
from swingdesk.delivery.alignment import TimeSeries, by_period
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import Timeline

ROUNDING = 1e-11  # of the capacity
SLIVER = 1e-8  # of the capacity: how far "just under" a ratchet's step lies below it


@dataclass(frozen=True, eq=False)
class Direction:
    """Injection or withdrawal, by period."""

    rate: Floats
    cost: Floats
    traded: Floats
    """The volume bought or sold for each unit moved."""
    shares: Floats
    """By piece: the intercept and the slope of the rate's share, as a line in the inventory."""


@dataclass(frozen=True, eq=False)
class Limit:
    """A floor or a ceiling on the inventory at the end of each period."""

    levels: Floats
    keys: list[str]
    """The clause that sets each level."""

    def tighten(self, sign: float, period: int, level: float | None, key: str) -> None:
        if level is not None and sign * level > sign * self.levels[period]:
            self.levels[period], self.keys[period] = level, key


@dataclass(frozen=True, eq=False)
class Facility:
    timeline: Timeline
    capacity: float
    opening: float
    pieces: Floats
    """The first and last inventory of each range on which both shares are straight."""
    injection: Direction
    withdrawal: Direction
    kept: float
    """The share of the inventory that survives a period."""
    floor: Limit
    ceiling: Limit
    discount: Floats

    @property
    def tolerance(self) -> float:
        return ROUNDING * self.capacity

    @cached_property
    def lines(self) -> Floats:
        """The lowest, idle and highest closing inventory as lines in the opening one.

        By period, piece, those three, and intercept or slope.
        """
        lines = np.zeros((len(self.discount), len(self.pieces), 3, 2))
        lines[..., 1] = self.kept
        lines[:, :, 0] -= self.withdrawal.rate[:, None, None] * self.withdrawal.shares
        lines[:, :, 2] += self.injection.rate[:, None, None] * self.injection.shares
        return lines

    def piece_of(self, inventories: Floats) -> Ints:
        found = np.searchsorted(self.pieces[:, 0], inventories + 2 * self.tolerance)
        return np.maximum(found - 1, 0)

    def reach(self, period: int, inventories: Floats) -> Floats:
        """By opening inventory: the lowest, the idle and the highest closing one."""
        lines = self.lines[period][self.piece_of(inventories)]
        return np.asarray(lines[..., 0] + lines[..., 1] * inventories[:, None])

    def unit_prices(self, prices: Floats, periods: slice) -> tuple[Floats, Floats]:
        """What a unit injected costs and what a unit withdrawn earns, discounted."""
        into, out, discount = self.injection, self.withdrawal, self.discount[periods]
        buy = (prices * into.traded[periods] + into.cost[periods]) * discount
        sell = (prices * out.traded[periods] - out.cost[periods]) * discount
        return np.ascontiguousarray(buy), np.ascontiguousarray(sell)

    def volumes(self, changes: Floats, periods: slice) -> Floats:
        """The net volumes sold for the given changes of the inventory."""
        traded = (self.injection.traded[periods], self.withdrawal.traded[periods])
        return 0.0 - changes * np.where(changes > 0, *traded)

    def changes(self, volumes: Floats, periods: slice) -> Floats:
        """The inverse of `volumes`."""
        traded = (self.injection.traded[periods], self.withdrawal.traded[periods])
        return 0.0 - volumes / np.where(volumes < 0, *traded)

    def inventories(self, opening: Floats, volumes: Floats, periods: slice) -> Floats:
        """By path and period, the closing inventories that the volumes sold leave."""
        levels = self.changes(volumes, periods)
        for column in levels.T:
            column += self.kept * opening
            opening = column
        return np.where(levels < self.tolerance, 0.0, levels)


def facility(storage: Storage, timeline: Timeline, rate: float) -> Facility:
    """Lay the terms onto the calendar. `viability.viable` tells whether they can be met."""
    delivery, pieces = timeline.delivery, _pieces(storage)
    return Facility(
        timeline,
        storage.capacity,
        storage.opening,
        pieces,
        _direction(storage.injection, "storage.injection", 1, pieces, delivery),
        _direction(storage.withdrawal, "storage.withdrawal", -1, pieces, delivery),
        (1 - storage.decay) ** (1 / delivery.periods_per_day),
        _limit(storage, "min", delivery),
        _limit(storage, "max", delivery),
        discount_factors(timeline, rate, storage.payment),
    )


def _pieces(storage: Storage) -> Floats:
    levels, steps = {0.0}, set()
    for key, flow in (("injection", storage.injection), ("withdrawal", storage.withdrawal)):
        own = {level for level, _ in flow.ratchets or ()}
        if 0 < max(own, default=0) <= min(100, storage.capacity / 100):
            warn(
                f"storage.{key}.ratchets ends at an inventory of {number(max(own))}, in a capacity "
                f"of {number(storage.capacity)}. Its inventories are volumes, not percentages."
            )
        levels |= own
        steps |= set() if flow.interpolate else own
    levels -= {storage.capacity} - steps  # a sloped row there only ends the slope before it
    firsts, sliver = sorted(levels), SLIVER * storage.capacity
    lasts = [level - sliver * (level in steps) for level in firsts[1:]] + [storage.capacity]
    return np.column_stack([firsts, np.maximum(firsts, lasts)])


def _direction(flow: Flow, key: str, sign: int, pieces: Floats, delivery: Delivery) -> Direction:
    levels, shares = np.array(flow.ratchets or [(0.0, 1.0)]).T
    slopes = np.append(np.diff(shares) / np.diff(levels), 0) * flow.interpolate
    row = np.searchsorted(levels, pieces[:, 0], side="right") - 1
    loss = _amounts(flow.loss, delivery, f"{key}.loss")
    if loss.max() >= 1:
        raise InputError(f"{key}.loss is {number(loss.max())}. Give a fraction: 0.01 for 1%.")
    return Direction(
        _amounts(flow.rate, delivery, f"{key}.rate") / delivery.periods_per_day,
        by_period(flow.cost, delivery, f"{key}.cost"),
        1 + sign * loss,
        np.column_stack([shares - slopes * levels, slopes])[row],
    )


def _amounts(given: "float | TimeSeries", delivery: Delivery, key: str) -> Floats:
    amounts = by_period(given, delivery, key)
    if (amounts < 0).any():
        period = int(np.argmax(amounts < 0))
        raise InputError(
            f"{key} is {number(amounts[period])} on {delivery.label(period)}. Give zero or more."
        )
    return amounts


def _limit(storage: Storage, side: str, delivery: Delivery) -> Limit:
    sign, widest = (1.0, 0.0) if side == "min" else (-1.0, storage.capacity)
    limit = Limit(np.full(delivery.periods, widest), ["storage.capacity"] * delivery.periods)
    if (given := getattr(storage.inventory, side)) is not None:
        key = f"storage.inventory.{side}"
        for period, level in enumerate(by_period(given, delivery, key, average=False).tolist()):
            limit.tighten(sign, period, level, key)
    for count, gate in enumerate(storage.gates, start=1):
        if not delivery.start <= gate.date <= delivery.end:
            raise InputError(
                f"storage.gates[{count}]: {gate.date} lies outside the delivery, "
                f"{delivery.start} to {delivery.end}. Correct or remove it."
            )
        period = int(delivery.day_offsets[(gate.date - delivery.start).days + 1]) - 1
        limit.tighten(sign, period, getattr(gate, side), f"storage.gates[{count}].{side}")
    closing = storage.closing or Band(min=storage.opening, max=storage.opening)
    key = "storage.closing" if storage.closing else "storage.closing (by default the opening)"
    limit.tighten(sign, delivery.periods - 1, getattr(closing, side), key)
    return limit
