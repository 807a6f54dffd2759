"""Deals built in Python go through a book as their files would."""

from importlib import resources
from pathlib import Path

import pandas as pd
import pytest

import swingdesk
from swingdesk import InputError, InputWarning, book
from swingdesk.desk.book.built import BuiltEntries
from swingdesk.desk.book.reading import Reader
from swingdesk.desk.provenance import fingerprint

EXAMPLES = Path(str(resources.files("swingdesk") / "examples"))
FILES = [*EXAMPLES.glob("*/*.toml"), *(Path(__file__).parents[1] / "reference").glob("*.toml")]
DAYS = pd.date_range("2027-01-01", "2027-01-20")


def built(curve=None, **changes):
    return swingdesk.Deal(
        valuation_date="2026-12-18",
        delivery=swingdesk.Delivery(start=DAYS[0], end=DAYS[-1], period="day", timezone="UTC"),
        swing=swingdesk.Swing(strike=30, volume={"max": 10}, total={"max": 80}),
        market=swingdesk.Market(curve=pd.Series(range(20, 40), DAYS) if curve is None else curve),
        model=swingdesk.OneFactor(distribution="lognormal", mean_reversion=10, volatility=0.8),
    ).replace(**changes)


def test_a_mapping_on_real_workers_gives_the_values_shocks_and_bounds_of_each_deal():
    deals = {"file": built(name="Bought"), "sold": built(risk={"position": -2})}
    result = book(deals, bounds=True, shocks=["price=+1"], workers=1)
    alone = swingdesk.value(built())
    raised = swingdesk.value(built(pd.Series(range(21, 41), DAYS)))
    assert result.deals["value"].to_dict() == {"file": alone.value, "sold": -2 * alone.value}
    assert list(result.deals.loc["file", ["name", "lower"]]) == ["Bought", alone.bounds.lower]
    assert result.groups["price=+1"].tolist() == pytest.approx([alone.value - raised.value])


def test_the_store_knows_a_deal_by_its_data(inline):
    book([built()])
    other = pd.Series([*range(20, 39), 39.000001], DAYS)
    with pytest.warns(InputWarning, match="2 markets"):
        result = book(deal for deal in (built(name="Renamed"), built(other)))
    assert result.deals["reused"].to_dict() == {"deal 1": True, "deal 2": False}


def test_loaded_deals_keep_their_files_and_take_overrides(inline, base):
    deal, changes = swingdesk.load(base), {"swing.strike": 27}
    result = book([deal], overrides=changes)
    assert result.total == swingdesk.value(swingdesk.load(base, changes)).value
    assert result.provenance.inputs == swingdesk.value(deal).provenance.inputs
    assert list(result.groups["market"]) == ["quotes.csv"]
    assert deal == swingdesk.load(base)


@pytest.mark.filterwarnings("ignore::swingdesk.InputWarning")
def test_every_example_is_the_same_deal_in_a_book_and_has_a_key_of_its_own():
    keys = set()
    for file in FILES:
        deal, reader = swingdesk.load(file), Reader()
        first, again = BuiltEntries([deal, swingdesk.load(file)], {})
        rebuilt = reader.deal(first.tables, first.folder).replace(name=deal.name)
        assert fingerprint(rebuilt) == fingerprint(deal), file
        assert reader.fingerprint(first.tables) == reader.fingerprint(again.tables), file
        keys.add(reader.fingerprint(first.tables))
    assert len(keys) == len(FILES)


def test_a_class_from_outside_fails_alone(inline):
    class Special(swingdesk.Swing):
        pass

    special = built(swing=Special(strike=30, volume={"max": 10}))
    with pytest.warns(InputWarning, match="1 of 2 deals failed"):
        result = book([special, built()])
    assert "Special is a class from outside" in result.failed.loc["deal 1", "error"]


@pytest.mark.parametrize(
    ("deals", "base_file", "message"),
    [
        (built, None, "list or mapping of swingdesk.Deal, not a Deal"),
        (list, None, "holds no deals"),
        (lambda: [built(), "deal.toml"], None, "deal 2: is a str, not a deal"),
        (lambda: {"a": None}, None, "a: is a NoneType"),
        (lambda: [built()], "base.toml", "takes nothing from a base"),
    ],
)
def test_what_is_no_book_is_refused(deals, base_file, message):
    with pytest.raises(InputError, match=message):
        book(deals(), base_file)
