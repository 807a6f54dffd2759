"""The balance of a month, from a `quote_history` in which its future has expired."""

import pandas as pd
import pytest
from quoted import DELIVERY, SWING, histories, quoted_deal

import swingdesk

ROWS = [
    ("2027-01-28", "Feb-27", 19.0),
    ("2027-01-28", "Mar-27", 24.0),
    ("2027-01-29", "Feb-27", 20.0),
    ("2027-01-29", "Feb-27 peak", 26.0),
    ("2027-01-29", "Mar-27", 20.0),
    ("2027-01-29", "Mar-27 peak", 26.0),
    ("2027-02-10", "Mar-27", 23.0),
    ("2027-02-11", "Mar-27", 50.0),
]


def curve(rows=ROWS, period="day", **market):
    market["quote_history"] = pd.DataFrame(rows, columns=["date", "product", "price"])
    delivery = DELIVERY | {"period": period, "timezone": "CET"}
    return swingdesk.curve(
        swingdesk.Deal(valuation_date="2027-02-10", delivery=delivery, market=market)
    )


def test_it_moves_with_the_nearest_future_from_its_last_settlement():
    found = curve([row for row in ROWS if "peak" not in row[1]])
    assert found.months["base"].tolist() == pytest.approx([23, 23])
    assert any("the curve of 2027-01-29, moved by +3 as Mar-27" in note for note in found.notes)


def test_peak_hours_keep_their_premium():
    assert curve(period="hour").months["peak"]["Feb-27"] == pytest.approx(29, abs=0.2)


def test_a_quote_of_its_own_comes_first():
    quotes = [{"start": "2027-02-10", "end": "2027-02-28", "price": 17}]
    found = curve(quotes=[*quotes, {"product": "Mar-27", "price": 23}])
    assert found.months["base"]["Feb-27"] == pytest.approx(17)


def test_a_future_that_still_trades_but_has_no_price_is_not_guessed():
    with pytest.raises(swingdesk.InputError, match="do not cover 2027-03-01 to 2027-03-31"):
        curve([*ROWS[:-2], ("2027-02-10", "Apr-27", 23.0)])


def test_a_running_deal_is_valued_and_explained():
    rows, spots = histories(3)
    market = {"quote_history": rows}
    old, new = (
        quoted_deal(rows, spots, swing=SWING, market=market, valuation_date=day, taken=taken)
        for day, taken in (("2027-02-10", 5), ("2027-02-11", 6))
    )
    found = swingdesk.explain(old, new)
    assert found.old == pytest.approx(swingdesk.value(old).value)
    march = rows[rows["start"] == "2027-03-01"].set_index("date")["price"]
    move = march["2027-02-11"] - march["2027-02-10"]
    assert found.curve["price_change"].tolist() == pytest.approx([move, move], abs=0.03)
    assert abs(found.causes["unexplained"]) < 0.02 * abs(found.causes["curve"])
