"""Load profiles: which hours are peak, in each market's own definition."""

import datetime as dt
import zoneinfo
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.holidays import NERC, country_of, is_holiday, weekday

Profile = Literal["base", "peak", "off-peak"]
Peak = Literal["european", "5x16", "6x16"]


@dataclass(frozen=True)
class _Window:
    opens: int
    closes: int
    clock: str
    """Exchanges fix the hours on one clock, so London's peak is 07:00 to 19:00 local time."""
    days: int = 5
    holidays: str | None = None


def usual_peak(timezone: str) -> Peak:
    """The peak that is traded in a time zone."""
    if timezone.startswith("Europe/") or timezone in ("CET", "MET", "EET", "WET"):
        return "european"
    if country_of(timezone) in ("US", "CA") and -8 <= _winter_offset(timezone) <= -5:
        return "6x16" if _is_western(timezone) else "5x16"
    raise InputError(
        f"the time zone {timezone} does not tell which hours are peak. Set market.peak to "
        '"european", "5x16" or "6x16".'
    )


def describe_peak(peak: Peak, timezone: str) -> str:
    window = _window(peak, timezone)
    return (
        f"{window.opens:02}:00 to {window.closes:02}:00 {window.clock} time, Monday to "
        f"{'Friday' if window.days == 5 else 'Saturday'}, "
        f"{'except NERC holidays' if window.holidays else 'holidays included'}"
    )


def profile_hours(delivery: Delivery, profile: Profile, peak: Peak | None = None) -> Floats:
    """The hours of each period that a profile delivers in: 12 of a European weekday's 24.

    `peak` defaults to the one that is usual in the delivery's time zone.
    """
    if profile == "base":
        return delivery.hours
    window = _window(peak or usual_peak(delivery.timezone), delivery.timezone)
    days = np.arange(delivery.days[0] - 1, delivery.days[-1] + 2)  # a gas day reaches the next date
    days = days[(weekday(days) < window.days) & ~is_holiday(days, window.holidays)]
    hours = np.zeros(delivery.periods)
    if days.size:
        on_clock = days[:, None] + np.array([window.opens, window.closes], dtype="timedelta64[h]")
        instants = pd.DatetimeIndex(on_clock.ravel()).tz_localize(window.clock).as_unit("s")
        switches = instants.tz_convert(None).to_numpy().astype(np.int64)
        # Peak seconds so far rise between each opening and closing, and stay level in between.
        so_far = (np.arange(len(switches)) + 1) // 2 * (window.closes - window.opens) * 3600
        hours = np.diff(np.interp(delivery.edges, switches, so_far)) / 3600
    return hours if profile == "peak" else delivery.hours - hours


def _window(peak: Peak, timezone: str) -> _Window:
    if peak == "european":
        window = _Window(8, 20, "Europe/Berlin")
    elif peak == "6x16" or _is_western(timezone):
        window = _Window(6, 22, "America/Los_Angeles", 6 if peak == "6x16" else 5, NERC)
    else:  # also ERCOT's 06:00 to 22:00 Central time
        window = _Window(7, 23, "America/New_York", 5, NERC)
    offset = _winter_offset(timezone)
    if offset and abs(offset - _winter_offset(window.clock)) > 2:  # any market can be kept in UTC
        raise InputError(
            f'the "{peak}" peak is set in {window.clock} time, far from {timezone}. Correct '
            "market.peak or delivery.timezone, or give the prices as market.curve."
        )
    return window


def _is_western(timezone: str) -> bool:
    return _winter_offset(timezone) <= -7


def _winter_offset(timezone: str) -> float:
    """Hours ahead of UTC in January."""
    offset = zoneinfo.ZoneInfo(timezone).utcoffset(dt.datetime(2025, 1, 15))
    return (offset or dt.timedelta()).total_seconds() / 3600
