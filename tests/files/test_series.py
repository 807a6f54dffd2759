"""Daily data, and what the reader refuses or asks about."""

import datetime as dt

import pandas as pd
import pytest

from swingdesk import InputError, InputWarning
from swingdesk.files.series import read_series

pytestmark = pytest.mark.filterwarnings("error::swingdesk.InputWarning")

DAYS = pd.date_range("2027-03-11", periods=4)
PRICES = [36.5, -2.25, 1040.0, 0.0]
PLAIN = ["time,price", *(f"{day:%F},{price}" for day, price in zip(DAYS, PRICES, strict=True))]


def by_date(entry):
    series = read_series(entry).series
    assert series.index.tz is None
    return {f"{day:%F}": value for day, value in series.items()}


EXPECTED = {f"{day:%F}": price for day, price in zip(DAYS, PRICES, strict=True)}


@pytest.mark.parametrize(
    "form",
    [
        *("%d.%m.%Y", "%d/%m/%y", "%m/%d/%Y", "%y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d-%b-%y"),
        *("%d%b%Y", "%B %d, %Y", "%A %d %B %Y", "%d. März %Y", "%Y年%m月%d日", "%F 00:00:00"),
        *("%FT00:00:00+01:00", "%F 06:00", "%a %d.%m.%Y"),
    ],
)
def test_dates_in_any_usual_form(saved, form):
    lines = [f'"{day.strftime(form)}",{price}' for day, price in zip(DAYS, PRICES, strict=True)]
    assert by_date(saved(["date,price", *lines])) == EXPECTED


@pytest.mark.parametrize(
    "lines",
    [
        ["Prices, as exported on a Friday", "", *PLAIN],
        ["Exported,2027-04-01", "Rows,4", *PLAIN],
        ["2027-04-01 12:00", *PLAIN],
        ["sep=,", "# a comment", *PLAIN[:3], "# another, 2", "", ",", *PLAIN[3:]],
        [PLAIN[0], ",EUR/MWh", *PLAIN[1:]],
        [PLAIN[0], "yyyy-mm-dd,[EUR]", *PLAIN[1:]],
        [PLAIN[0], "----------,-----", *PLAIN[1:]],
        [*PLAIN, "Average,268.6", "Source: an exchange, 2027"],
        [*PLAIN, "4 rows"],
        [*PLAIN[:3], "Total,34.25", *PLAIN[3:]],
        [*PLAIN[:3], PLAIN[0], *PLAIN[3:]],
        [f",{line}," for line in PLAIN],
        [" , ".join(line.split(",")[::-1]) for line in PLAIN],
        PLAIN[1:],
    ],
)
def test_titles_units_comments_and_footers_change_nothing(saved, lines):
    assert by_date(saved(lines)) == EXPECTED


def test_days_stamped_in_utc_are_dates_in_their_zone(saved):
    lines = ["time,price", "2027-03-27T23:00Z,1", "2027-03-28T22:00Z,2"]
    assert by_date(saved(lines, timezone="Europe/Berlin")) == {"2027-03-28": 1, "2027-03-29": 2}


@pytest.mark.parametrize("ends", [("02", "03"), ("03", "04")])
def test_date_ranges_cover_their_days_whether_or_not_the_end_is_included(saved, ends):
    lines = ["start,end,max", f"2027-01-01,2027-01-{ends[0]},5", f"2027-01-03,2027-01-{ends[1]},7"]
    assert by_date(saved(lines)) == {"2027-01-01": 5, "2027-01-02": 5, "2027-01-03": 7}


@pytest.mark.parametrize(
    "months", [("2027-01", "2027-02"), ("Jan-27", "Feb-27"), ("1/2027", "2/2027")]
)
def test_months_are_read_as_their_first_days(saved, months):
    lines = ["month,price", f"{months[0]},5", f"{months[1]},7"]
    assert by_date(saved(lines)) == {"2027-01-01": 5, "2027-02-01": 7}


def test_three_days_or_three_months_must_be_asked(saved):
    lines = ["date,price", "01/01/2027,1", "01/02/2027,2", "01/03/2027,3"]
    with pytest.raises(InputError, match=r"'01/02/2027' can be 01 February 2027 or 02 January"):
        read_series(saved(lines))
    assert list(by_date(saved(lines, date_order="dmy")))[-1] == "2027-03-01"
    assert list(by_date(saved(lines, date_order="mdy")))[-1] == "2027-01-03"


def test_rows_left_out_by_where_still_settle_the_date_order(saved):
    lines = ["date,hub,price", "01/02/2027,A,1", "25/02/2027,B,2"]
    assert by_date(saved(lines, where={"hub": "A"})) == {"2027-02-01": 1}


@pytest.mark.parametrize(
    ("cell", "name", "date"),
    [("05.11.2027", "a.csv", "2027-11-05"), ("05/11/2027", "20270511_zone.csv", "2027-05-11")],
)
def test_a_convention_for_dates_is_both_noted_and_warned_of(saved, cell, name, date):
    with pytest.warns(InputWarning, match="--date-order") as raised:
        reading = read_series(saved(["date;price", f"{cell};1"], name))
    assert reading.series.index[0] == pd.Timestamp(date)
    assert reading.notes[0] in str(raised[0].message)


