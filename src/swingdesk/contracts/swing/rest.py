"""What is left of a swing in delivery, as terms of its own."""

from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.past import EXPORT_ROUNDING, Breaches, Past, outside
from swingdesk.contracts.swing.entitlement import Entitlement, Window, entitlement
from swingdesk.contracts.swing.terms import Swing, Total
from swingdesk.delivery.timeline import Timeline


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
        breaches = [(at, what) for _, what in outside(f"swing.{key}", "the sum so far", *sums)]
    else:
        given = slice(len(past.volumes))
        breaches = outside(
            f"swing.{key}", "the volume", past.volumes, terms.low[given], terms.high[given]
        )

    if swing.ramp is not None and past.periods:
        levels = past.table("swing.ramp") / span[given]
        before = np.append(levels[0] if swing.ramp.start is None else swing.ramp.start, levels[:-1])
        breaches += outside(
            "swing.ramp", "the level", levels, before - terms.ramp, before + terms.ramp
        )
        last = np.clip(levels, terms.low[given] / span[given], terms.high[given] / span[given])
        changes["ramp"] = swing.ramp.replace(start=last[past.periods - 1])
    if swing.rights is not None and given.stop:
        used = _rights_used(terms, past.whole_days("swing.rights"), breaches)
        changes["rights"] = swing.rights.replace(max=max(swing.rights.max - used, 0))
    names = [name for name in ("monthly", "quarterly", "total") if getattr(swing, name)]
    for name, tier in zip(names, terms.tiers, strict=True):
        changes[name] = _rest_of_tier(name, getattr(swing, name), tier, terms.low, past, breaches)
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


def _rights_used(terms: Entitlement, volumes: Floats, breaches: Breaches) -> int:
    assert terms.rights is not None
    given, most = slice(len(volumes)), terms.rights.count
    base, each = terms.rights.base[given], terms.rights.per_period[given]
    reach = np.where(volumes > base, terms.high[given], terms.low[given]) - base
    share = np.divide(volumes - base, reach, out=np.zeros_like(base), where=reach != 0)
    for at in np.flatnonzero((share > EXPORT_ROUNDING) & (each == 0)).tolist():
        breaches.append((at, f"the volume is {number(volumes[at])}, but no right applies then"))
    used = np.ceil((np.minimum(share, 1) - EXPORT_ROUNDING) * each).clip(0).cumsum()
    if used[-1] > most:
        at = int(np.argmax(used > most))
        breaches.append((at, f"{used[at]:.0f} rights are used, but swing.rights.max is {most}"))
    return int(used[-1])


def _rest_of_tier(
    name: str,
    total: Total,
    tier: tuple[Window, ...],
    floor: Floats,
    past: Past,
    breaches: Breaches,
) -> Total:
    left: dict[str, dict[np.datetime64, float]] = {"min": {}, "max": {}}
    for window in tier:
        first, stop = window.periods.start, min(window.periods.stop, past.periods)
        taken, is_open = 0.0, window.periods.stop > past.periods
        low, high = window.firm_range
        # Through negative volumes, an open window can come back under its maximum.
        back = -float(np.minimum(floor[max(first, past.periods) : window.periods.stop], 0).sum())
        if first < stop and (past.volumes is not None or is_open):
            sums = np.array([past.total])
            if past.volumes is not None or first:
                sums = past.table(f"swing.{name}")[first:stop].cumsum()
            taken, over = float(sums[-1]), sums > high + back + EXPORT_ROUNDING * abs(high)
            if over[-1]:
                what = f"passes its max of {number(high)}, to {number(taken)}"
                breaches.append((stop - len(sums) + int(over.argmax()), f"{window.name} {what}"))
            elif not is_open and taken < low - EXPORT_ROUNDING * abs(low):
                what = f"ends at {number(taken)}, under its min of {number(low)}"
                breaches.append((stop - 1, f"{window.name} {what}"))
        if is_open:
            day, most = past.delivery.dates[max(first, past.periods)], window.high - taken
            left["max"][day] = max(most, -back) + 0.0 if taken and high < np.inf else most
            left["min"][day] = window.low - taken
    given = [side for side in left if getattr(total, side) is not None]
    if name == "total":
        return total.replace(**{side: next(iter(left[side].values())) for side in given})
    return total.replace(**{side: pd.Series(left[side]) for side in given})
