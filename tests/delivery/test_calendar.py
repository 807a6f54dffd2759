import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingdesk import Delivery, InputError

ZONES = ["Europe/Berlin", "Europe/London", "America/Chicago", "Asia/Kolkata", "UTC"]


def berlin(start, end, period="hour", **more):
    return Delivery(start=start, end=end, period=period, timezone="Europe/Berlin", **more)


@pytest.mark.parametrize(("day", "hours"), [("2027-03-28", 23), ("2027-10-31", 25)])
def test_a_clock_change_makes_a_short_or_a_long_day(day, hours):
    assert berlin(day, day).periods == hours
    assert berlin(day, day, "15min").periods == 4 * hours
    assert berlin(day, day, "day").hours.tolist() == [hours]


def test_the_short_gas_day_is_the_saturday():
    gas = berlin("2027-03-27", "2027-03-28", "day", day_starts="06:00")
    assert gas.hours.tolist() == [23, 24]
    assert gas.starts[1] == pd.Timestamp("2027-03-28 04:00Z")


def test_the_hours_after_midnight_belong_to_the_previous_gas_day():
    gas = berlin("2027-01-31", "2027-02-01", day_starts="06:00")
    assert gas.label(23) == "2027-02-01 05:00+01:00"
    assert gas.dates[23:25].astype(str).tolist() == ["2027-01-31", "2027-02-01"]


def test_a_day_whose_midnight_is_skipped_starts_at_one():
    chile = Delivery(
        start="2025-09-06", end="2025-09-07", period="hour", timezone="America/Santiago"
    )
    assert np.diff(chile.day_offsets).tolist() == [24, 23]
    assert chile.label(24) == "2025-09-07 01:00-03:00"


@given(
    st.dates(dt.date(1990, 1, 1), dt.date(2035, 1, 1)),
    st.integers(0, 250),
    st.sampled_from([("15min", "15min"), ("hour", "h")]),
    st.sampled_from(ZONES),
    st.sampled_from([0, 6]),
)
def test_periods_are_those_of_a_pandas_range(start, days, period, zone, opening):
    end = start + dt.timedelta(days)
    delivery = Delivery(
        start=start, end=end, period=period[0], timezone=zone, day_starts=dt.time(opening)
    )
    first, last = (
        pd.Timestamp(f"{day} {opening}:00", tz=zone) for day in (start, end + dt.timedelta(1))
    )
    expected = pd.date_range(first, last, freq=period[1], inclusive="left")
    assert (delivery.starts == expected).all()
    assert delivery.hours.sum() == (last - first) / pd.Timedelta("1h")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": "2026-12-31"}, "end 2026-12-31 is before start 2027-01-01"),
        ({"timezone": "Europe/Berln"}, "Did you mean 'Europe/Berlin'"),
        ({"day_starts": 6}, '"06:00"'),
        ({"end": "2099-01-01", "period": "15min"}, "above the limit"),
    ],
)
def test_an_impossible_calendar_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        berlin("2027-01-01", "2027-01-31").replace(**changes)


def test_the_start_of_the_day_needs_no_leading_zero():
    assert berlin("2027-01-01", "2027-01-01", day_starts="6:00").day_starts == dt.time(6)
    with pytest.raises(InputError, match='such as "06:00"'):
        berlin("2027-01-01", "2027-01-01", day_starts="6 am")
