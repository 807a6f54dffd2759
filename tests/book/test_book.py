"""A book gives each deal what `value` does, and adds up only what can be added."""

import datetime as dt
import json
import math
import os
import shutil
from collections import Counter
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import swingdesk
from swingdesk import InputError, InputWarning, book
from swingdesk.desk.book import release
from swingdesk.files import grid
from swingdesk.market.curve import CurveBuilder

pytestmark = pytest.mark.usefixtures("inline")
REFERENCE = Path(__file__).parents[1] / "reference"
EXAMPLES = resources.files("swingdesk") / "examples"


def alone(base, **changes):
    dotted = {key.replace("__", "."): given for key, given in changes.items()}
    return swingdesk.value(swingdesk.load(base, dotted))


def test_positions_scale_and_add_values_and_deltas(base, table):
    rows = "a,long,28,", "b,short,,2027-02-10", "c,2.5,33,"
    result = book(table("name,position,swing.strike,delivery.end", *rows), base)
    parts = [
        (1, alone(base, swing__strike=28)),
        (-1, alone(base, delivery__end="2027-02-10")),
        (2.5, alone(base, swing__strike=33)),
    ]
    assert list(result.deals["value"]) == [size * part.value for size, part in parts]
    assert result.total == pytest.approx(sum(size * part.value for size, part in parts))
    deltas = pd.concat([size * part.deltas["delta"] for size, part in parts]).groupby("month").sum()
    assert result.deltas.loc[1, "delta"].to_dict() == pytest.approx(deltas.to_dict())
    assert not result.deltas["peak"].any()


def test_a_deal_that_risk_counts_as_sold_is_sold_in_the_book(base, table, tmp_path):
    (tmp_path / "deals").mkdir()
    (tmp_path / "deals/sold.toml").write_text("format = 1\nrisk.position = -2\n")
    assert book(tmp_path / "deals", base).total == pytest.approx(-2 * alone(base).value)
    rows = table(
        "position,file,swing.strike", ",deals/sold.toml,30", "3,deals/sold.toml,30", ",,30"
    )
    assert list(book(rows, base).deals["position"]) == [-2, 3, 1]


def test_a_folder_takes_every_kind_of_contract_and_a_deal_in_delivery(base, tmp_path):
    folder = tmp_path / "deals"
    shutil.copytree(EXAMPLES / "storage", folder)
    for name in ("plant.toml", "plant-curve-1.csv"):
        shutil.copy(REFERENCE / name, folder)
    running = base.read_text().replace("2026-12-18", "2027-01-08\ntaken = 30")
    (folder / "running.toml").write_text(running.replace('quotes = "quotes.csv"', "curve = 31"))
    coarse = {"engine": {"refinement": 0.2, "paths": 32, "fitting_paths": 200}}
    result = book(folder, overrides=coarse)
    assert result.failed.empty, result.failed["error"].tolist()
    assert len(result.deals) == 3
    for name, found in result.deals["value"].items():
        assert found == swingdesk.value(swingdesk.load(folder / name, coarse)).value


def test_files_curves_and_fits_are_made_once_and_change_no_number(table, tmp_path, monkeypatch):
    base, calls = Path(str(EXAMPLES / "swing/deal.toml")), Counter()
    (tmp_path / "strike.csv").write_text("month,strike\n2027-01,90\n2027-02,91\n2027-03,92\n")

    def count(owner, name, label):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *given: calls.update([label(given)]) or original(*given)
        )

    count(grid, "read_bytes", lambda given: given[0].name)
    count(CurveBuilder, "build", lambda _: "curve")
    count(swingdesk.Hourly, "fit", lambda _: "fit")
    spans = [
        ("2027-01-05", "2027-01-12"),
        ("2027-03-24", "2027-03-30"),
        ("2027-02-01", "2027-02-03"),
    ]
    rows = (f"{start},{end},strike.csv" for start, end in spans)
    limits = {"swing.total": {"min": 100, "max": 900}, "market.history_start": "2026-09-01"}
    result = book(table("delivery.start,delivery.end,swing.strike", *rows), base, overrides=limits)
    assert set(calls.values()) == {1}
    assert {"curve", "fit", "strike.csv", "made-up-history.csv"} <= set(calls)
    (start, end), strike = spans[1], tmp_path / "strike.csv"
    own = alone(base, delivery__start=start, delivery__end=end, swing__strike=strike, **limits)
    assert result.deals["value"].iloc[1] == own.value


