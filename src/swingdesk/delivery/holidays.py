"""Public holidays: the NERC calendar, or that of a country or one of its subdivisions."""

import datetime as dt
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from swingdesk.base.arrays import Dates, Flags, Ints
from swingdesk.base.errors import InputError, suggest
from swingdesk.delivery.zones import country_of

NERC = "NERC"
NO_HOLIDAYS = "none"
LONGEST_GAP = 5  # days without a published price: a weekend with holidays around it
# All of Britain shares too few holidays: not Easter Monday, nor the one in August.
_USUAL = {"US": NERC, "GB": "GB-ENG"}


def weekday(dates: Dates) -> Ints:
    """0 for Monday to 6 for Sunday."""
    return (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7  # 1970 began on a Thursday


def is_holiday(dates: Dates, calendar: str | None) -> Flags:
    """Which dates are holidays under "NERC", a country ("DE") or a subdivision ("DE-BY").

    With None or "none", no date is.
    """
    days = np.asarray(dates).astype("datetime64[D]")
    if calendar is None or calendar == NO_HOLIDAYS or not days.size:
        return np.zeros(days.shape, dtype=np.bool_)
    first, last = days.min().item().year, days.max().item().year
    listed = [day for year in range(first, last + 1) for day in _holidays(calendar, year)]
    return np.isin(days.astype(np.int64), np.array(listed, "datetime64[D]").astype(np.int64))


def known_calendar(name: str) -> str:
    """`name` in its usual spelling, once it has proved to be a calendar."""
    if name.lower() == NO_HOLIDAYS:
        return NO_HOLIDAYS
    _holidays(name.upper(), 2025)
    return name.upper()


Calendar = Annotated[str, AfterValidator(known_calendar)]


def usual_calendar(timezone: str) -> str:
    """The holidays of a zone's country (NERC in the US, England's in Britain), or else "none"."""
    country = country_of(timezone) or NO_HOLIDAYS
    try:
        return _USUAL.get(country) or known_calendar(country)
    except InputError:
        return NO_HOLIDAYS


@cache
def _holidays(calendar: str, year: int) -> tuple[dt.date, ...]:
    if calendar == NERC:
        return _nerc(year)
    import holidays

    country, _, subdivision = calendar.partition("-")
    remedy = 'Use a country code ("DE"), one with a subdivision ("DE-BY"), "NERC" or "none".'
    try:
        # The package looks the code up among all its names, so only codes may reach it.
        if not (country.isalpha() and country.isupper() and len(country) in (2, 3)):
            raise NotImplementedError
        known = holidays.country_holidays(country).subdivisions
        if subdivision and subdivision not in known:
            remedy = suggest(calendar, [country, *(f"{country}-{part}" for part in known)])
            raise NotImplementedError
        listed = holidays.country_holidays(country, subdivision or None, years=year)
    except NotImplementedError:
        raise InputError(f"unknown holiday calendar '{calendar}'. {remedy}") from None
    return tuple(listed)


def _nerc(year: int) -> tuple[dt.date, ...]:
    """A holiday on a Sunday is kept on the Monday; one on a Saturday is not moved."""

    def first(day_of_week: int, month: int, earliest: int) -> dt.date:
        start = dt.date(year, month, earliest)
        return start + dt.timedelta((day_of_week - start.weekday()) % 7)

    fixed = (dt.date(year, 1, 1), dt.date(year, 7, 4), dt.date(year, 12, 25))
    memorial_day, labor_day, thanksgiving = first(0, 5, 25), first(0, 9, 1), first(3, 11, 22)
    kept = (day + dt.timedelta(day.weekday() == 6) for day in fixed)
    return (*kept, memorial_day, labor_day, thanksgiving)
