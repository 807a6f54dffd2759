import datetime as dt
import errno
import json
import os
import re
import stat
import zipfile
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import pytest
from deals import swing_deal
from reporting import Document, document, rows, sheets

import swingdesk
from swingdesk.reports.charts import Chart, Trace
from swingdesk.reports.figures import Figure
from swingdesk.reports.page import Column, Fact, Page, ReportTable
from swingdesk.reports.plots import plot
from swingdesk.reports.terminal import show

HOSTILE = [
    '=HYPERLINK("x")',
    "+1;=2+2",
    " @SUM(1)",
    "<r><t>x</t></r>",
    '</script><img src=x onerror="console.log(1)">',
    "{{ 7*7 }} [red]x\x1b[2J\nValue  999",
]


@pytest.fixture
def no_work(monkeypatch):
    for module in ("valuation", "live"):
        monkeypatch.setattr(f"swingdesk.desk.{module}.solve", lambda *_: pytest.fail("it began"))


def test_the_workbook_and_the_csv_hold_the_numbers_of_the_json(run, folder):
    found = run("value", "deal.toml", "--json", "--engine", "lsmc", "--out", "a.xlsx").json
    book = sheets("a.xlsx")
    lines = {row[0]: row[1:] for row in book["Result"]}
    value, error, bounds = found["value"], found["standard_error"], found["bounds"]
    assert lines["Value"][:4] == [pytest.approx(value), "±", pytest.approx(error), "EUR"]
    assert lines["99% bounds"][0] <= bounds["lower"] < bounds["upper"] <= lines["99% bounds"][2]
    february = dict(zip(lines["Month"], lines["2027-02"], strict=True))
    assert february["Delta (units)"] == pytest.approx(found["deltas"]["2027-02"], rel=1e-15)
    assert book["Schedule"][1][:2] == [dt.date(2027, 1, 27), 19]
    result = swingdesk.value(swingdesk.load("deal.toml"))
    swingdesk.save(result, "a.csv", bounds=False)
    table = pd.read_csv("a.csv", index_col="time", dtype=str)
    record = json.loads(table.pop("provenance").dropna().item())
    assert record == asdict(result.provenance) | {"warnings": []}
    swingdesk.save(result, "a.json", bounds=False)
    assert (
        json.loads(Path("a.json").read_text())
        == run("value", "deal.toml", "--json", "--no-bounds").json
    )
    assert table.map(float).to_numpy().tolist() == result.schedule.to_numpy().tolist()


def test_a_result_with_no_main_table_lists_its_figures(run, folder):
    found = run("strike", "deal.toml", "--json", "--out", "a.csv").json
    table = pd.read_csv("a.csv", keep_default_na=False).set_index(["table", "row", "column"])
    assert float(table["value"]["Answer", "Strike", ""]) == found["strike"]
    low = table.loc["Profits", "5%", "Seller's profit"]
    assert (float(low["value"]), low["unit"]) == (found["quantiles"]["seller"]["5%"], "EUR")


def test_a_workbook_tells_the_repeated_hour_apart(folder):
    deal = swing_deal(days=1, lead=301, period="hour")
    swingdesk.save(swingdesk.curve(deal), "a.xlsx")
    twice = [row[1] for row in sheets("a.xlsx")["Curve"] if row[0] == dt.datetime(2027, 10, 31, 2)]
    assert twice == ["+02:00", "+01:00"]


def test_the_charts_of_a_value_hold_its_numbers(folder):
    result = swingdesk.value(swingdesk.load("deal.toml"))
    swingdesk.save(result, "a.html", bounds=False)
    page = document("a.html")
    low, high, *_, curve = page.charts["Forward curve and price fan"]["data"]
    assert curve["y"] == result.schedule["forward"].tolist()
    assert all(a < b < c for a, b, c in zip(low["y"], curve["y"], high["y"], strict=True))
    *volumes, _ = page.charts["Expected volumes"]["data"][0]["y"]  # the last only ends a step
    assert sum(volumes) == pytest.approx(result.expected_volume)
    assert sum(page.charts["Profit"]["data"][0]["y"]) == pytest.approx(100)
    axes = page.charts["Exercise thresholds"]["layout"]
    assert axes["yaxis"]["title"]["text"] == "Price (EUR/unit)"
    marks = (str(Figure(result.value)), "price fan", "swing.total.max", "SHA-256")
    assert list(map(page.text.index, marks)) == sorted(map(page.text.index, marks))