def test_a_fit_is_not_shared_where_the_curve_decides_the_distribution(base, table):
    days = pd.date_range("2026-01-01", "2026-12-17", name="date")
    prices = 30 * np.exp(0.1 * np.random.default_rng(1).standard_normal(len(days)))
    pd.Series(prices, days, name="price").to_csv(base.parent / "history.csv")
    text = base.read_text().split("[model]")[0] + 'history = "history.csv"\n'
    base.write_text(text.replace('quotes = "quotes.csv"', "curve = 30"))
    result = book(table("name,market.curve,swing.strike", "a,30,30", "b,-1,-1"), base)
    assert result.deals["value"].iloc[1] == alone(base, market__curve=-1, swing__strike=-1).value


def test_a_gap_in_the_quotes_fails_only_the_deals_in_it(base, table):
    (base.parent / "quotes.csv").write_text("product,price\nJan-27,31\nMar-27,27\n")
    result = book(table("name,delivery.end", "a,2027-01-20", "b,2027-02-20"), base)
    assert list(result.deals["value"]) == [alone(base).value]
    assert "do not cover 2027-02-01 to 2027-02-20" in result.failed.loc["line 3", "error"]


@pytest.mark.parametrize(("strike", "base_mw", "peak_mw"), [(0, 2, 0), (40, 0, 2)])
def test_deltas_split_into_the_products_that_hedge_them(base, table, strike, base_mw, peak_mw):
    changes = {
        "delivery": {"end": "2027-01-31", "period": "hour"},
        "swing": {"power": {"max": 2}, "total": {"max": 1e6}},
        "market.quotes": {"Jan-27": 30, "Jan-27 peak": 45},
        "model.volatility": 0,
    }
    found = book(table("name,swing.strike", f"a,{strike}"), base, overrides=changes).deltas.iloc[0]
    # January 2027 has 744 hours, and 21 weekdays of 12 peak hours.
    assert (found["base"], found["peak"]) == pytest.approx((744 * base_mw, 252 * peak_mw))


@pytest.mark.parametrize(
    ("column", "cell", "has_total"),
    [
        ("currency", "GBP", False),
        ("valuation_date", "2026-12-17", False),
        ("market.curve", "31", True),
        ("delivery.day_starts", "06:00", True),
    ],
)
def test_unlike_deals_are_kept_apart_with_a_warning(base, table, column, cell, has_total):
    with pytest.warns(InputWarning, match="2 markets" if has_total else "no total"):
        result = book(table(f"name,swing.strike,{column}", "a,30,", f"b,30,{cell}"), base)
    assert list(result.groups["value"]) == list(result.deals["value"])
    assert list(result.deltas.index.get_level_values("group")) == [1, 2]
    assert (result.total is not None) == has_total


HOURS = {"delivery.period": "hour", "delivery.end": "2027-01-03", "engine.paths": 64}
FEW = {"engine.paths": 256, "engine.fitting_paths": 200, "engine.branches": 2}


def models(k):
    """Each kind with its volatilities multiplied by k."""
    factor = {"mean_reversion": 10, "volatility": 0.8 * k}
    slow, lognormal = {"mean_reversion": 1, "volatility": 0.25 * k}, {"distribution": "lognormal"}
    one = {"kind": "one-factor", **lognormal, **factor}
    spikes = {"spike_decay": 100, "spikes_per_year": 5, "mean_spike": 0.2}
    rows = {"weekday": [[2.0 * k] * 24], "weekend": [[1.0 * k] * 24], "mean_reversion": 100}
    return [
        one,
        {"kind": "multi-factor", **lognormal, "factors": [factor, slow, slow]},
        {"kind": "spikes", **lognormal, **factor, **spikes},
        {"kind": "joint", **factor, "oil": {**slow, "link": 0.5, "curve": 70}},
        {"kind": "tree", "source": one, "scenarios": 20},
        {"kind": "hourly", **lognormal, "slow": slow, **rows},
    ]


