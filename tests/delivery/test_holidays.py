import numpy as np
import pytest
import QuantLib as ql

from swingdesk import InputError
from swingdesk.delivery.holidays import is_holiday, known_calendar, usual_calendar, weekday


def test_nerc_working_days_are_quantlibs():
    days = np.arange("2000-01-01", "2040-01-01", dtype="datetime64[D]")
    nerc = ql.UnitedStates(ql.UnitedStates.NERC)
    expected = [nerc.isBusinessDay(ql.Date(d.day, d.month, d.year)) for d in days.tolist()]
    assert ((weekday(days) < 5) & ~is_holiday(days, "NERC")).tolist() == expected


@pytest.mark.parametrize(
    ("calendar", "expected"),
    [("DE", [0, 1, 0]), ("DE-BY", [1, 1, 0]), ("none", [0, 0, 0]), (None, [0, 0, 0])],
)
def test_a_subdivision_adds_its_own_holidays(calendar, expected):
    epiphany_easter_monday_next_day = np.array(["2027-01-06", "2027-03-29", "2027-03-30"], "M8[D]")
    assert is_holiday(epiphany_easter_monday_next_day, calendar).tolist() == expected


@pytest.mark.parametrize(
    ("name", "remedy"), [("Germany", '"DE"'), ("DE-BYY", "'DE-BY'"), ("", "NERC")]
)
def test_an_unknown_calendar_gets_a_remedy(name, remedy):
    with pytest.raises(InputError, match=remedy):
        known_calendar(name)


def test_a_time_zone_gives_its_countrys_calendar():
    zones = ["Europe/Prague", "Europe/Oslo", "America/Chicago", "US/Eastern", "UTC"]
    assert [usual_calendar(zone) for zone in zones] == ["CZ", "NO", "NERC", "NERC", "none"]
