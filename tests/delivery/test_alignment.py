import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swingdesk import Delivery, InputError
from swingdesk.base.terms import Terms
from swingdesk.delivery.alignment import by_period
from swingdesk.files.entry import Varying

BERLIN = "Europe/Berlin"


class Holder(Terms):
    curve: Varying


def days(start, end, period="hour", **more):
    return Delivery(start=start, end=end, period=period, **{"timezone": BERLIN} | more)


def counting(*pieces):
    """0, 1, 2, ... on the rows of each (first, end, step)."""
    parts = [pd.date_range(a, b, freq=step, tz=BERLIN, inclusive="left") for a, b, step in pieces]
    index = parts[0].append(parts[1:])
    return pd.Series(np.arange(len(index), dtype=float), index)


def laid(given, delivery, **options):
    return by_period(Holder(curve=given).curve, delivery, "curve", **options)


def test_a_date_covers_all_hours_of_its_day():
    daily = pd.Series([1.0, 2.0], pd.to_datetime(["2027-10-30", "2027-10-31"]))
    assert laid(daily, days("2027-10-30", "2027-10-31")).tolist() == [1] * 24 + [2] * 25
    gas = days("2027-10-30", "2027-10-31", day_starts="06:00")
    for series in (daily, daily.tz_localize(BERLIN), daily.shift(6, "h").tz_localize(BERLIN)):
        assert laid(series, gas).tolist() == [1] * 25 + [2] * 24


def test_first_days_of_months_cover_their_months_but_not_a_missing_one():
    monthly = pd.Series([1.0, 2.0, 4.0], pd.to_datetime(["2027-01-01", "2027-02-01", "2027-04-01"]))
    assert laid(monthly, days("2027-01-31", "2027-02-02", "day")).tolist() == [1, 2, 2]
    with pytest.raises(InputError, match="from 2027-03-01 to 2027-03-31"):
        laid(monthly, days("2027-01-01", "2027-04-30", "day"))


def test_shorter_rows_are_averaged_by_time_unless_they_are_volumes():
    series = counting(("2027-03-28", "2027-03-29", "h"))
    assert laid(series, days("2027-03-28", "2027-03-28", "day")).tolist() == [11]
    with pytest.raises(InputError, match="several rows within one"):
        laid(series, days("2027-03-28", "2027-03-28", "day"), average=False)


@pytest.mark.parametrize("zone", [BERLIN, "Europe/Helsinki", "UTC"])
@pytest.mark.parametrize("steps", [("h", "15min"), ("15min", "h"), ("30min", "5min")])
def test_the_resolution_can_change_either_way(zone, steps):
    series = counting(
        ("2027-09-28", "2027-10-01", steps[0]), ("2027-10-01", "2027-10-04", steps[1])
    )
    delivery = days("2027-09-29", "2027-10-02", "15min", timezone=zone)
    expected = series.resample("5min").ffill().resample("15min").mean()[delivery.starts]
    np.testing.assert_allclose(laid(series, delivery), expected)


def test_hours_can_be_followed_by_days():
    series = counting(("2027-10-28", "2027-10-29", "h"), ("2027-10-29", "2027-11-01", "D"))
    found = laid(series, days("2027-10-28", "2027-10-31"))
    assert found.tolist() == [*range(24), *[24] * 24, *[25] * 24, *[26] * 25]


@given(
    steps=st.sampled_from([("h", "h"), ("h", "15min"), ("15min", "h"), ("15min", "15min")]),
    period=st.sampled_from(["15min", "hour", "day"]),
    holes=st.lists(st.tuples(st.floats(0, 0.999), st.integers(1, 30)), min_size=1, max_size=3),
    blank=st.booleans(),
)
def test_no_missing_row_is_ever_filled(steps, period, holes, blank):
    series = counting(
        ("2027-10-29", "2027-10-31", steps[0]), ("2027-10-31", "2027-11-02", steps[1])
    )
    for where, length in holes:
        first = int(where * len(series))
        series.iloc[first : first + length] = np.nan
    with pytest.raises(InputError, match="has no value for"):
        laid(series if blank else series.dropna(), days("2027-10-29", "2027-11-01", period))


@pytest.mark.parametrize(
    ("step", "lost"),
    [
        ("h", np.r_[1:48:2]),  # every second hour
        ("h", np.r_[25:48]),  # all of the last day but its first hour
        ("15min", np.r_[1:4, 5:8]),  # two hours at the very start
        ("15min", [n for n in range(40, 80) if n % 4]),  # ten hours that look hourly
    ],
)
def test_regular_holes_do_not_pass_for_a_coarser_resolution(step, lost):
    series = counting(("2027-01-01", "2027-01-03", step))
    with pytest.raises(InputError, match="has no value for"):
        laid(series.drop(series.index[lost]), days("2027-01-01", "2027-01-02"))


def test_blank_rows_stay_gaps_even_when_the_rest_looks_complete():
    quarters = counting(("2027-01-01", "2027-01-02", "15min"))
    with pytest.raises(InputError, match="no value for 24 of the 24"):
        laid(quarters.where(quarters % 4 == 0), days("2027-01-01", "2027-01-01"))
    daily = pd.Series(1.0, pd.date_range("2027-01-01", "2027-02-01"))
    with pytest.raises(InputError, match="from 2027-01-02 to 2027-01-31"):
        laid(daily.where(daily.index.day == 1), days("2027-01-01", "2027-02-01", "day"))


def test_one_hour_of_each_day_does_not_cover_the_day():
    with pytest.raises(InputError, match="an hour at most"):
        laid(counting(("2027-01-01 12:00", "2027-01-09", "D")), days("2027-01-03", "2027-01-04"))


def test_blocks_with_stated_ends_cover_just_their_hours(tmp_path):
    rows = ["start,end,price", "2027-01-01T00:00Z,2027-01-01T08:00Z,1", "2027-01-01T08:00Z,{},2"]
    delivery = days("2027-01-01", "2027-01-01", timezone="UTC")
    (path := tmp_path / "blocks.csv").write_text("\n".join(rows).format("2027-01-02T00:00Z"))
    assert laid(path, delivery).tolist() == [1] * 8 + [2] * 16
    path.write_text("\n".join(rows).format("2027-01-01T23:00Z"))
    with pytest.raises(InputError, match=r"blocks\.csv.*: 2027-01-01 23:00"):
        laid(path, delivery)


def test_a_nan_in_a_file_is_an_error_only_where_it_is_needed(tmp_path):
    (path := tmp_path / "curve.csv").write_text("time,price\n2027-01-01,1\n2027-01-02,NaN\n")
    assert laid(path, days("2027-01-01", "2027-01-01", "day")).tolist() == [1]
    with pytest.raises(InputError, match="periods: 2027-01-02"):
        laid(path, days("2027-01-01", "2027-01-02", "day"))


def test_times_without_a_zone_are_local_unless_the_clocks_change():
    naive = counting(("2027-10-30", "2027-11-01", "h")).tz_localize(None)
    assert laid(naive[:24], days("2027-10-30", "2027-10-30")).tolist() == list(range(24))
    with pytest.raises(InputError, match="2027-10-31 02:00:00 without a zone"):
        laid(naive[~naive.index.duplicated()], days("2027-10-30", "2027-10-31"))