@pytest.mark.parametrize("at", range(6), ids=[model["kind"] for model in models(1)])
def test_a_shock_is_the_deal_with_those_inputs_on_the_same_paths(base, table, at):
    model = models(1)[at]
    fixed = FEW | {"delivery.end": "2027-01-10"} | (HOURS if model["kind"] == "hourly" else {})
    shocks = ["price=+0", "price=-10%,volatility=+50%", "price=+2"]
    given = fixed | {"model": model, "market.curve": 30}
    found = book(table("name,position", "a,-1"), base, shocks=shocks, overrides=given).deals.iloc[0]
    assert found["price=+0"] == 0
    for shock, curve, k in ((shocks[1], 27, 1.5), (shocks[2], 32, 1)):
        moved = alone(base, model=models(k)[at], market={"curve": curve}, **fixed)
        assert found["value"] + found[shock] == pytest.approx(-moved.value, rel=1e-9)


def test_a_shock_that_one_deal_cannot_take_has_no_sum(base, table):
    deals = table("name,model.distribution,swing.strike", "a,normal,30", "b,,30")
    with pytest.warns(InputWarning, match="b: no result under price=-40: .*lognormal"):
        result = book(deals, base, shocks=["price=-40"])
    assert list(result.deals["price=-40"].isna()) == [False, True]
    assert math.isnan(result.groups.loc[1, "price=-40"])


@pytest.mark.parametrize("shock", ["price=5", "volatility=+1", "price=+1,price=+2", "price=-101%"])
def test_an_unclear_shock_is_refused(base, table, shock):
    with pytest.raises(InputError, match="shock"):
        book(table("name,position", "a,1"), base, shocks=[shock])


def test_bad_rows_fail_alone_and_set_the_exit_status(base, table, run, monkeypatch):
    faults = {
        "sold,30,,": "position",
        "1,#N/A,,": "swing.strike",
        "1,n/a,,": "swing.strike",
        "1,absent.csv,,": "cannot be read",
        "1,30,2027-02-30,": "not a date",
        "1,30,,9999": "total",
        "1,__import__('os'),,": "cannot be read",
    }
    rows = (f"d{at},{row}" for at, row in enumerate(faults))
    header = "name,position,swing.strike,delivery.end,swing.total.min"
    deals = table(header, "[red]a\x1b,1,30,2027-01-20,0", *rows)
    outcome = run("book", deals, "--base", base, "--json")
    result = json.loads(outcome.out)
    assert outcome.status == 2
    assert "7 of 8 deals failed" in outcome.err
    assert result["total"] == alone(base).value
    for failed, (line, words) in zip(result["failed"], enumerate(faults.values(), 3), strict=True):
        assert failed["deal"] == f"line {line}"
        assert words in failed["error"]
    shown = run("book", deals, "--base", base).out
    assert "without 7 failed deals" in shown
    assert "[red]a\\x1b" in shown
    monkeypatch.setattr("swingdesk.desk.book.job.value", lambda _: 1 / 0)
    for flags in (["--json"], []):
        assert run("book", deals, "--base", base, "--no-store", *flags).status == 1


def test_an_unknown_column_stops_the_book_and_a_dropped_row_is_named(base, table):
    with pytest.raises(InputError, match="Did you mean 'strike'"):
        book(table("name,swing.strik", "a,30"), base)
    with pytest.warns(InputWarning, match="line 4, 'Max 32', is taken as a remark"):
        book(table("name,swing.strike,Comment", "a,30,x", "b,31,y", "Max,32,"), base)


def test_a_workbook_is_read_and_an_error_cell_does_not_take_the_default(base, tmp_path):
    (tmp_path / "own.toml").write_text('format = 1\nname = "own"\n[swing]\nstrike = 5\n')
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"default_date_format": "d/m/yy"}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["Position", "Delivery.End", "swing.strike", "file", "swing.side"])
        sheet.write_row(1, 0, ["Short", dt.date(2027, 2, 3), 29.125, "own.toml", "Put"])
        sheet.write_row(2, 0, ["Long", dt.date(2027, 2, 3)])
        sheet.write_formula(2, 2, "=NA()", None, "#N/A")
    result = book(tmp_path / "book.xlsx", base)
    own = alone(base, delivery__end="2027-02-03", swing__strike=29.125, swing__side="put")
    assert result.deals.set_index("name")["value"].to_dict() == {"own": -own.value}
    assert "#N/A" in result.failed["error"].item()


