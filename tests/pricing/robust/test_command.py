"""`swingdesk bid`, and what it refuses."""

import shutil
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from deals import REFERENCE, daily, swing_deal

import swingdesk
from swingdesk.base import linear

EXAMPLE = resources.files("swingdesk") / "examples" / "bid"
MONTH = REFERENCE / "take-or-pay-month.toml"
QUICK = ("--set", "bid.samples=600", "--set", "bid.fresh_samples=300", "--set", "bid.stages=2")


def test_a_deal_without_a_bid_table_states_its_defaults(run):
    found = run("bid", MONTH, "--json", "--rules").json
    assert found["bid"] < found["value"] < found["ask"]
    assert found["violation_probability"] < found["violation"]["bound"]
    assert "5 stages, 6 profiles and rules of degree 1" in " ".join(found["notes"])
    assert all(found[table] for table in ("hedge", "ask_hedge", "rules", "drivers", "profiles"))


def test_the_terminal_sets_the_prices_side_by_side(run, tmp_path):
    done = run("bid", MONTH, *QUICK, "--rules", "--program", tmp_path / "bid.lp")
    for words in ("Bid", "Model value", "Ask", "Campi–Garatti", "Opening hedge", "Seller's rules"):
        assert words in done.out
    assert "floor" in (tmp_path / "bid.lp").read_text()
    assert "Ask" not in run("bid", MONTH, *QUICK, "--no-ask").out


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["bid.samples=100"], "100 samples are too few"),
        (["bid.time_limit=0.001"], "bid.time_limit: the solver did not finish"),
        (
            [
                'bid.limit="none"',
                "bid.stages=2",
                "bid.profiles=2",
                "bid.futures=week",
                "bid.samples=200",
            ],
            "the program is unbounded",
        ),
        (["bid.futures=weak"], "Did you mean 'week'?"),
        (["bid.futures=year"], 'no "year" future lies within'),
        (["bid.stages=93"], "only 92 dates"),
        (["bid.stages=many"], 'a whole number, or "exact"'),
        (["bid.limit=-1"], "zero or more"),
        (["bid.degree=3"], "bid.degree"),
        (["bid.violation=0.1"], "both samples and violation"),
        (["bid.samples=10000000"], "Lower bid.samples"),
        (["bid.stages=40", "bid.degree=2"], "Lower bid.stages or bid.degree"),
        (["swing.rights.max=3"], "swing.rights: bid cannot honour it"),
        (["swing.window_days=1"], "swing.window_days: bid cannot honour it"),
    ],
)
def test_what_cannot_be_priced_gives_a_remedy_and_no_number(run, settings, words):
    done = run(
        "bid", EXAMPLE / "deal.toml", "--no-ask", *(w for s in settings for w in ("--set", s))
    )
    assert (done.status, done.out) == (2, "")
    assert words in done.err


def test_a_strategy_that_mostly_fails_in_fresh_scenarios_is_refused():
    deal = swing_deal(7, volume={"min": 1, "max": 1}, engine={"seed": 3})
    terms = {"futures": [], "degree": 0, "samples": 2}
    with pytest.raises(swingdesk.InputError, match="of fresh scenarios"):
        swingdesk.bid(deal.replace(bid=terms))


def test_given_paths_and_peak_on_days_are_refused():
    paths = {n: daily(30 + np.random.default_rng(n).normal(size=20)) for n in range(200)}
    with pytest.raises(swingdesk.InputError, match="no later futures prices"):
        swingdesk.bid(swing_deal(model={"kind": "scenarios", "paths": pd.DataFrame(paths)}))
    with pytest.raises(swingdesk.InputError, match="needs prices by the hour"):
        swingdesk.bid(swing_deal().replace(bid={"futures": "week peak"}))


def test_the_program_is_never_written_over_an_input(run, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    deal = (tmp_path / "binomial.toml").rename(tmp_path / "deal.lp")
    assert "is an input" in run("bid", deal, "--program", deal).err
    assert ".lp or .mps" in run("bid", deal, "--program", tmp_path / "bid.txt").err


def test_an_interrupt_stops_highs(monkeypatch):
    def pressed(*_):
        raise KeyboardInterrupt

    lp, rng = linear.Interruptible("a test"), np.random.default_rng(0)
    columns = lp.add_columns(np.zeros(40), 1.0, rng.random(40))
    lp.add_rows(-np.inf, 1.0, np.tile(columns, (40, 1)), rng.random((40, 40)))
    monkeypatch.setattr(linear, "wait", pressed)
    monkeypatch.setattr(  # so that it cannot finish first
        linear.LinearProgram, "_attempt", lambda lp: (lp._stopped.wait(5), lp.highs.run())
    )
    with pytest.raises(KeyboardInterrupt):
        lp.maximise()
    assert lp.status == "Interrupt"


def test_an_ask_that_misses_a_rare_claim_is_refused():
    terms = {"futures": [], "degree": 0, "samples": 40, "fresh_samples": 5000}
    found = swingdesk.bid(swing_deal(3, strike=38).replace(bid=terms))
    with pytest.raises(swingdesk.InputError, match="loses on average"):
        _ = found.ask
