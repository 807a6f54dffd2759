"""Deltas, distributions and portfolios, through the public function."""

import datetime as dt
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from deals import QUICK, REFERENCE, TODAY, daily, one_factor, random_swing, swing_deal

import swingdesk
from swingdesk import InputError, InputWarning

FEW = {"paths": 1000, "alpha": 0.05}
FACTORS = [{"mean_reversion": 30, "volatility": 0.8}, {"mean_reversion": 0, "volatility": 0.3}]
DAYS = pd.date_range(TODAY + dt.timedelta(22), periods=14)  # 25 January to 7 February
GIVEN = pd.DataFrame(np.random.default_rng(0).normal(30, 6, (14, 10_000)), DAYS)
JOINT = {
    "kind": "joint",
    "mean_reversion": 10,
    "volatility": 0.6,
    "oil": {"curve": 70.0, "mean_reversion": 1, "volatility": 0.4, "link": 0.5},
}
MODELS = {
    "lognormal": one_factor(),
    "normal": one_factor(20, 30, "normal"),
    "shifted": {"kind": "multi-factor", "distribution": "shifted", "shift": 25, "factors": FACTORS},
    "spikes": one_factor(20, 0.5)
    | {"kind": "spikes", "spikes_per_year": 20, "mean_spike": 0.2, "spike_decay": 200},
    "joint": JOINT,
    "hourly": {
        "kind": "hourly",
        "distribution": "normal",
        "slow": {"mean_reversion": 1, "volatility": 10},
        "mean_reversion": 150,
        "weekday": [[60.0] * 24, list(np.linspace(-40, 40, 24))],
        "weekend": [[50.0] * 24],
    },
    "scenarios": {"kind": "scenarios", "paths": GIVEN},
    "tree": {"kind": "tree", "source": one_factor(20, 30, "normal"), "scenarios": 60},
}


def held(risk=None, **terms):
    deal = swing_deal(**{"days": 14, "lead": 22, "engine": QUICK} | terms)
    return deal.replace(risk=FEW | (risk or {}))


def moved(deal, shift):
    return deal.replace(
        market={"curve": pd.Series(30.0 + shift, deal.delivery.index), "rate": 0.05}
    )


@pytest.mark.parametrize("name", MODELS)
def test_deltas_equal_bump_and_revalue_under_every_model(name):
    period, most = ("hour", 200) if name == "hourly" else ("day", 8)
    deal = held(model=MODELS[name], period=period, rate=0.05, total={"min": 3, "max": most})
    starts, january = deal.delivery.starts, deal.delivery.starts.month == 1
    bump = january * 1.0
    if period == "hour":  # the base quote rises by one while the peak quote stays
        bump *= (starts.day_of_week > 4) | (starts.hour < 8) | (starts.hour >= 20)
        bump *= january.sum() / bump.sum()
    found = swingdesk.risk(deal).futures_deltas.loc["Jan-27"]
    step = 1.0 if name == "scenarios" else 0.03
    up, down = (swingdesk.value(moved(deal, side * step * bump)) for side in (1, -1))
    # The value of scenarios has a control that changes with the curve, and its noise with it.
    up, down = (
        x.simulate(5000).profits.mean() if name == "scenarios" else x.value for x in (up, down)
    )
    allowed = (
        3.5 * found["volume_standard_error"]
        or (0.02 if name == "tree" else 0.004) * found["volume"]
    )
    assert found["volume_standard_error"] < 0.04 * found["volume"]
    assert found["volume"] == pytest.approx((up - down) / (2 * step), abs=allowed)


def test_a_peak_delta_is_the_move_of_its_quote_with_the_base_quote_fixed():
    deal = held(period="hour", rate=0.05, total={"max": 100}, model=MODELS["normal"])
    starts = deal.delivery.starts
    february = starts.month == 2
    peak = february & (starts.day_of_week < 5) & (starts.hour >= 8) & (starts.hour < 20)
    bump = peak - (february & ~peak) * peak.sum() / (february & ~peak).sum()
    up, down = (swingdesk.value(moved(deal, (2 + step) * bump)).value for step in (0.02, -0.02))
    found = swingdesk.risk(moved(deal, 2 * bump)).futures_deltas.loc["Feb-27 peak"]
    assert found["volume"] == pytest.approx((up - down) / 0.04, rel=0.005)
    assert found["power"] == pytest.approx(found["volume"] / 60)


@pytest.mark.parametrize("engine", ["lattice", "lsmc"])
def test_the_greeks_of_a_strip_of_calls_are_bacheliers(engine):
    result = swingdesk.risk(
        held(model=one_factor(0, 20, "normal"), engine=QUICK | {"kind": engine})
    )
    spreads, density = 20 * np.sqrt(np.arange(22, 36) / 365), NormalDist().pdf(0)
    for name, exact in (("gamma", density / spreads), ("vega", density * spreads / 100)):
        error = getattr(result, f"{name}_standard_error")
        assert error < 0.1 * exact.sum()
        assert getattr(result, name) == pytest.approx(exact.sum(), rel=0.005, abs=3 * error)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "hourly"])
