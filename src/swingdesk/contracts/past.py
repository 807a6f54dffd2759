"""The volumes that a contract in delivery has taken so far.

A replay checks them against the rules, and gives the state from which the rest goes on.
"""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.ranges import addition_ranges, flow_ranges, viable_levels
from swingdesk.contracts.replay import Breaches, level_breaches, replay
from swingdesk.contracts.rules import TARGET, Rules
from swingdesk.contracts.steps import between, opened
from swingdesk.delivery.alignment import TimeSeries, by_period, epoch_seconds, is_daily, with_zone
from swingdesk.delivery.calendar import Delivery

EXPORT_ROUNDING = 1e-6  # of a limit: exports keep about six digits
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Past:
    delivery: Delivery
    """The whole of it."""
    rest: Delivery
    periods: int
    """Before the rest."""
    total: float
    volumes: Floats | None
    """By period, if given as a table. Under notice they can reach into the rest's first day."""

    @classmethod
    def of(cls, taken: "float | TimeSeries", delivery: Delivery, today: dt.date) -> Self:
        days, volumes = max((today - delivery.start).days, 0), None
        if days >= len(delivery.days):
            raise InputError(
                f"valuation_date {today} is after delivery.end {delivery.end}, so nothing is left. "
                "To replay the delivery, date the deal before it and use backtest."
            )
        if isinstance(taken, pd.Series):
            count = max(_covered(taken, delivery), int(delivery.day_offsets[days]))
            volumes, days = (
                _table(taken, delivery, count),
                int(np.sum(delivery.day_offsets[1:] <= count)),
            )
            if count == delivery.periods:
                raise InputError("taken covers the whole delivery, so nothing is left to decide.")
        elif taken and not days:
            raise InputError(
                f"taken is {number(taken)}, but no day was delivered before the valuation date "
                f"{today}. Correct one of them, or give the volumes as a table."
            )
        periods, rest = int(delivery.day_offsets[days]), delivery.replace(start=delivery.days[days])
        total = float(np.sum(taken) if volumes is None else volumes[:periods].sum())
        return cls(delivery, rest, periods, total, volumes)

    def note(self) -> str:
        return (
            f"The figures are for the rest of the delivery, from {self.rest.start}, after "
            f"{number(self.total)} taken. They hold no cash from earlier days, paid or not."
        )

    def notice_notes(self, due: int, today: dt.date) -> tuple[str, ...]:
        """About the first `due` periods, whose notice fell before `today`, if not given."""
        given = self.periods if self.volumes is None else len(self.volumes)
        if today < self.delivery.start or due <= given:
            return ()
        return (
            f"Under the notice, the volumes up to {self.delivery.label(due - 1)} were due "
            "before the valuation date. They are not in `taken`, so they count as still free, "
            "which overstates the value. Give `taken` as a table that includes them.",
        )

    def rest_of(self, rules: Rules) -> Rules:
        """What the volumes so far leave of rules for the whole delivery."""
        done = int(rules.periods.searchsorted(self.periods))
        levels = {stock.key: stock.opening for stock in rules.stocks}
        modes = {each.key: each.opening for each in rules.modes}
        if self.volumes is not None:
            record = replay(rules, self.volumes, EXPORT_ROUNDING)
            self._refuse(record.breaches())
            if done:
                levels = {s.key: record.levels(s)[0, done - 1] for s in rules.stocks}
                modes = {
                    m.key: m.moves[record.moves[m.key][0, done - 1], TARGET] for m in rules.modes
                }
            rules = _fixed(rules, record.flows[:, 0])
        elif done:
            levels |= self._levels_from_sum(rules, done)
        ranges = flow_ranges(rules)
        for stock in rules.stocks if done else ():
            # What an export has rounded must not put the rest out of reach.
            added = addition_ranges(rules, stock, ranges)
            least, most = viable_levels(stock, added)[:, done - 1]
            if not stock.kept[done - 1]:
                least, most = max(least, added[0, done - 1]), min(most, added[1, done - 1])
            levels[stock.key] = float(min(max(levels[stock.key], least), most))
        return opened(between(rules, self.periods, len(rules.exposure)), levels, modes)

    def _levels_from_sum(self, rules: Rules, done: int) -> dict[str, float]:
        """The levels of the stocks that go on, each of which must count every period alike."""
        ranges, levels, last = flow_ranges(rules), {}, np.array([done - 1])
        traded = np.array([flow.traded[:done] for flow in rules.flows])
        least, most = np.sort(ranges[:, :, :done] * traded, axis=0).sum(axis=(1, 2))
        if (
            not least - EXPORT_ROUNDING * abs(least)
            <= self.total
            <= most + EXPORT_ROUNDING * abs(most)
        ):
            allowed = f"{rules.flow.key} allows {number(least)} to {number(most)}"
            self._refuse(
                [(self.periods - 1, f"the sum so far is {number(self.total)}, but {allowed}")]
            )
        timed = [modes.key for modes in rules.modes]
        for stock in rules.stocks:
            if stock.kept[done] or any(stock.key in rate.stocks for rate in rules.rates):
                weights = np.array(
                    [stock.weights.get(f.key, 0 * f.low)[:done] for f in rules.flows]
                )
                shares = weights[traded != 0] / traded[traded != 0]
                summed = (stock.kept[1:done] == 1).all() and stock.inflow is None
                if np.ptp(shares) or not summed or weights[traded == 0].any():
                    timed.append(stock.key)
                levels[stock.key] = stock.kept[0] * stock.opening + shares[0] * self.total
        if timed:
            raise InputError(
                f"taken: is one number, but {timed[0]} depends on when it was taken. Give a table "
                "of times and volumes."
            )
        for stock in (stock for stock in rules.stocks if stock.key in levels):
            found = level_breaches(
                rules, stock, np.array([[levels[stock.key]]]), last, EXPORT_ROUNDING
            )
            self._refuse([(self.periods - 1, what) for _, what in found])
        return levels

    def _refuse(self, breaches: Breaches) -> None:
        """Report what breaks the contract, by date."""
        if breaches:
            lines = [f"\n  {self.delivery.label(at)}: {what}" for at, what in sorted(breaches)]
            more = f"\n  and {len(lines) - _LISTED:,} more" if len(lines) > _LISTED else ""
            raise InputError(
                f"taken breaks the contract:{''.join(lines[:_LISTED])}{more}\nCorrect the volumes, "
                "which are per period and not in MW, or the terms."
            )


