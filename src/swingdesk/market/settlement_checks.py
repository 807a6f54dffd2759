"""Faults of a settlement history that would pass for a calm market, or for a wild one."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Dates, Flags, Floats
from swingdesk.base.errors import InputError, number, warn
from swingdesk.files.notes import counted
from swingdesk.market.quotes import some_of
from swingdesk.market.settlements import Settlements

_MUCH = 0.1  # the share of stale or missing prices from which a note becomes a warning
_LEAP = 5  # a misplaced decimal mark is a factor of ten, less what the market has moved
_LONG_GAP = 4  # weekdays without a row: more than any run of holidays


def checked(known: Settlements, valuation_date: dt.date) -> Settlements:
    """With interpolated days marked as stale, and notes on all that is stale or missing.

    `known` ends at the valuation date, so no later row has a say.
    """
    if known.by_position:
        _check_rolls(known)
    _warn_of_leaps(known)
    priced = ~np.isnan(known.prices)
    interpolated = _interpolated(known.prices)
    stale = known.stale | (interpolated[:, None] & priced)
    # Where no expiry was given, a contract may well have expired in the week before its delivery.
    eves = np.array([product.start for product in known.products], "datetime64[D]") - 1
    traded_until = np.where(known.expiries == eves, eves - 7, known.expiries)
    alive = np.maximum.accumulate(priced) & (known.days[:, None] <= traded_until)
    missing = alive & ~priced
    copied = (stale == priced).all(axis=1) & ~interpolated
    total, notes = int((priced | missing).sum()), []
    if stale.any():
        notes.append(
            f"Of {total:,} settlements, {stale.sum():,} repeat the one before or were filled in, "
            "and are not taken as new prices."
        )
    if copied.any():
        notes.append(f"No price is new on {_listed(known.days[copied])}.")
    if interpolated.any():
        notes.append(f"Prices look interpolated on {_listed(known.days[interpolated])}.")
    if missing.any():
        notes.append(
            f"Missing or zero: {counted(int(missing.sum()), 'settlement')}, on "
            f"{_listed(known.days[missing.any(axis=1)])}."
        )
    gaps = np.flatnonzero(np.busday_count(known.days[:-1] + 1, known.days[1:]) > _LONG_GAP)
    if gaps.size:
        spans = [f"{known.days[at]} and {known.days[at + 1]}" for at in gaps]
        notes.append(f"There are no settlements between {some_of(spans, 3)}.")
    if (share := (stale.sum() + missing.sum()) / total) > _MUCH:
        warn(
            f"market.quote_history: {share:.0%} of the settlements up to {valuation_date} are "
            "stale, filled in or missing. Fits leave them out; check the export."
        )
    return replace(known, stale=stale, notes=(*known.notes, *notes))


def _listed(days: Dates) -> str:
    return f"{counted(len(days), 'day')}: {some_of([str(day) for day in days], 3)}"


def _warn_of_leaps(known: Settlements) -> None:
    """One misplaced decimal mark would outweigh years of real returns."""
    size = np.abs(known.prices)
    before = pd.DataFrame(size).ffill().shift().to_numpy()
    leaps = np.argwhere((size > _LEAP * before) | (before > _LEAP * size))
    if len(leaps):
        row, at = leaps[0]
        warn(
            f"market.quote_history: {known.products[at]} goes from {number(before[row, at])} to "
            f"{number(size[row, at])} on {known.days[row]}, the first of "
            f"{counted(len(leaps), 'such leap')}. Check the decimal mark and the unit."
        )


def _interpolated(prices: Floats) -> Flags:
    """The days on which every price lies halfway between its neighbours, to the last digit."""
    found = np.zeros(len(prices), dtype=np.bool_)
    before, after = prices[1:-1] - prices[:-2], prices[2:] - prices[1:-1]
    given = prices[~np.isnan(prices)]
    digits = next((n for n in range(9) if np.allclose(given, given.round(n), 0, 1e-11)), 9)
    tick = 1.01 * 10.0**-digits
    curved = np.abs(after - before) > 2 * tick
    # Moves of a few ticks are often equal by chance, and so are those of one or two contracts.
    moved = (np.abs(before) > 10 * tick) & (np.abs(after) > 10 * tick)
    found[1:-1] = ~curved.any(axis=1) & (moved.sum(axis=1) >= 3)
    return found


def _check_rolls(known: Settlements) -> None:
    """A roll on the wrong day shows as a curve that matches yesterday's one month along."""
    months = [
        at
        for at, product in enumerate(known.products)
        if 27 <= (product.end - product.start).days <= 30
        and product.profile == known.products[0].profile
    ]
    # The steps from month to month are the curve's shape, which a day's news changes little.
    steps = np.diff(known.prices[:, months], axis=1)
    before, after = steps[:-1], steps[1:]
    misrolled = np.zeros(len(after), dtype=np.bool_)
    for earlier, later in ((slice(1, None), slice(-1)), (slice(-1), slice(1, None))):
        along = np.abs(after[:, later] - before[:, earlier])
        level = np.abs(after[:, later] - before[:, later])
        both = ~np.isnan(along + level)
        closer = 4 * np.sum(along, axis=1, where=both) < np.sum(level, axis=1, where=both)
        misrolled |= closer & (both.sum(axis=1) >= 3)
    if not misrolled.any():
        return
    days = known.days[1:][misrolled]
    message = (
        f"market.quote_history: the positions seem to roll on other days than their contracts are "
        f"taken to expire, going by the curve's shape on {_listed(days)}. Give `expiries`, with "
        "the last day on which each contract is the first position."
    )
    rolls = len(np.unique(known.days.astype("datetime64[M]")))
    if len(days) >= max(3, rolls / 4):
        raise InputError(message)
    warn(message)
