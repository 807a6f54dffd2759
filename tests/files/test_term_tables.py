"""Tables of terms as people save them: rates, yearly and monthly limits, indices and inflows."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import swingdesk
from swingdesk import InputError, InputWarning

SWING = {"strike": 0, "volume": {"max": 1}}


@pytest.fixture
def saved(tmp_path):
    def written(text):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"))
        return tmp_path / "table.csv"

    return written


def worth(end="2027-12-31", today="2027-09-15", period="day", rate=0.0, **keys):
    """At a certain price of one, so that it counts discounted volumes."""
    deal = swingdesk.Deal(
        valuation_date=today,
        delivery={"start": "2027-10-01", "end": end, "period": period, "timezone": "UTC"},
        market={"curve": 1, "rate": rate},
        model={"kind": "one-factor", "volatility": 0},
        **keys,
    )
    return swingdesk.value(deal).value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("date,rate|2027-10-01,0.021|2028-06-30,0.03", 0.021),
        ("date,rate|2027-10-01,2.1%|2028-06-30,3%", 0.021),
        ("date,rate|2027-10-01,0.021%|2028-06-30,0.03%", 0.00021),
        ("Datum;Zins|01.10.2027;-0,21 %|30.06.2028;0,30 %", -0.0021),
        ("date,rate (%)|2027-10-01,0.21|2028-06-30,0.3", 0.0021),
        ("date,rate|yyyy-mm-dd,%|2027-10-01,2.1|2028-06-30,3", 0.021),
    ],
)
def test_rates_can_be_percentages(saved, text, rate):
    found = worth("2027-10-01", rate=saved(text), swing=SWING)
    assert found == pytest.approx(np.exp(-rate * 16 / 365), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "clue"),
    [
        ("date,factor|2027-12-31,0.994|2028-06-30,0.98", "discount factors"),
        ("start,end,rate|2027-09-15,2027-12-31,0.02|2028-01-01,2028-06-30,0.03", "end date alone"),
    ],
)
def test_what_is_no_table_of_zero_rates_is_refused(saved, text, clue):
    with pytest.raises(InputError, match=clue):
        worth(rate=saved(text), swing=SWING)


def test_a_spreadsheets_fractions_under_a_percent_sign_are_not_divided_again(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "rates.xlsx") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(
            [("date", "rate (%)"), ("2028-01-31", 0.02), ("2029-01-31", 0.03)]
        ):
            sheet.write_row(at, 0, row)
    with pytest.raises(InputError, match="remove the percent sign"):
        worth(rate=tmp_path / "rates.xlsx", swing=SWING)


def test_a_rate_that_may_be_a_percentage_gets_a_warning_at_the_callers_line():
    with pytest.warns(InputWarning, match="give a fraction: 0.005") as caught:
        worth(rate=0.5, swing=SWING)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [
        "start,end,most|2027-10-01,2028-09-30,100|2028-10-01,2029-09-30,20",
        "year to,most|2028-09-30,100|2029-09-30,20",
        [["2027-10-01", 100], ["2028-10-01", 20]],
    ],
)
def test_yearly_limits_can_be_ranges_or_rows_in_the_deal(saved, given):
    most = saved(given) if isinstance(given, str) else given
    assert worth("2029-09-30", swing=SWING | {"annual": {"max": most}}) == pytest.approx(120)


def test_calendar_years_do_not_pass_for_gas_years(saved):
    most = saved("year,most|2027-01-01,5|2028-01-01,100")
    with pytest.warns(InputWarning, match="2028-01-01 is taken for the contract year from 2027-10"):
        worth("2028-09-30", swing=SWING | {"annual": {"max": most}})


def test_a_range_that_changes_within_a_month_is_no_monthly_limit(saved):
    most = saved("start,end,most|2027-10-01,2027-10-15,5|2027-10-16,2027-12-31,7")
    with pytest.raises(InputError, match="2 rows for 2027-10"):
        worth(swing=SWING | {"monthly": {"max": most}})


def indexed(published):
    swing = SWING | {"index": {"follows": "month-ahead", "published": published}}
    return worth(today="2027-11-30", taken=0, swing=swing)


@pytest.mark.parametrize(
    "text",
    [
        "month,index|Nov-27,0.5|Dec-27,0.75|Jan-28,0.9",
        "month,index|46692,0.5|46722,0.75|46753,0.9",
        "Published,Month,Index|2027-10-29,Nov-27,0.5|2027-11-30,Dec-27,0.75|2027-12-31,Jan-28,0.9",
    ],
)
def test_a_published_index_goes_by_its_month_of_delivery(saved, text):
    assert indexed(saved(text)) == pytest.approx(0.5 + 31 * 0.25)


def test_indices_dated_by_their_fixing_are_not_taken_for_the_month_before(saved):
    with pytest.raises(InputError, match="first of its month of delivery"):
        indexed(saved("date,index|2027-10-29,0.5|2027-11-30,0.75|2027-12-31,0.9"))


@pytest.mark.parametrize(
    ("step", "amount", "clue"), [("h", 1, "24 times"), ("MS", 700, "a month"), ("D", 20, None)]
)
def test_an_inflow_that_is_not_per_day_gets_a_warning(step, amount, clue):
    inflow = pd.Series(amount, pd.date_range("2027-10-01", periods=48, freq=step))
    storage = {"capacity": 900, "injection": {"rate": 0}, "withdrawal": {"rate": 30}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        worth("2027-10-02", period="hour", storage=storage | {"inflow": inflow})
    assert [clue in str(warning.message) for warning in caught] == [True] * bool(clue)


def test_a_percentage_is_not_taken_for_a_file():
    with pytest.raises(InputError, match="Write the amount itself"):
        worth(swing=SWING | {"take_or_pay": {"min": "80%"}})


@pytest.mark.parametrize(
    ("column", "at_the_money", "away"), [("delta", 50, 25), ("Moneyness", "100%", "120%")]
)
def test_an_option_away_from_the_money_needs_its_strike(saved, column, at_the_money, away):
    table = saved(f"product,{column},volatility|Jan-28,{at_the_money},0.5|Feb-28,{away},0.6")
    with pytest.raises(InputError, match=r"line 3.*not at the money"):
        swingdesk.Market(curve=30, options=table)
    market = swingdesk.Market(curve=30, options={"file": table, "where": {column: at_the_money}})
    assert [quote.volatility for quote in market.options.quotes] == [0.5]