def test_a_rerun_redoes_exactly_what_has_changed(base, table, tmp_path, monkeypatch):
    def reused(*rows, **options):
        return list(
            book(table("name,swing.strike,position", *rows), base, **options).deals["reused"]
        )

    strikes = tmp_path / "strike.csv"
    strikes.write_text("month,strike\n2027-01,30\n2027-02,31\n")
    rows = "a,30,1", "b,strike.csv,1"
    assert reused(*rows) == [False, False]
    assert reused("renamed,30,-2", rows[1]) == [True, True]
    assert reused("a,30.5,1", rows[1]) == [False, True]
    strikes.write_text("month,strike\n2027-01,32\n2027-02,31\n")
    assert reused(*rows) == [True, False]
    for options in ({"shocks": ["price=+1"]}, {"overrides": {"engine.seed": 1}}, {"store": False}):
        assert reused(*rows, **options) == [False, False]
    (base.parent / "quotes.csv").write_text("product,price\nJan-27,35\nFeb-27,29\nMar-27,27\n")
    assert reused(*rows) == [False, False]
    for owner, name, new in ((release, "__version__", "9"), (release, "source_digest", str)):
        monkeypatch.setattr(owner, name, new)
        assert reused(*rows) == [False, False]


def test_damaged_results_are_valued_again(base, table, tmp_path):
    deals = table("name,swing.strike", "a,28", "b,29", "c,30", "d,31")
    first = book(deals, base, store=tmp_path / "store")
    torn, changed, later, _ = (tmp_path / "store").glob("*/*.json")
    torn.write_bytes(torn.read_bytes()[:90])
    changed.write_text(changed.read_text().replace('"value": ', '"value": 1'))
    later.write_text(later.read_text().replace('"format": 1', '"format": 2'))
    second = book(deals, base, store=tmp_path / "store")
    assert second.deals["reused"].sum() == 1
    assert second.deals["value"].equals(first.deals["value"])
    assert second.deltas.equals(first.deltas)


def test_nothing_is_written_beside_the_inputs_and_a_store_is_not_needed(base, table):
    deals = table("name,swing.strike", "a,30")
    before = sorted(base.parent.iterdir()), base.read_bytes()
    assert book(base.parent).total == alone(base).value
    with pytest.warns(InputWarning, match="cannot be kept"):
        assert book(deals, base, store=base).total == alone(base).value
    assert (sorted(base.parent.iterdir()), base.read_bytes()) == before


def test_the_example_runs(run, tmp_path):
    assert run("init", tmp_path, "--example", "book").status == 0
    words = "book", tmp_path / "book.csv", "--base", tmp_path / "deal.toml", "--json"
    result = run(*words, "--set", "engine={ refinement = 0.2 }").json
    assert len(result["deals"]) == 5
    assert result["total"] == result["groups"][0]["value"]
    assert len(result["groups"][0]["deltas"]) == 12


def test_sample_sizes_left_to_the_engine_are_held_under_a_shock(base, table, monkeypatch):
    """Each valuation would otherwise choose its own, and so draw other numbers."""
    sizes = iter(range(64, 1000, 32))
    monkeypatch.setattr("swingdesk.engines.sizes._rounded", lambda _: next(sizes))
    changes = {"engine.kind": "lsmc", "delivery.end": "2027-01-10"}
    deals = book(table("name,position", "a,1"), base, shocks=["price=+0"], overrides=changes).deals
    assert deals["standard_error"].item() > 0
    assert deals["price=+0"].item() == 0