def _covered(taken: TimeSeries, delivery: Delivery) -> int:
    """How many periods lie before the end of the table."""
    index = pd.DatetimeIndex(taken.index)
    if is_daily(taken):
        if delivery.period != "day":
            raise InputError(
                f"taken: has one row a day, but the period is {delivery.period}. Give each "
                "period's volume, or the sum as one number."
            )
        return int(np.searchsorted(delivery.days, np.datetime64(index[-1].date()), side="right"))
    last = with_zone(index[-1:], delivery, "taken")
    return int(np.searchsorted(delivery.edges[:-1], epoch_seconds(last)[0], side="right"))


def _table(taken: TimeSeries, delivery: Delivery, count: int) -> Floats:
    if not count:
        raise InputError(f"taken: has no row from delivery.start {delivery.start} on. Correct it.")
    span, ranges = delivery.replace(end=delivery.dates[count - 1]), taken.attrs.get("ranges")
    if count < span.periods:  # fill the open day, so that only real gaps are reported
        zoned = taken.set_axis(with_zone(pd.DatetimeIndex(taken.index), span, "taken"))
        taken = pd.concat([zoned.tz_convert(span.starts.tz), pd.Series(0.0, span.starts[count:])])
    rows = by_period(
        pd.Series(np.arange(len(taken), dtype=float), taken.index), span, "taken", average=False
    )
    if ranges or len(np.unique(rows)) < len(rows):
        raise InputError("taken: has rows that span several periods. Give one for each period.")
    return by_period(taken, span, "taken", average=False)[:count]


def _fixed(rules: Rules, given: Floats) -> Rules:
    """With the first steps held to amounts by flow and step, as notice has fixed them."""
    flows = []
    for flow, amounts in zip(rules.flows, given, strict=True):
        ends = np.array([flow.low, flow.high])
        ends[:, : len(amounts)] = np.clip(amounts, *ends[:, : len(amounts)])
        flows.append(replace(flow, low=ends[0], high=ends[1]))
    return replace(rules, flows=tuple(flows))
