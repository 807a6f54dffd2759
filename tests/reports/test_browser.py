"""The reports in headless Chromium."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from reporting import Document, document

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
TEXT = '</script><img src=x onerror="console.log(1)"><a href="x">$a$</a>'
HOURS = ["market.curve=20", "delivery.period=hour", "delivery.end=2027-02-14"]
STORAGE = "storage={ capacity = 9, injection = { rate = 2 }, withdrawal = { rate = 3 } }"
PLANT = "plant={ power = { max = 9 }, variable_cost = 20, start_cost = 5 }"
CASES = {
    "swing": ("value", [], ["price fan", "Expected volumes", "Exercise thresholds", "Profit"]),
    "hours": ("value", HOURS, ["Expected volume by hour"]),
    "storage": ("value", [STORAGE], ["Inventory", "Injection thresholds", "Withdrawal"]),
    "plant": ("value", [PLANT, "delivery.period=hour"], ["Dispatch"]),
    "strike": ("strike", [], ["The bargaining range", "Profits"]),
    "bid": ("bid", [], ["What can be locked in", "price fan", "The opening hedge"]),
    "risk": ("risk", [], ["Profit", "Earnings-at-Risk", "What to sell"]),
    "book": ("book", [], ["The largest deals", "Deltas", "Shocks"]),
    "fit": ("fit", [], ["price fan"]),
    "backtest": ("backtest", [], ["Profits", "Prices", "Volume so far"]),
}


def opened(path):
    """The page after its scripts have run, and what the console said."""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --enable-logging=stderr"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    offline, profile = "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={path}.profile"
    done = subprocess.run(
        [CHROMIUM, *flags.split(), offline, profile, path.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        check=True,
    )
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def written(run, case):
    command, settings, titles = CASES[case]
    text = Path("deal.toml").read_text()
    if case in ("storage", "plant"):
        text = re.sub(r"(?m)^(swing|seller|bid) .*\n", "", text)
    Path(f"{case}.toml").write_text(text)
    words = [
        word for key in (*settings, f"name={TEXT}", f"currency={TEXT}") for word in ("--set", key)
    ]
    words += ["--prices", "real.csv"] * (command == "backtest")
    words += ["--shock", "price=+1", "--no-store", "--workers", 1] * (command == "book")
    Path("book.csv").write_text("file\nbook.toml\n")
    source = "book.csv" if command == "book" else f"{case}.toml"
    outcome = run(command, source, *words, "--report", f"{case}.html", "--out", "a.xlsx")
    assert outcome.status == 0, outcome.err
    page = document(f"{case}.html")
    assert all(title in " ".join(page.charts) for title in titles), list(page.charts)
    assert not any({"src", "onerror"} & found.keys() for _, found in page.tags)
    assert {found["href"] for _, found in page.tags if "href" in found} <= {"data:,", "#warnings"}
    return Path(f"{case}.html").read_text(encoding="utf-8")


def test_every_report_is_written_and_draws_its_charts_offline(run, folder, inline):
    first, *others = (written(run, case) for case in CASES)
    if CHROMIUM is None:
        pytest.skip("the reports were written, but there is no chromium on PATH to draw them")
    # All reports have the same scripts, so one start of the browser serves all their charts.
    figures = (
        re.findall(r"(?s)<figure>.*?</figure>", page.split("<script>")[0]) for page in others
    )
    page = first.replace("<figure>", "".join(map("".join, figures)) + "<figure>", 1)
    (folder / "all.html").write_text(page, encoding="utf-8")
    dom, console = opened(folder / "all.html")
    assert console == []
    charts = re.findall(r"(?s)<figure>.*?</figure>", dom.split("<script>")[0])
    assert len(charts) == page.split("<script>")[0].count("<figure>")
    for chart in charts:
        assert re.search(r'class="(js-line|point|hm)"', chart), chart[:80]
        assert not {"a", "img", "script"} & {tag for tag, _ in Document(chart).tags}
    assert f"Price ({TEXT}/unit)" in Document(charts[0]).text


@pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
def test_a_request_or_a_foreign_script_would_be_blocked_and_seen_on_the_console(run, folder):
    run("curve", "deal.toml", "--report", "a.html")
    head = Path("a.html").read_text(encoding="utf-8").split("<body>")[0]
    (folder / "a.html").write_text(
        head + '<img src="a.png"><script>document.title = "ran"</script>'
    )
    dom, console = opened(folder / "a.html")
    assert "<title>Ten days</title>" in dom
    assert sum("Content Security Policy" in line for line in console) == 2