@pytest.mark.parametrize(
    ("words", "clue"),
    [
        (["--out", "a.xls"], ".xlsx or .csv"),
        (["--out", "a.html"], ".xlsx or .csv"),
        (["--report", "a.pdf"], ".html"),
        (["--out", "absent/a.csv"], "Create the folder"),
        (["--out", "curve.csv/a.csv"], "Check the folder"),
        (["--out", "a" * 300 + ".csv"], "shorter name"),
        (["--out", "folder.csv"], "not a regular file"),
        (["--out", "loop.csv"], "Mend the link"),
        (["--out", "locked.csv"], "read-only"),
        (["--out", "curve.csv"], "is an input"),
        (["--out", "real.csv"], "is an input"),
        (["--out", "hard.csv"], "is an input"),
        (["--report", "soft.html"], "is an input"),
        (["--out", "twin.csv", "--report", "a.html"], "one file"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(run, folder, no_work, words, clue):
    Path("folder.csv").mkdir()
    Path("locked.csv").touch(0o444)
    Path("hard.csv").hardlink_to("real.csv")
    for link, target in {
        "soft.html": "deal.toml",
        "loop.csv": "loop.csv",
        "twin.csv": "a.html",
    }.items():
        Path(link).symlink_to(target)
    before = {path: path.is_file() and path.read_bytes() for path in folder.iterdir()}
    outcome = run("backtest", "deal.toml", "--prices", "real.csv", *words)
    assert (outcome.status, outcome.out) == (2, "")
    assert clue in outcome.err
    assert {path: path.is_file() and path.read_bytes() for path in folder.iterdir()} == before


def test_a_book_lists_its_failed_deals_and_spares_every_file_that_a_row_names(
    run, folder, monkeypatch, inline
):
    Path("book.csv").write_text(
        "name,position,market.curve\n=1+1,-2,curve.csv\nlost,1,absent.csv\n"
    )
    words = "book", "book.csv", "--base", "deal.toml", "--no-store", "--workers", 1
    assert run(*words, "--out", "a.csv").status == 2
    good, lost = pd.read_csv("a.csv").to_dict("records")
    alone = swingdesk.value(swingdesk.load("deal.toml")).value
    assert (good["name"], good["currency"]) == ("'=1+1", "EUR")
    assert good["value"] == pytest.approx(-2 * alone)
    assert pd.isna(lost["value"])
    assert "absent.csv" in lost["error"]
    run(*words, "--out", "a.xlsx")
    assert sheets("a.xlsx")["Deals"][2][-1] == lost["error"]
    assert run(*words, "--set", "swing.notice=-1", "--out", "a.xlsx", "--report", "a.html").out
    assert "2 of 2 deals failed" in document("a.html").text
    monkeypatch.setattr(swingdesk, "book", lambda *_, **__: pytest.fail("it began"))
    for name in ("book.csv", "curve.csv"):
        assert "is an input" in run(*words, "--out", name).err


def test_save_refuses_what_it_does_not_know(folder):
    deal = swingdesk.load("deal.toml")
    result = swingdesk.value(deal)
    for given, name, options, clue in [
        (result, "a.pdf", {}, "End the name"),
        (result, "a.csv", {"threshold": True}, "Did you mean 'thresholds'"),
        (deal, "a.csv", {}, "Give a result"),
    ]:
        with pytest.raises(swingdesk.InputError, match=clue):
            swingdesk.save(given, name, **options)


@pytest.mark.parametrize("words", [("--out", "a.csv"), ("--out", "a.xlsx"), ("--report", "a.html")])
def test_a_full_disk_leaves_the_old_file_and_the_answer(run, folder, monkeypatch, words):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path(words[1]).write_text("old")
    before = set(folder.iterdir())
    monkeypatch.setattr(os, "fsync", full)
    outcome = run("curve", "deal.toml", *words)
    assert (outcome.status, Path(words[1]).read_text()) == (1, "old")
    cause = f"Error: {words[1]}.*No space.*unchanged. Free some space.*\n"
    assert re.fullmatch(f"{cause}The result was printed, but not written.*\n", outcome.err)
    assert "Mean price" in outcome.out
    assert set(folder.iterdir()) == before


def test_a_private_file_stays_private_and_a_link_stays_a_link(run, folder):
    Path("private.csv").touch(0o600)
    Path("link.csv").symlink_to("private.csv")
    run("curve", "deal.toml", "--out", "link.csv")
    assert rows("private.csv")[0] == ["time", "price"]
    assert stat.S_IMODE(Path("private.csv").stat().st_mode) == 0o600


@pytest.mark.parametrize("text", HOSTILE)
def test_user_text_stays_text(folder, capsys, text):
    result = swingdesk.curve(swing_deal(3).replace(name=text, currency=text))
    shown = text.replace("\x1b", "\\x1b").replace("\n", "\\n")
    swingdesk.save(result, "a.xlsx")
    assert sheets("a.xlsx")["Result"][0][0] == shown
    with zipfile.ZipFile("a.xlsx") as parts:
        assert not any(re.search(rb"<f[ >]|<hyperlink", parts.read(n)) for n in parts.namelist())
    page = Document(result._repr_html_())
    assert shown in page.text
    assert not {"img", "script", "r"} & {tag for tag, _ in page.tags}

    table = ReportTable.headed(text, [text, text], [[text, Figure(-1.5)]])
    written = Page(text, text, [Fact(text, text, text)], [table], [text])
    show(written)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == shown
    assert not any("\x1b" in line for line in lines)
    swingdesk.reports.saving.write(written, result, Path("a.csv"))
    assert rows("a.csv")[-1][3] == "-1.5"
    for delimiter in ",;":
        cells = {cell.lstrip(' "') for row in rows("a.csv", delimiter) for cell in row} - {"-1.5"}
        assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


@pytest.mark.parametrize(
    ("figure", "shown"),
    [
        (Figure(1234.5678, 56.7), "1,235 ± 57"),
        (Figure(1234.5678, 0.567), "1,234.57 ± 0.57"),
        (Figure(1234.5678, 0.0996), "1,234.57 ± 0.10"),
        (Figure(1234.5678, 56.7, decimals=4), "1,235 ± 57"),
        (Figure(0.1234, 0.0123, percent=True), "12.3% ± 1.2%"),
        (Figure(6, 1e-13), "6.0000"),
        (Figure(-1e-9), "0.0000"),
        (Figure(2829090.55), "2,829,091"),
        (Figure(10.26, decimals=1).rounded_out(-1), "10.2"),
        (Figure(-10.26, decimals=1).rounded_out(1), "-10.2"),
    ],
)
def test_decimals_follow_the_error(figure, shown):
    assert str(figure) == shown


def test_a_wide_table_is_split_and_keeps_every_figure_whole(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    figures = [Figure(-1_234_567.0 * n, 12_345.0) for n in range(1, 10)]
    names = ["Month", *(f"Expected volume {n}" for n in range(9))]
    show(
        Page(
            "Wide",
            None,
            [Fact("A", "b " * 70)],
            [ReportTable.headed("T", names, [["Jan", *figures]])],
        )
    )
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    own = " ".join(line for line in lines if line.startswith("Jan"))
    assert all(str(figure) in own for figure in figures)


def test_progress_stays_off_a_pipe(run, folder, monkeypatch):
    monkeypatch.setattr("swingdesk.base.progress._QUIET_SECONDS", -1)
    monkeypatch.setenv("FORCE_COLOR", "1")
    outcome = run("backtest", "deal.toml", "--prices", "real.csv", "--json", "--report", "a.html")
    assert outcome.json
    assert "Replaying" not in outcome.err


@pytest.mark.parametrize(
    ("question", "part", "words"),
    [
        ("value", "bounds", "99% bounds"),
        ("value", "months", "Volumes and deltas"),
        ("strike", "check", "On fresh paths"),
        ("bid", "ask", "Seller"),
        ("risk", "earnings_at_risk", "Earnings-at-Risk"),
        ("fit", "implied_volatilities", "Black volatility"),
    ],
)
def test_a_notebook_shows_what_has_been_read_and_starts_no_work(folder, question, part, words):
    deal = swingdesk.load("deal.toml", {"market.curve": 20, "delivery.end": "2027-02-28"})
    result = getattr(swingdesk, question)(deal)
    before = set(vars(result))
    assert words not in Document(result._repr_html_()).text
    assert set(vars(result)) - before <= {"parameters", "hedge", "quantiles"}
    getattr(result, part)
    assert words in Document(result._repr_html_()).text


def test_a_column_has_no_more_decimals_than_suit_it():
    frame = pd.DataFrame(
        {"large": [11960.0, 3740, 0], "sampled": [0, 49.4, 12], "error": [0, 22, 13]}
    )
    assert list(map(str, Column("").cells(frame, "large"))) == ["11,960", "3,740", "0"]
    assert list(map(str, Column("", error="error").cells(frame, "sampled")))[:2] == ["0", "49 ± 22"]


def test_many_months_get_an_axis_of_dates_and_signed_heat_two_colours():
    months = pd.Series(1.0, pd.period_range("2027-10", periods=36, freq="M"))
    bars = plot(Chart("", "", "", [Trace("", months, "bars")]))
    assert (bars["data"][0]["x"][0], bars["layout"]["xaxis"].get("type")) == ("2027-10-01", None)
    for lowest, middle in ((-1.0, 0), (0.0, None)):
        heat = plot(Chart("", "", "", heat=pd.DataFrame([[lowest, 5.0]])))
        assert heat["data"][0].get("zmid") == middle


def test_a_report_spells_out_a_basket_and_short_tables(folder):
    basket = [{"weight": 0.25, "base": 0, "forward": [["2027-01-01", 80], ["2027-02-01", 81.5]]}]
    deal = swingdesk.load("deal.toml", {"swing.index.basket": basket, "swing.strike": 0})
    swingdesk.save(swingdesk.value(deal), "a.html", bounds=False)
    text = document("a.html").text
    assert "swing.index.basket[1].forward2027-01-01: 80; 2027-02-01: 81.5" in text
    assert "swing.index.weight" not in text
