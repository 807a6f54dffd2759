"""A swing's clauses as rules. Its first flow is the volume taken."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.rules import Flow, Modes, Part, Rate, Rules, Stock
from swingdesk.contracts.swing.banks import with_take_or_pay
from swingdesk.contracts.swing.take_or_pay import Years
from swingdesk.contracts.swing.totals import totals
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.calendar import Delivery

if TYPE_CHECKING:
    from swingdesk.contracts.swing.terms import Ramp, Rights, Swing


def swing_rules(swing: "Swing", setting: Setting) -> Rules:
    if swing.strike is None:
        raise InputError("swing.strike: is missing. Add it.")
    key, limits = ("swing.power", swing.power) if swing.power else ("swing.volume", swing.volume)
    assert limits is not None
    delivery, in_power = setting.delivery, swing.power is not None
    ones, discount = np.ones(delivery.periods), setting.discount(swing.payment)
    span = delivery.hours if in_power else ones
    low = by_period(limits.min, delivery, f"{key}.min", average=in_power)
    high = by_period(limits.max, delivery, f"{key}.max", average=in_power)
    _require_order(low, high, f"{key}: min", "max", delivery)
    strikes = setting.prices(swing.strike, "swing.strike")
    if setting.strikes is not None:
        strikes = setting.padded(setting.strikes, 0.0)
    take = Flow(key, low * span, high * span, ones, strikes)
    parts: list[Part] = list(totals(swing, key, setting, discount))
    if swing.ramp is not None:
        parts += _ramp(swing.ramp, take, span)
    if swing.rights is not None:
        base = low
        if swing.rights.base is not None:
            base = by_period(swing.rights.base, delivery, "swing.rights.base", average=in_power)
        _require_order(low, base, f"{key}.min", "swing.rights.base", delivery)
        _require_order(base, high, "swing.rights.base", f"{key}.max", delivery)
        by_day = swing.rights.per == "day" and delivery.period != "day"
        parts += (_rights_to_days if by_day else _rights)(swing.rights, take, base * span, delivery)
    exposure = discount if swing.side == "call" else -discount
    rules = Rules(setting.timeline, exposure, (take,)).adding(*parts)
    if (terms := swing.take_or_pay) is None:
        return rules
    return with_take_or_pay(rules, terms, Years.of(terms, swing.strike, rules, setting))


def _ramp(ramp: "Ramp", take: Flow, span: Floats) -> Iterator[Part]:
    """The stock is the last level. `span` is a period's volume per unit of level."""
    key, lines = "swing.ramp", np.empty((len(span), 1, 2, 2))
    lines[:, 0, :, 0], lines[:, 0, :, 1] = np.outer(span, [-ramp.max, ramp.max]), span[:, None]
    if ramp.start is None:
        lines[0, 0, :, 0] = -np.inf, np.inf
    yield Stock.unlimited(key, {take.key: 1 / span}, np.zeros(len(span)), ramp.start or 0.0)
    yield Rate(key, take.key, {key: 1.0}, np.array([[-np.inf, np.inf]]), lines)


def _rights(rights: "Rights", take: Flow, base: Floats, delivery: Delivery) -> Iterator[Part]:
    """A move of kind k uses k rights, which unlock that share of the way to the limits."""
    key, most = "swing.rights", by_period(rights.per_period, delivery, "swing.rights.per_period")
    if (wrong := (most < 0) | (most != np.round(most))).any():
        raise InputError(
            f"swing.rights.per_period is {number(most[wrong.argmax()])} on "
            f"{delivery.label(int(wrong.argmax()))}. Give a whole number, zero or more."
        )
    used = np.arange(min(most.max(), max(rights.max, 1)) + 1)
    shares, allowed = used / np.maximum(most, 1)[:, None], used <= most[:, None]
    low, high = (base[:, None] + shares * (end - base)[:, None] for end in (take.low, take.high))
    moves = np.column_stack([0 * used, 0 * used, used]).astype(np.int64)
    low, high = np.where(allowed, low, 1.0), np.where(allowed, high, 0.0)
    yield (modes := Modes(key, take.key, moves, low, high, np.zeros(low.shape), (key,)))
    yield Stock.of_moves(key, modes, used, rights.max)


def _rights_to_days(
    rights: "Rights", take: Flow, base: Floats, delivery: Delivery
) -> Iterator[Part]:
    """A day uses its right in its first period that leaves the base. The mode says if it has."""
    key, last = "swing.rights", np.diff(delivery.day_of, append=-1) != 0
    unused, used = 0, 1
    # By kind of move: keep to the base; use a right; go on with it; and those two as a day ends.
    ends = [(unused, unused), (unused, used), (used, used), (unused, unused), (used, unused)]
    allowed = np.column_stack([np.ones_like(last), ~last, ~last, last, last])
    low, high = (
        np.where(allowed, np.column_stack([base, *[end] * 4]), barred)
        for end, barred in ((take.low, 1.0), (take.high, 0.0))
    )
    moves = np.column_stack([ends, np.arange(len(ends))])
    yield (modes := Modes(key, take.key, moves, low, high, np.zeros(low.shape), (key, key)))
    yield Stock.of_moves(key, modes, np.array([0.0, 1, 0, 1, 0]), rights.max)


def _require_order(low: Floats, high: Floats, lower: str, upper: str, delivery: Delivery) -> None:
    if (low > high).any():
        period = int(np.argmax(low > high))
        raise InputError(
            f"{lower} {number(low[period])} is above {upper} {number(high[period])} on "
            f"{delivery.label(period)}. Swap or correct them."
        )