def test_a_contract_without_flexibility_has_no_risk_after_its_hedge(name):
    volumes = daily([2.0] * 7 + [5.0] * 7, 22)
    deal = held(model=MODELS[name], side="put", rate=0.1, volume={"min": volumes, "max": volumes})
    result = swingdesk.risk(deal)
    assert result.distribution.loc["none", "buyer"] < -50
    assert result.distribution.drop("none").abs().to_numpy().max() < 1e-8
    assert result.hedge["volume"].tolist() == pytest.approx([-14, -35])


@pytest.mark.parametrize("period", ["day", "hour"])
def test_nor_has_it_across_a_clock_change_or_under_notice(period):
    result = swingdesk.risk(held(lead=78, period=period, notice=3, volume={"min": 2, "max": 2}))
    assert result.earnings_at_risk.seller == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("days", [5, 25])
def test_the_tails_of_a_forward_are_those_of_the_normal_law(days):
    model, fixed = one_factor(0, 20, "normal"), {"min": 1, "max": 1}
    result = swingdesk.risk(held({"holding_days": days, "paths": 8000}, model=model, volume=fixed))
    times = np.arange(22, 36) / 365
    for table, horizon in ((result.distribution, 1), (result.value_at_risk, days / 365)):
        spread = 20 * np.minimum.outer(times, times).clip(max=horizon).sum() ** 0.5
        row = table.loc["none"]
        assert row["buyer"] == pytest.approx(-1.645 * spread, abs=3 * row["buyer_standard_error"])
        assert row["seller"] == pytest.approx(1.645 * spread, abs=3 * row["seller_standard_error"])
    assert result.value_at_risk.loc["forward"].abs().max() < 1e-8


@pytest.mark.parametrize("seed", range(6))
def test_paths_earn_the_value_and_a_deal_cancels_its_opposite(seed):
    deal = swing_deal(**random_swing(seed, 20), notice=seed % 3).replace(risk=FEW)
    alone, both = swingdesk.risk(deal), swingdesk.risk(deal, short=[deal])
    profits = alone.profits["forward"]
    assert profits.mean() == pytest.approx(alone.value, abs=4 * profits.sem() + 1e-6)
    assert both.value == both.volume_delta == both.forward_delta == 0
    assert not both.profits.to_numpy().any()
    sold = swingdesk.risk(deal.replace(risk=FEW | {"position": -2}))
    assert sold.earnings_at_risk.buyer == pytest.approx(-2 * alone.earnings_at_risk.seller)


@pytest.mark.parametrize("name", ["lognormal", "spikes", "hourly", "scenarios"])
def test_a_strip_cancels_its_two_halves_on_common_paths(name):
    terms = {"model": MODELS[name], "period": "hour" if name == "hourly" else "day"}
    halves = [held(days=5, **terms), held(days=9, lead=27, **terms)]
    result = swingdesk.risk(*halves, short=[held(**terms)])
    assert result.profits[["none", "forward"]].abs().to_numpy().max() < 1e-7


def test_deliveries_far_apart_keep_the_models_correlation():
    terms = {"days": 1, "model": one_factor(0, 20, "normal"), "volume": {"min": 1, "max": 1}}
    result = swingdesk.risk(held(lead=100, notice=2, **terms), short=[held(lead=10, **terms)])
    row = result.distribution.loc["none"]
    assert row["deviation"] == pytest.approx(20 * (90 / 365) ** 0.5, abs=3 * row.iloc[1])
    assert result.hedge["volume"].to_dict() == pytest.approx({"Jan-27": -1, "Apr-27": 1})


def test_an_indexed_strike_follows_the_common_oil_price():
    index, fixed = {"weight": 0.3, "base": 70}, {"min": 1, "max": 1}
    indexed, plain = held(model=JOINT, index=index, volume=fixed), held(model=JOINT, volume=fixed)
    early = held(model=JOINT, lead=3, volume={"max": 0})  # its stages lie between the others'
    result = swingdesk.risk(indexed, early, short=[plain])
    own = swingdesk.value(indexed).simulate(8000).profits.std()
    alone = swingdesk.risk(indexed, early).distribution.loc["none"]
    assert alone["deviation"] == pytest.approx(own, rel=0.08)
    oil = 0.3 * 70 * 0.4 * np.minimum.outer(*[np.arange(22, 36) / 365] * 2).sum() ** 0.5
    assert result.distribution.loc["none", "deviation"] == pytest.approx(oil, rel=0.1)


def test_a_storage_and_a_deal_in_delivery_are_measured_too():
    storage = {"capacity": 5, "injection": {"rate": 1}, "withdrawal": {"rate": 1}}
    for deal in (
        held().replace(swing=None, storage=storage),
        held(total={"max": 8}).replace(valuation_date=DAYS[4].date(), taken=2),
    ):
        result, valuation = swingdesk.risk(deal), swingdesk.value(deal)
        profits, deltas = result.profits["forward"], result.futures_deltas
        assert profits.mean() == pytest.approx(valuation.value, abs=4 * profits.sem())
        errors = 4 * (
            deltas["volume_standard_error"].to_numpy() + valuation.deltas["standard_error"]
        )
        assert (abs(deltas["volume"].to_numpy() - valuation.deltas["delta"]) <= errors + 1e-9).all()