def test_days_in_a_row_settle_the_order_with_a_warning(saved):
    lines = ["date,price", "05/03/2027,1", "06/03/2027,2", "07/03/2027,3"]
    with pytest.warns(InputWarning, match="day first, so that the days follow on"):
        assert list(by_date(saved(lines)))[-1] == "2027-03-07"


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(workbook):
    rows = [[dt.date(2027, day, 3) if day < 13 else f"{day}/03/2027", 1] for day in range(10, 16)]
    with pytest.raises(InputError, match="swapped day and month"):
        read_series(workbook({"S": [["Date", "Price"], *rows]}))


def test_minus_999_is_missing_unless_the_market_goes_that_low(saved):
    lines = ["day;degrees", "2027-01-01;4.5", "2027-01-02;-999"]
    with pytest.warns(InputWarning, match="-999 is taken to mark"):
        assert by_date(saved(lines)) == {"2027-01-01": 4.5}
    assert by_date(saved(lines, missing="none"))["2027-01-02"] == -999
    assert by_date(saved(lines, missing=-999)) == {"2027-01-01": 4.5}
    assert by_date(saved([*lines, "2027-01-03;-1000"]))["2027-01-02"] == -999


def test_the_delivery_date_goes_before_the_trade_date(saved):
    lines = ["Trade date,Delivery date,Price", "2027-01-04,2027-01-05,1", "2027-01-05,2027-01-06,2"]
    assert list(by_date(saved(lines))) == ["2027-01-05", "2027-01-06"]
    assert list(by_date(saved(lines, time_column="trade"))) == ["2027-01-04", "2027-01-05"]


def test_sheets_are_joined_if_alike_and_chosen_if_not(workbook):
    january = [["Date", "Price"], [dt.date(2027, 1, 1), 1.5]]
    february = [["Date", "Price"], [dt.date(2027, 2, 2), "2,5"]]
    volumes = [["Date", "Volume"], [dt.date(2027, 1, 1), 9]]
    sheets = {
        "About": [["Made-up prices"], ["No rights reserved"]],
        "Jan": january,
        "Feb": february,
    }
    assert by_date(workbook(sheets)) == {"2027-01-01": 1.5, "2027-02-02": 2.5}
    with pytest.raises(InputError, match=r"different tables.*--sheet Jan"):
        read_series(workbook(sheets | {"Volumes": volumes}))
    assert by_date(workbook(sheets | {"Volumes": volumes}, sheet="volumes")) == {"2027-01-01": 9}
    with pytest.raises(InputError, match=r"sheet 'DE', row 2 and sheet 'FR', row 2.*--sheet DE"):
        read_series(workbook({"DE": january, "FR": [january[0], [dt.date(2027, 1, 1), 3]]}))


@pytest.mark.parametrize("row", range(1, 5))
@pytest.mark.parametrize(
    "fault",
    [
        "{},tbd",
        "{},inf",
        "{},1e400",
        "{},3 6",
        "{},36,5",
        "{}x,36",
        "2027-02-30,36",
        ",36",
        '{},"36',
    ],
)
def test_a_faulty_row_is_named_wherever_it_stands(saved, row, fault):
    lines = list(PLAIN)
    lines[row] = fault.format(lines[row][:10])
    with pytest.raises(InputError, match=rf"made-up\.csv: line {row + 1}\b"):
        read_series(saved(lines))


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([""], {}, "is empty"),
        (["time,price"], {}, "no rows of data"),
        (["product,price", "Q1 27,5"], {}, "no column holds dates.*--time-column"),
        (["time,price", "2027-01-01,-"], {}, "holds no numbers"),
        (["time,price,volume", "2027-01-01,1,2"], {}, "2 'price', 3 'volume'.*--column price"),
        (["time,price,volume", "2027-01-01,,2"], {}, "--column"),
        (["time,price", "2027-01-01 01:00,1"], {}, "state no zone.*--timezone"),
        (["time,price", "2027-03-28 02:00,1"], {"timezone": "Europe/Berlin"}, "skip.*Etc/GMT-1"),
        (["time,price", "2027-01-01,1", "2027-01-01,2"], {}, "line 2 and line 3 give different"),
        (
            ["time,price", "13/01/2027,1", "14/01/2027,1", "01/15/2027,2"],
            {},
            "line 4.*order of day",
        ),
        (["a,b,price", "2027-01-01,2027-02-01,1"], {}, "different dates.*--time-column"),
        (["date,hour,p", "2027-01-01,8,1", "2027-01-01,9,2"], {"timezone": "UTC"}, "--stamps"),
        (["date,hour,p", "2027-01-01,1,1", "2027-01-01,25,2"], {"timezone": "UTC"}, "no period 25"),
        (["date,period,p", "2027-01-01,1,1", "2027-01-01,2,2"], {"timezone": "UTC"}, "whole day"),
        (["start,end,p", "2027-01-05,2027-01-01,1", "2027-01-02,2027-01-02,1"], {}, "ends before"),
        (
            [
                "start,end,p",
                "2027-01-01T00:00Z,2027-01-01T01:00Z,1",
                "2027-01-01T00:15Z,2027-01-01T00:30Z,1",
            ],
            {},
            "overlaps",
        ),
        (PLAIN, {"column": "time"}, "no column holds dates"),
        (PLAIN, {"time_column": "price"}, "does not give the date"),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_remedy(saved, lines, options, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(lines, **options))
