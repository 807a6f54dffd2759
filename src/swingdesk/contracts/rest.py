"""What is left of a contract in delivery, as terms of its own.

The volumes taken so far are checked against the contract and then taken off its limits.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.plant.record import record
from swingdesk.contracts.plant.terms import Plant
from swingdesk.contracts.storage.facility import Facility, facility
from swingdesk.contracts.storage.terms import Band, Storage
from swingdesk.contracts.swing.entitlement import Entitlement, Window, entitlement
from swingdesk.contracts.swing.terms import Swing, Total
from swingdesk.delivery.alignment import TimeSeries, by_period, epoch_seconds, is_daily, with_zone
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import Timeline

_ROUNDING = 1e-6  # of a limit: exports keep about six digits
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

    def notice_notes(self, notice: int, today: dt.date) -> tuple[str, ...]:
        """About periods whose notice fell before `today`, but whose volumes were not given."""
        gone = (today - self.delivery.start).days
        given = self.periods if self.volumes is None else len(self.volumes)
        due = min(int(self.delivery.day_offsets[max(gone, 0)]) + notice, self.delivery.periods)
        if gone < 0 or due <= given:
            return ()
        return (
            f"With a notice of {notice}, the volumes up to {self.delivery.label(due - 1)} were due "
            "before the valuation date. They are not in `taken`, so they count as still free, "
            "which overstates the value. Give `taken` as a table that includes them.",
        )

    def table(self, clause: str) -> Floats:
        """The volumes by period, for a clause that one sum cannot serve."""
        if self.volumes is None:
            raise InputError(
                f"taken: is one number, but {clause} depends on when it was taken. Give a table of "
                "times and volumes."
            )
        return self.volumes

    def whole_days(self, contract: str) -> Floats:
        volumes = self.table(contract)
        if len(volumes) > self.periods:
            raise InputError(
                f"taken: stops at {self.delivery.label(len(volumes) - 1)}, but {contract} needs "
                "whole days. Complete that day, or leave it out."
            )
        return volumes

    def refuse(self, breaches: list[tuple[int, str]]) -> None:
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
    span = delivery.replace(end=delivery.dates[count - 1])
    if count < span.periods:  # fill the open day, so that only real gaps are reported
        zoned = taken.set_axis(with_zone(pd.DatetimeIndex(taken.index), span, "taken"))
        taken = pd.concat([zoned.tz_convert(span.timezone), pd.Series(0.0, span.starts[count:])])
    rows = by_period(
        pd.Series(np.arange(len(taken), dtype=float), taken.index), span, "taken", average=False
    )
    if len(np.unique(rows)) < len(rows):
        raise InputError("taken: has rows that span several periods. Give one for each period.")
    return by_period(taken, span, "taken", average=False)[:count]


def _outside(
    key: str, what: str, amounts: Floats, low: Floats, high: Floats
) -> list[tuple[int, str]]:
    slack = _ROUNDING * max(np.abs(low).max(initial=0), np.abs(high).max(initial=0))
    wrong: Flags = (amounts < low - slack) | (amounts > high + slack)
    return [
        (
            at,
            f"{what} is {number(amounts[at])}, but {key} allows "
            f"{number(low[at])} to {number(high[at])}",
        )
        for at in np.flatnonzero(wrong).tolist()
    ]


def rest_of_swing(swing: Swing, past: Past) -> Swing:
    if swing.window_days is not None:
        raise InputError(
            "swing.window_days: cannot be valued in delivery. Start the delivery with the next "
            "window, and take the volume so far off the totals."
        )
    whole = Timeline.of(past.delivery, past.delivery.start)
    terms, changes = entitlement(swing.replace(strike=0.0), whole, 0.0), dict[str, Any]()
    key, limits = ("power", swing.power) if swing.power else ("volume", swing.volume)
    span = past.delivery.hours if swing.power else np.ones(past.delivery.periods)
    if past.volumes is None:
        given, at = slice(past.periods), max(past.periods - 1, 0)
        sums = (
            np.array([x]) for x in (past.total, terms.low[given].sum(), terms.high[given].sum())
        )
        breaches = [(at, what) for _, what in _outside(f"swing.{key}", "the sum so far", *sums)]
    else:
        given = slice(len(past.volumes))
        breaches = _outside(
            f"swing.{key}", "the volume", past.volumes, terms.low[given], terms.high[given]
        )

    if swing.ramp is not None and past.periods:
        levels = past.table("swing.ramp") / span[given]
        before = np.append(levels[0] if swing.ramp.start is None else swing.ramp.start, levels[:-1])
        breaches += _outside(
            "swing.ramp", "the level", levels, before - terms.ramp, before + terms.ramp
        )
        last = np.clip(levels, terms.low[given] / span[given], terms.high[given] / span[given])
        changes["ramp"] = swing.ramp.replace(start=last[past.periods - 1])
    if swing.rights is not None and given.stop:
        used = _rights_used(terms, past.whole_days("swing.rights"), breaches)
        changes["rights"] = swing.rights.replace(max=max(swing.rights.max - used, 0))
    names = [name for name in ("monthly", "quarterly", "total") if getattr(swing, name)]
    for name, tier in zip(names, terms.tiers, strict=True):
        changes[name] = _rest_of_tier(name, getattr(swing, name), tier, past, breaches)
    past.refuse(breaches)

    if past.volumes is not None and given.stop > past.periods:  # fixed already, under notice
        assert limits is not None
        sides = np.array([terms.low, terms.high])
        sides[:, given] = np.clip(past.volumes, *sides[:, given])
        least, most = (pd.Series(side / span, past.delivery.index) for side in sides)
        changes[key] = limits.replace(min=least, max=most)
    if swing.index is not None and swing.index.formula and swing.index.reset is None:
        held, start = int(swing.index.formula.split("-")[2]), past.delivery.start
        if not (12 % held or (start.month - 1) % held):  # otherwise the index asks for it
            changes["index"] = swing.index.replace(reset=start.replace(day=1))
    return swing.replace(**changes)


def _rights_used(terms: Entitlement, volumes: Floats, breaches: list[tuple[int, str]]) -> int:
    assert terms.rights is not None
    given, most = slice(len(volumes)), terms.rights.count
    base, each = terms.rights.base[given], terms.rights.per_period[given]
    reach = np.where(volumes > base, terms.high[given], terms.low[given]) - base
    share = np.divide(volumes - base, reach, out=np.zeros_like(base), where=reach != 0)
    for at in np.flatnonzero((share > _ROUNDING) & (each == 0)).tolist():
        breaches.append((at, f"the volume is {number(volumes[at])}, but no right applies then"))
    used = np.ceil((np.minimum(share, 1) - _ROUNDING) * each).clip(0).cumsum()
    if used[-1] > most:
        at = int(np.argmax(used > most))
        breaches.append((at, f"{used[at]:.0f} rights are used, but swing.rights.max is {most}"))
    return int(used[-1])


def _rest_of_tier(
    name: str, total: Total, tier: tuple[Window, ...], past: Past, breaches: list[tuple[int, str]]
) -> Total:
    left: dict[str, dict[np.datetime64, float]] = {"min": {}, "max": {}}
    for window in tier:
        first, stop = window.periods.start, min(window.periods.stop, past.periods)
        taken, is_open = 0.0, window.periods.stop > past.periods
        if first < stop and (past.volumes is not None or is_open):
            whole = past.volumes is None and not first
            sums = (
                np.array([past.total])
                if whole
                else past.table(f"swing.{name}")[first:stop].cumsum()
            )
            taken, (low, high) = float(sums[-1]), window.firm_range
            # An open window can come back under its maximum only through negative volumes.
            if taken > high + _ROUNDING * abs(high):
                at = stop - len(sums) + int(np.argmax(sums > high + _ROUNDING * abs(high)))
                breaches.append(
                    (
                        at,
                        f"{window.name} passes its max of {number(high)}, to {number(taken)}",
                    )
                )
            elif not is_open and taken < low - _ROUNDING * abs(low):
                breaches.append(
                    (
                        stop - 1,
                        f"{window.name} ends at {number(taken)}, under its min of {number(low)}",
                    )
                )
        if is_open:
            day = past.delivery.dates[max(first, past.periods)]
            most = window.high - taken
            left["max"][day] = max(most, 0.0) if taken and window.firm_range[1] < np.inf else most
            left["min"][day] = window.low - taken
    given = [side for side in left if getattr(total, side) is not None]
    if name == "total":
        return total.replace(**{side: next(iter(left[side].values())) for side in given})
    return total.replace(**{side: pd.Series(left[side]) for side in given})


def rest_of_storage(storage: Storage, past: Past) -> Storage:
    """`taken` is the net volume sold: positive when withdrawing."""
    plan = facility(storage, Timeline.of(past.delivery, past.delivery.start), 0.0)
    given, slack = slice(past.periods), _ROUNDING * storage.capacity
    if not past.periods:
        return storage
    lossless = plan.kept == 1 and (plan.injection.traded == plan.withdrawal.traded).all()
    if past.volumes is None and lossless:
        levels = np.full(past.periods, storage.opening - past.total)
        checked = slice(past.periods - 1, past.periods)
        sums = (np.array([x]) for x in (past.total, *_most_moved(plan, given)))
        found = _outside("the storage's rate", "the net sale so far", *sums)
        breaches = [(checked.start, what) for _, what in found]
    else:
        volumes = past.whole_days("a storage with losses" if past.volumes is None else "a storage")
        changes, levels = plan.changes(volumes, given), np.empty(past.periods)
        reach, level, checked = np.empty((past.periods, 3)), storage.opening, given
        for period, change in enumerate(changes):
            # A rounded inventory can fall on either side of a ratchet's step.
            near = plan.reach(period, level + np.array([-slack, slack]))
            reach[period] = near[:, 0].min(), near[0, 1], near[:, 2].max()
            levels[period] = level = plan.kept * level + change
        wrong = (levels < reach[:, 0]) | (levels > reach[:, 2])
        breaches = [
            (at, f"the inventory moves by {number(changes[at])}, which is more than the rate")
            for at in np.flatnonzero(wrong).tolist()
        ]
    for at in range(*checked.indices(past.periods)):
        for sign, limit in ((1, plan.floor), (-1, plan.ceiling)):
            if sign * (limit.levels[at] - levels[at]) > slack:
                allowed = f"{limit.keys[at]} sets {number(limit.levels[at])}"
                breaches.append((at, f"the inventory is {number(levels[at])}, but {allowed}"))
    past.refuse(breaches)
    return storage.replace(
        opening=np.clip(levels[-1], plan.floor.levels[given][-1], plan.ceiling.levels[given][-1]),
        closing=storage.closing or Band(min=storage.opening, max=storage.opening),
        gates=tuple(gate for gate in storage.gates if gate.date >= past.rest.start),
    )


def _most_moved(plan: Facility, periods: slice) -> tuple[float, float]:
    """The net sales of injecting and of withdrawing throughout, each at its best ratchet."""
    into, out = (
        float(way.rate[periods].sum() * (way.shares[:, :1] + way.shares[:, 1:] * plan.pieces).max())
        for way in (plan.injection, plan.withdrawal)
    )
    return 0.0 - into, out


def rest_of_plant(plant: Plant, past: Past) -> Plant:
    if not past.periods and past.volumes is None:
        return plant
    done = record(plant, past.delivery, past.whole_days("a plant's running state"))
    if done.breach is not None:
        raise InputError(f"taken breaks the terms: {done.breach} Give the output in MWh by period.")
    changes: dict[str, Any] = {"initial": done.initial}
    if plant.energy is not None:
        limits = {
            side: max(limit - done.energy, 0) for side, limit in plant.energy if limit is not None
        }
        changes["energy"] = plant.energy.replace(**limits)
    if plant.starts is not None:
        changes["starts"] = plant.starts.replace(max=plant.starts.max - done.starts)
    return plant.replace(**changes)


RESTS: dict[str, Callable[[Any, Past], Any]] = {
    "swing": rest_of_swing,
    "storage": rest_of_storage,
    "plant": rest_of_plant,
}
