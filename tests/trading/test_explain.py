"""The causes of a change in value."""

from pathlib import Path

import pytest
from quoted import DELIVERY, ONE, SWING, TWO

import swingdesk
from swingdesk.desk.trading.causes import Revaluation
from swingdesk.engines.earnings import earnings


def deal(day="2027-01-25", february=20.0, march=21.0, model=ONE, swing=SWING, **keys):
    first = max(day, "2027-02-01")
    quotes = [
        {"start": first, "end": "2027-02-28", "price": february},
        {"product": "Mar-27", "price": march},
    ]
    market = {"quotes": quotes, "rate": keys.pop("rate", 0)}
    return swingdesk.Deal(
        valuation_date=day, delivery=DELIVERY, swing=swing, market=market, model=model, **keys
    )


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("time", {"day": "2027-01-27"}),
        ("curve", {"march": 21.2}),
        ("volatility", {"model": ONE | {"volatility": 1.0}}),
        ("rate", {"rate": 0.1}),
        ("terms", {"swing": SWING | {"strike": 19.5}}),
    ],
)
def test_one_change_has_one_cause(cause, change):
    old, new = deal(), deal(**change)
    found = swingdesk.explain(old, new)
    assert found.change == pytest.approx(swingdesk.value(new).value - swingdesk.value(old).value)
    assert found.causes.sum() == pytest.approx(found.change)
    assert found.causes[cause] == pytest.approx(found.change, rel=0.005)
    assert found.change != 0


def test_a_fixed_volume_loses_its_delivered_cash_and_follows_each_product():
    swing = {"strike": 15.0, "volume": {"min": 2, "max": 2}}
    old = deal("2027-02-10", march=20, swing=swing, taken=18)
    found = swingdesk.explain(old, deal("2027-02-12", 20.5, 19.0, swing=swing, taken=22))
    assert found.causes["delivered"] == pytest.approx(-4 * 5)
    assert found.causes["time"] == pytest.approx(0, abs=1e-3)
    assert found.curve["change"].tolist() == pytest.approx([2 * 17 * 0.5, -2 * 31], rel=1e-4)


def test_sampling_noise_does_not_drown_a_days_time_decay():
    def decay(**engine):
        keys = {"model": TWO, "engine": engine, "taken": 5}
        return swingdesk.explain(deal("2027-02-10", **keys), deal("2027-02-11", **keys)).causes[
            "time"
        ]

    assert decay(kind="lsmc") == pytest.approx(decay(kind="lattice", refinement=0.5), rel=0.25)


def test_the_mornings_must_be_in_order():
    with pytest.raises(swingdesk.InputError, match="Swap them"):
        swingdesk.explain(deal("2027-01-26"), deal())


def test_a_book_pairs_its_deals_by_name(tmp_path, run):
    for name, price in (("old", 20), ("new", 21)):
        (tmp_path / f"{name}.toml").write_text(f"""
            format = 1
            valuation_date = 2027-01-25
            delivery = {{ start = 2027-02-01, end = 2027-02-10, period = "day", timezone = "UTC" }}
            swing.volume.max = 1
            market.curve = {price}
            model = {{ kind = "one-factor", volatility = 0 }}
        """)
    header = "name,position,swing.strike\n"
    (tmp_path / "old.csv").write_text(header + "kept,-2,15\nclosed,1,18\n")
    (tmp_path / "new.csv").write_text(header + "added,1,10\nkept,-3,15\n")
    old, new, base, new_base = (
        tmp_path / n for n in ("old.csv", "new.csv", "old.toml", "new.toml")
    )
    found = run("explain", old, new, "--base", base, "--new-base", new_base, "--json").json
    causes = {key: amount for key, amount in found["causes"].items() if abs(amount) > 1e-9}
    assert causes == pytest.approx(
        {"curve": -20, "terms": -60, "new_deals": 110, "closed_deals": -20}
    )
    assert found["change"] == pytest.approx(10)
    assert "Closed deals" in run("explain", old, new, "--base", base).out
    assert run("explain", old, base).status == 2


def test_the_regressions_own_value_is_what_its_policy_earns():
    """The example's storage lives on a fast factor, which the curve's features mix with others."""
    deal = swingdesk.load(Path(swingdesk.__file__).parent / "examples" / "backtest" / "deal.toml")
    own = Revaluation(deal, 0)
    earned, _ = earnings(own._policy, 200, 4, 0, "valuing")
    assert own.value == pytest.approx(earned.mean, rel=0.006)
