import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import swingdesk

ROOT = Path(__file__).parents[2]
DEAL = """\
format = 1
valuation_date = 2026-12-18
[delivery]
start = 2027-10-01
end = 2027-10-31
period = "hour"
timezone = "Europe/Berlin"
[market]
"""
QUOTES = 'quotes = { "Oct-27" = 90, "Oct-27 peak" = 110, "Nov-27" = 101.5 }'


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("period", ["15min", "hour", "day"])
@pytest.mark.parametrize("day_starts", ["00:00", "06:00"])
def test_a_written_curve_reads_back_as_the_same_curve(run, period, day_starts):
    Path("quoted.toml").write_text(DEAL + QUOTES)
    Path("given.toml").write_text(DEAL + 'curve = "curve.csv"')
    keys = ("--set", f"delivery.period={period}", "--set", f"delivery.day_starts='{day_starts}'")
    written = run("curve", "quoted.toml", "--out", "curve.csv", "--json", *keys).json
    assert written["mean"] == pytest.approx(90)
    assert Path("curve.csv").read_text().startswith("time,price\n2027-10-01")
    read = run("curve", "given.toml", "--json", *keys).json
    assert read["times"] == written["times"]
    assert read["prices"] == pytest.approx(written["prices"], rel=1e-14)


def test_the_report_shows_months_quotes_and_notes(run):
    Path("deal.toml").write_text(DEAL + QUOTES)
    lines = [" ".join(line.split()) for line in run("curve", "deal.toml").out.splitlines()]
    assert any(line.startswith("Oct-27 90.00 110.00") for line in lines)
    assert "Nov-27 base 720 101.5000 101.5000 0.0000" in lines
    assert any(line.startswith("Note: With no history") for line in lines)


@pytest.mark.parametrize("name", ["made-up-quotes.csv", "made-up-history.csv", "deal.toml"])
def test_an_input_is_never_written_over(run, name):
    run("init")
    before = Path(name).read_bytes()
    assert run("curve", "deal.toml", "--out", name).status == 2
    assert Path(name).read_bytes() == before


def test_the_example_gives_a_curve_that_meets_its_quotes(run):
    assert "swingdesk value new/desk/deal.toml" in run("init", "new/desk").out
    quotes = swingdesk.curve(swingdesk.load("new/desk/deal.toml")).quotes
    assert len(quotes) == 16
    assert quotes["residual"].abs().max() < 0.01


def test_init_copies_nothing_if_a_file_is_in_the_way(run):
    Path("deal.toml").write_text("mine")
    outcome = run("init")
    assert (outcome.status, "already has deal.toml" in outcome.err) == (2, True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("deal.toml", "mine")]
    assert "cannot be used as a folder" in run("init", "deal.toml").err
    assert "Did you mean 'swing'" in run("init", "other", "--example", "swng").err


def test_the_examples_data_comes_from_its_script(run):
    run("init", "shipped")
    runpy.run_path(str(ROOT / "scripts" / "make_swing_example.py"))["main"](Path())
    for name in ("made-up-history.csv", "made-up-quotes.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(name), pd.read_csv(f"shipped/{name}"), atol=0.011)


def test_pxe_quotes_and_smard_history_give_a_czech_year(market_data):
    market = swingdesk.Market(
        quotes={"file": market_data / "pxe_futures_20210716.csv", "product": "F PXE CZ"},
        history={
            "file": market_data / "smard_en_old_hourly_2018_2019.csv",
            "column": "Czech",
            "timezone": "Europe/Berlin",
        },
    )
    year = {
        "start": "2022-01-01",
        "end": "2022-12-31",
        "period": "hour",
        "timezone": "Europe/Prague",
    }
    curve = swingdesk.curve(
        swingdesk.Deal(valuation_date="2021-07-16", delivery=year, market=market)
    )
    quotes = curve.quotes.set_index(["product", "profile"])
    assert quotes["residual"].abs().max() < 0.01
    assert curve.prices.mean() == pytest.approx(quotes.loc[("Cal-22", "base"), "quote"], abs=1e-8)
    assert curve.prices.at_time("18:00").mean() > 1.3 * curve.prices.at_time("03:00").mean()
    assert sum("Jul-21" in note and "left out" in note for note in curve.notes) == 2


def test_the_ttf_strip_gives_a_curve_with_its_conflicts_reported(run, market_data):
    shutil.copy(market_data / "ice_ttf_strip_2022-12_scraped.csv", "strip.csv")
    deal = DEAL.replace("2026-12-18", "2022-12-09").replace("2027", "2023")
    Path("deal.toml").write_text(deal + 'quotes = "strip.csv"')
    refused = run("curve", "deal.toml")
    assert refused.status == 2
    assert "but Oct-23, Nov-23, Dec-23 give" in refused.err
    fit = run("curve", "deal.toml", "--json", "--set", "market.quote_tolerance=5").json
    assert 1 < np.abs([quote["residual"] for quote in fit["quotes"]]).max() < 5
    assert any("conflict" in note for note in fit["notes"])


def test_init_knows_every_example_and_its_first_command(run):
    for folder in (ROOT / "src" / "swingdesk" / "examples").glob("*/deal.toml"):
        assert run("init", folder.parent.name, "--example", folder.parent.name).status == 0
    assert (
        "swingdesk book b/book.csv --base b/deal.toml" in run("init", "b", "--example", "book").out
    )


def test_a_delivery_up_to_the_first_of_a_month_gives_a_warning(run):
    Path("deal.toml").write_text(DEAL + "curve = 90")
    assert not run("curve", "deal.toml").err
    assert "write 2027-10-31" in run("curve", "deal.toml", "--set", "delivery.end=2027-11-01").err