def test_given_paths_take_a_price_shock_but_have_no_volatility(base, table):
    days = pd.date_range("2027-01-01", "2027-01-20", name="date")
    paths = pd.DataFrame(31 + np.random.default_rng(0).standard_normal((20, 200)), days)
    paths.add_prefix("path ").to_csv(base.parent / "paths.csv")
    changes = {"model": {"kind": "scenarios", "paths": "market/paths.csv"}, "swing.strike": 0}
    deals, shocks = table("name,position", "a,1"), ["price=+1", "volatility=+10%"]
    with pytest.warns(InputWarning, match="no volatility"):
        sums = book(deals, base, shocks=shocks, overrides=changes).groups.loc[1]
    assert sums["price=+1"] == pytest.approx(80, rel=0.02)  # all 80 units are taken
    assert math.isnan(sums["volatility=+10%"])


def test_a_quote_history_and_its_expiries_are_inputs(base, table):
    history = '{ file = "curves.csv", expiries = "expiries.csv" }'
    base.write_text(base.read_text().replace('quotes = "quotes.csv"', f"quote_history = {history}"))
    curves = "date,NG01,NG02,NG03\n2026-12-17,35,32,30\n2026-12-18,36,31,29\n"
    base.with_name("curves.csv").write_text(curves)
    values = []
    for december in ("2026-11-27", "2026-12-30"):  # which makes NG01 January, and then December
        expiries = f"product,expiry\nDec-26,{december}\nJan-27,2027-01-28\n"
        base.with_name("expiries.csv").write_text(expiries)
        result = book(table("name,swing.strike", "a,30"), base)
        assert {"curves.csv", "expiries.csv"} <= set(result.provenance.inputs)
        values.append(result.deals["value"].iloc[0])
        assert values[-1] == alone(base).value
    assert values[0] > values[1] + 100


def test_deals_that_share_options_get_the_values_that_they_have_alone(inline, base, table):
    level = {"mean_reversion": 1, "volatility": 0.3}
    model = {"kind": "multi-factor", "distribution": "lognormal", "factors": [level]}
    shared = {"model": model, "market.options": {"Jan-27": 0.7, "Feb-27": 0.6}}
    ends = ["2027-01-20", "2027-02-10"]
    result = book(table("name,delivery.end", *(f"a{e},{e}" for e in ends)), base, overrides=shared)
    alone = [swingdesk.value(swingdesk.load(base, shared | {"delivery.end": e})) for e in ends]
    assert result.deals["value"].tolist() == [each.value for each in alone]
    assert alone[1].model.slow_scale is not None


@pytest.mark.parametrize(
    "changes",
    [
        {"engine": {}},
        {"engine": {}, "engine.refinement": 2},
        {"swing.total": {}},
    ],
)
def test_an_empty_table_clears_the_one_below(base, table, changes):
    base.write_text(base.read_text() + '[engine]\nkind = "lsmc"\npaths = 64\nfitting_paths = 64\n')
    result = book(table("name,engine.seed", "a,0"), base, overrides=changes)
    assert result.total == swingdesk.value(swingdesk.load(base, changes)).value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [("currency,model.volatility", "EUR,0.8"), ("name,unit", "a,MWh")])
def test_a_currency_or_a_unit_does_not_make_a_deal_a_row_of_units(base, table, rows):
    assert book(table(*rows), base).total == alone(base).value


def test_a_running_deals_total_is_checked_against_its_whole_delivery(base, table):
    changes = {"delivery.start": "2025-01-01", "delivery.end": "2026-12-31", "taken": 3000}
    changes |= {"market": {"curve": 31}, "swing.total.max": 3600}
    with pytest.warns(InputWarning, match="for all 2 years from 2025-01-01"):
        book(table("name,position", "a,1"), base, overrides=changes)


def test_the_usual_store_drops_results_that_are_not_used_for_a_month(base, table, tmp_path):
    store, long_ago = tmp_path / "cache/swingdesk/book", (1e9, 1e9)
    book(table("swing.strike", "28", "29"), base)
    (store / "mine.json").touch()
    for file in store.rglob("*"):
        os.utime(file, long_ago)
    book(table("swing.strike", "28"), base)
    assert (store / "mine.json").exists()
    assert list(book(table("swing.strike", "28", "29"), base).deals["reused"]) == [True, False]
