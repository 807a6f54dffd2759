"""Limits on sums of volumes: by day, week, month, quarter or contract year, or between dates."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.rules import FIRM, Stock, Window
from swingdesk.contracts.windows import Every, by_window, split
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.profiles import profile_hours

if TYPE_CHECKING:
    from swingdesk.contracts.swing.terms import Swing, Total

RECURRING: dict[str, Every] = {
    "daily": "day",
    "weekly": "week",
    "monthly": "month",
    "quarterly": "quarter",
    "annual": "year",
}


def totals(swing: "Swing", flow: str, setting: Setting, discount: Floats) -> Iterator[Stock]:
    """A stock for each such clause, the shortest windows first."""
    delivery, ones = setting.delivery, np.ones(setting.delivery.periods)
    whole = slice(0, delivery.periods)
    for key, every in (*RECURRING.items(), ("total", None)):
        if (total := getattr(swing, key)) is not None:
            windows = _windows(f"swing.{key}", total, every, whole, delivery, discount)
            yield Stock.over_windows(f"swing.{key}", {flow: ones}, windows, len(ones))
    for count, limit in enumerate(swing.limits, start=1):
        key, start, end = (
            f"swing.limits[{count}]",
            limit.start or delivery.start,
            limit.end or delivery.end,
        )
        if not delivery.start <= start <= end <= delivery.end:
            raise InputError(
                f"{key}: {start} to {end} does not lie within the delivery, {delivery.start} to "
                f"{delivery.end}. Correct its start or its end."
            )
        days = [(start - delivery.start).days, (end - delivery.start).days + 1]
        periods, shares = slice(*delivery.day_offsets[days].tolist()), ones
        if limit.profile != "base":
            shares = profile_hours(delivery, limit.profile, setting.peak) / delivery.hours
        windows = _windows(key, limit, limit.every, periods, delivery, discount)
        yield Stock.over_windows(key, {flow: shares}, windows, len(ones))


def _windows(
    key: str,
    total: "Total",
    every: Every | None,
    periods: slice,
    delivery: Delivery,
    discount: Floats,
) -> list[Window]:
    dates = delivery.dates[periods]
    firsts, names = [0], [key]
    if every is not None:
        one_limit = float in (type(total.min), type(total.max))
        numbers, firsts, labels = split(key, one_limit, every, dates, delivery)
        names = [f"{key} for {label}" for label in labels]
    limits = []
    for side, absent in (("min", -np.inf), ("max", np.inf)):
        given = getattr(total, side)
        if isinstance(given, pd.Series) and every is not None:
            limits.append(by_window(given, f"{key}.{side}", every, numbers, labels, delivery))
        else:
            limits.append([absent if given is None else given] * len(names))
    windows = []
    for name, first, stop, low, high in zip(
        names, firsts, [*firsts[1:], len(dates)], *limits, strict=True
    ):
        if low > high:
            raise InputError(f"{name}: min {number(low)} is above max {number(high)}. Correct one.")
        own = slice(periods.start + first, periods.start + stop)
        below, above = (
            FIRM if penalty is None else penalty * float(discount[own.stop - 1])
            for penalty in (total.penalty_below, total.penalty_above)
        )
        windows.append(Window(name, own, low, high, below, above))
    return windows
