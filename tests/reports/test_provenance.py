import hashlib
import warnings
from dataclasses import asdict
from pathlib import Path

import pytest
from deals import REFERENCE, daily, swing_deal
from reporting import document, sheets, write_prices

import swingdesk
from swingdesk.base.errors import warn


def sha(name):
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


def fingerprint(deal):
    return swingdesk.curve(deal).provenance.fingerprint


def test_json_workbook_report_and_python_record_the_same(run, folder):
    words = "--prices", "real.csv", "--seed", 7, "--set", "swing.strike=21"
    found = run("backtest", "deal.toml", *words, "--json", "--out", "a.xlsx", "--report", "a.html")
    record = found.json["provenance"]
    assert record["inputs"] == {name: sha(name) for name in ("deal.toml", "curve.csv", "real.csv")}
    assert record["overrides"] == {"swing.strike": "21", "engine.seed": "7"}
    assert (record["version"], record["seed"]) == (swingdesk.__version__, 7)
    deal = swingdesk.load("deal.toml", {"swing.strike": 21, "engine.seed": 7})
    assert asdict(swingdesk.backtest(deal, "real.csv").provenance) == record
    for text in (str(sheets("a.xlsx")["Assumptions"]), document("a.html").text):
        for part in (*record["inputs"].values(), record["fingerprint"], record["version"]):
            assert part in text
        assert str(folder) not in text


def test_a_hash_is_of_the_file_as_it_was_read(folder):
    before, deal = sha("curve.csv"), swingdesk.load("deal.toml")
    write_prices("curve.csv", 50)
    assert swingdesk.curve(deal).provenance.inputs["curve.csv"] == before
    assert fingerprint(swingdesk.load("deal.toml")) != fingerprint(deal)


def test_the_fingerprint_follows_every_term_and_number_of_a_deal_built_in_python():
    prices = [30.0, 31.0, 32.0, 33.0]
    changes = [
        {},
        {"strike": 30.000001},
        {"rate": 0.01},
        {"engine": {"seed": 1}},
        {"volume": {"max": 2}},
        {"curve": daily([30.0, 31.0, 32.0 + 1e-12, 33.0])},
        {"curve": daily(prices, lead=0)},
    ]
    found = [fingerprint(swing_deal(3, **{"curve": daily(prices)} | change)) for change in changes]
    assert len(set(found)) == len(changes)
    assert fingerprint(swing_deal(3, curve=daily(prices), strike=30)) == found[0]


def test_real_prices_and_past_volumes_count_too():
    deal = swing_deal(3)
    replays = (swingdesk.backtest(deal, daily([30, 31, last])) for last in (32, 33))
    assert len({replay.provenance.fingerprint for replay in replays}) == 2
    running = deal.replace(valuation_date="2027-01-06")
    assert fingerprint(running.replace(taken=1)) != fingerprint(running.replace(taken=2))


def test_a_portfolio_and_a_book_record_their_seeds_and_positions(folder, inline):
    one, two = (swingdesk.load("deal.toml", {"engine.seed": seed}) for seed in (1, 2))
    long, short = swingdesk.risk(one, two).provenance, swingdesk.risk(one, short=[two]).provenance
    assert (short.seed, short.overrides["deal 2: engine.seed"]) == ([1, 2], "2")
    assert long.fingerprint != short.fingerprint
    books = []
    for position in (1, 1, -1):  # the later ones come from the store
        Path("book.csv").write_text(f"name,position,engine.seed\na,1,4\nb,{position},5\n")
        books.append(swingdesk.book("book.csv", "deal.toml", workers=1, store="store").provenance)
    assert books[0] == books[1]
    assert books[2].fingerprint != books[0].fingerprint
    assert books[2].seed == [4, 5]
    assert books[2].inputs == {name: sha(name) for name in ("book.csv", "deal.toml", "curve.csv")}


def test_files_named_in_python_are_hashed_and_spared(folder):
    Path("quotes.csv").write_text("product,price\nQ1-27,30\n")
    Path("other").mkdir()
    for name in ("curve.csv", "other/curve.csv"):
        Path(name).write_text("time,price\n2027-01-01,30\n2027-01-02,31\n")
    Path("paths.csv").write_text("time,a,b\n2027-01-04,1,2\n2027-01-05,2,1\n")
    market = swingdesk.Market(quotes="quotes.csv", history=["curve.csv", "other/curve.csv"])
    deal = swing_deal(2).replace(market=market, model=swingdesk.Scenarios(paths="paths.csv"))
    result = swingdesk.curve(deal)
    names = {"quotes.csv", "paths.csv", "other/curve.csv", f"{folder.name}/curve.csv"}
    assert result.provenance.inputs.keys() == names
    for name in ("quotes.csv", "paths.csv", "curve.csv", "other/curve.csv"):
        with pytest.raises(swingdesk.InputError, match="is an input"):
            swingdesk.save(result, name)


def test_a_changed_deal_keeps_its_file_and_says_what_changed():
    deal = swingdesk.load(REFERENCE / "strike-lowest.toml", {"seller.tick": 0.5})
    record = swingdesk.curve(deal.replace(valuation_date="2020-01-01")).provenance
    assert record.inputs.keys() == {"strike-lowest.toml", "strike-tree.csv"}
    assert record.overrides == {"seller.tick": "0.5", "valuation_date": "2020-01-01"}


def test_a_replaced_file_is_no_longer_an_input(folder):
    deal = swingdesk.load("deal.toml").replace(market={"curve": daily([20.0] * 40)})
    assert swingdesk.curve(deal).provenance.inputs.keys() == {"deal.toml"}


@pytest.mark.parametrize(
    "place",
    [
        "swingdesk.files.entry._checked",  # reading
        "swingdesk.market.market.by_period",  # the curve, made once for all results
        "swingdesk.desk.position.solve",
        "swingdesk.desk.valuation.Bounds",  # a part that is computed when first read
    ],
)
def test_a_warning_reaches_the_files_whenever_it_was_raised(folder, monkeypatch, place):
    module, name = place.rsplit(".", 1)
    original = getattr(__import__(module, fromlist=[name]), name)
    monkeypatch.setattr(place, lambda *given: warn("look here") or original(*given))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        deal = swingdesk.load("deal.toml")
        swingdesk.curve(deal)
        result = swingdesk.value(deal)
        assert result.bounds
    monkeypatch.setattr(place, original)
    swingdesk.save(result, "a.xlsx")
    assert sheets("a.xlsx")["Result"][1][0] == "Warning: look here"
    assert "look here" not in swingdesk.value(swingdesk.load("deal.toml"))._repr_html_()