def test_spot_deltas_recover_a_fixed_profile():
    deal = held(period="hour", model=MODELS["hourly"])
    starts = deal.delivery.starts
    power = pd.Series(np.where((starts.hour >= 22) | (starts.hour < 6), 3.0, 0.0), starts)
    power += 7.0 * ((starts.hour == 11) & (starts.day_of_week < 5))
    blocks = {"night": {"hours": [22, 6]}, "noon": {"hours": [11, 12], "days": "weekdays"}}
    swing = {"strike": 30, "power": {"min": power, "max": power}}
    found = swingdesk.risk(deal.replace(swing=swing, risk=FEW | {"blocks": blocks})).spot_deltas
    assert found[["power", "volume"]].to_numpy().ravel() == pytest.approx([3, 336, 7, 70])


def test_collinear_products_get_a_stable_answer_and_a_note():
    months = ["Apr-27", "May-27", "Jun-27"]
    plain, twins, reseeded = (
        swingdesk.risk(held({"products": names}, days=91, lead=88, engine={"seed": seed}))
        for names, seed in ((months, 0), ([*months, "Q2-27"], 0), ([*months, "Q2-27"], 1))
    )
    assert twins.profits["forward"].to_numpy() == pytest.approx(plain.profits["forward"])
    assert twins.hedge["volume"].to_numpy() == pytest.approx(reseeded.hedge["volume"], rel=0.3)
    assert any("Q2-27 are collinear" in note for note in twins.notes)
    assert not any("collinear" in note for note in plain.notes)


def test_a_thin_tail_gets_a_warning_with_the_paths_it_needs():
    with pytest.warns(InputWarning, match="needs 3,000 paths"):
        _ = swingdesk.risk(held({"alpha": 0.01})).earnings_at_risk


def test_threads_do_not_change_the_result(monkeypatch):
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SWINGDESK_THREADS", threads)
        deal = held({"paths": 3000, "minimise": "avar"}, period="hour", days=4, total={"max": 50})
        found.append(swingdesk.risk(deal).profits)
    assert found[0].equals(found[1])


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"model": MODELS["normal"]}, "another model"),
        ({"curve": 33.0}, "curve of deal 2"),
        ({"period": "hour"}, "delivery.period"),
        ({"risk": {"alpha": 0.1}}, "risk.alpha"),
    ],
)
def test_deals_on_different_markets_are_refused(other, words):
    with pytest.raises(InputError, match=words):
        swingdesk.risk(held(), held(**other))


def test_so_are_deals_in_different_units():
    with pytest.raises(InputError, match="unit: is therm in one deal and MWh in another"):
        swingdesk.risk(held().replace(unit="therm"), held(power={"max": 1}))


def test_different_scenarios_are_refused():
    deals = (held(model={"kind": "scenarios", "paths": paths}) for paths in (GIVEN, 2 * GIVEN - 30))
    with pytest.raises(InputError, match="different scenarios"):
        _ = swingdesk.risk(*deals).profits


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--set", "risk.products=monht"], "Did you mean 'month'"),
        (["--set", 'risk.products=["Cal-27"]'], "not modelled"),
        (["--set", 'risk.products=["Jan-27 peak"]'], "one price a day"),
        (["--set", "risk.blocks.noon.hours=[11, 12]"], "risk.blocks.noon.hours"),
        (["--set", "risk.position=0"], "risk.position"),
        (["--set", "risk.paths=10000000"], "Lower risk.paths"),
        (["--swing-hedge"], "for a [plant]"),
        (["--caps"], "policy search takes any deal"),
        (["--search", "--set", "risk.position=-1"], "single deal"),
    ],
)
def test_the_command_refuses_by_name(run, words, said):
    outcome = run("risk", REFERENCE / "take-or-pay-month.toml", *words)
    assert (outcome.status, outcome.out) == (2, "")
    assert said in outcome.err


def test_the_command_prints_the_promised_keys_and_a_report(run):
    file, few = REFERENCE / "take-or-pay-month.toml", ("--set", "risk.paths=3000")
    gas = "--set", "unit=therm"
    found = run("risk", file, "--json", *few, *gas).json
    assert found["unit"] == "therm"
    assert found["value"] == swingdesk.value(swingdesk.load(file)).value
    assert found["earnings_at_risk"]["buyer"] < 0 < found["earnings_at_risk"]["seller"]
    assert found["forward_delta"] == pytest.approx(found["volume_delta"], rel=0.1)
    shown = run("risk", file, file, "--short", file, "--set", "risk.lot=0.1", *few, *gas).out
    assert "therm/h" in shown
    assert "MW" not in shown
    assert all(words in shown for words in ("3 deals", "Lots", "Value-at-Risk", "Gamma"))
