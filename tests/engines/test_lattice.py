import numpy as np
import pandas as pd
import pytest
from deals import QUICK, by_quadrature, daily, one_factor, random_swing, swing_deal
from scipy.stats import norm

import swingdesk
from swingdesk.engines.lattice import policy as lattice


def worth(**arguments):
    return swingdesk.value(swing_deal(**arguments)).value


def european_strip(deal):
    """Each period's minimum as a forward, and the rest of it as a Black or Bachelier option."""
    model, swing, delivery = deal.model, deal.swing, deal.delivery
    years = (delivery.day_of + (delivery.start - deal.valuation_date).days) / 365
    rate = 2 * model.mean_reversion
    spread = model.volatility * np.sqrt(-np.expm1(-rate * years) / rate if rate else years) + 1e-30
    forward, strike = np.asarray(deal.market.curve), swing.strike
    if model.distribution == "normal":
        d = (forward - strike) / spread
        call = (forward - strike) * norm.cdf(d) + spread * norm.pdf(d)
    else:
        d = np.log(forward / strike) / spread + spread / 2
        call = forward * norm.cdf(d) - strike * norm.cdf(d - spread)
    sign = 1 if swing.side == "call" else -1
    option = call if sign > 0 else call - (forward - strike)
    low, high = np.asarray(swing.volume.min), np.asarray(swing.volume.max)
    return (
        np.exp(-deal.market.rate * years)
        * (low * sign * (forward - strike) + (high - low) * option)
    ).sum()


@pytest.mark.parametrize("seed", range(30))
def test_without_a_total_the_value_is_a_strip_of_european_options(seed):
    deal = swing_deal(**random_swing(seed, most_days=400 if seed % 3 else 5, total=None))
    assert swingdesk.value(deal).value == pytest.approx(european_strip(deal), rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("mean_reversion", [0, 2, 800])
def test_a_strip_far_out_of_the_money_keeps_its_relative_accuracy(mean_reversion):
    model = one_factor(mean_reversion, 0.2 * (1 + 2 * mean_reversion) ** 0.5)
    deal = swing_deal(days=365, strike=58.0, model=model)
    assert swingdesk.value(deal).value == pytest.approx(european_strip(deal), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_lattice_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    arguments = random_swing(seed, most_days=9)
    days, lead = arguments["days"], min(arguments["lead"], 4)
    low = rng.integers(0, 3, days)
    high = low + (rng.integers(0, 5, days) if seed % 2 else 4)
    least, most = np.sort(rng.integers(low.sum(), high.sum() + 1, 2))
    penalties = {"penalty_below": 0.8, "penalty_above": 0.3} if seed % 3 == 0 else {}
    deal = swing_deal(**arguments | {
        "lead": lead,
        "curve": daily(arguments["curve"].to_numpy(), lead),
        "volume": {"min": daily(0.3 * low, lead), "max": daily(0.3 * high, lead)},
        "total": {"min": 0.3 * least, "max": 0.3 * most} | penalties,
    })  # fmt: skip
    assert swingdesk.value(deal).value == pytest.approx(by_quadrature(deal, 0.3, 1501), rel=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_the_compiled_shortcut_equals_the_general_lattice(seed, monkeypatch):
    arguments = random_swing(seed, most_days=120)
    capacity = 1.7 * arguments["days"]
    totals = [
        {"max": 1.2},
        {"min": 0.55 * capacity, "max": 0.8 * capacity},
        {"max": 0.93 * capacity},
        None,
    ]
    arguments |= {"volume": {"min": 0.0, "max": 1.7}, "total": totals[seed % 4]}
    arguments["notice"] = seed % 3  # the timeline then has more stages than there are periods
    quick = worth(**arguments)
    monkeypatch.setattr(lattice, "rights_value", lambda *_: None)
    assert quick == pytest.approx(worth(**arguments), rel=5e-5)


@pytest.mark.parametrize("seed", [18, 46, 74, 126, 148])
def test_limits_without_a_common_unit_keep_the_accuracy(seed):
    arguments = random_swing(seed)
    assert worth(**arguments) == pytest.approx(
        worth(**arguments, engine={"refinement": 4}), rel=1e-4
    )


@pytest.mark.parametrize("seed", range(20))
def test_wider_limits_never_lower_the_value(seed):
    arguments = random_swing(seed)
    narrow, volume, total = worth(**arguments), arguments["volume"], arguments["total"]
    for wider in (
        {"volume": volume | {"max": volume["max"] + 0.37}},
        {"volume": volume | {"min": volume["min"] - 0.21}},
        {"total": {key: limit + (0.6 if key == "max" else -0.6) for key, limit in total.items()}},
    ):
        assert worth(**arguments | wider) >= narrow - 1e-4 * abs(narrow)


@pytest.mark.parametrize("seed", range(12))
def test_the_value_lies_between_intrinsic_and_hindsight(seed):
    result = swingdesk.value(swing_deal(**random_swing(seed, engine=QUICK)))
    prices, problem = result.simulate(400).prices, result._policy.problem
    best = problem.best_in_hindsight(prices.to_numpy().T)
    assert result.intrinsic <= result.value + 1e-4 * abs(result.value)
    assert result.value <= best.mean() + 3 * best.std() / 20 + 1e-9
    assert result.hindsight == pytest.approx(best.mean(), abs=4 * best.std() / 12 + 1e-9)


@pytest.mark.parametrize("volatility", [0.0, 1e-7])
@pytest.mark.parametrize("seed", range(8))
def test_without_volatility_the_value_is_intrinsic(seed, volatility):
    result = swingdesk.value(swing_deal(**random_swing(seed, model=one_factor(5, volatility))))
    assert result.value == pytest.approx(result.intrinsic, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_deltas_equal_bump_and_revalue(seed):
    arguments = random_swing(seed, most_days=70)
    curve, result = arguments["curve"], swingdesk.value(swing_deal(**arguments))
    scale = (arguments["volume"]["max"] - arguments["volume"]["min"]).sum()
    for month, delta in result.deltas["delta"].items():
        bump = 1e-3 * (curve.index.to_period("M") == month)
        up, down = (worth(**arguments | {"curve": curve + side * bump}) for side in (1, -1))
        assert delta == pytest.approx((up - down) / 2e-3, abs=1e-3 * scale + 1e-6)


def test_hours_that_share_a_price_are_worth_as_much_as_their_day():
    """Over the spring clock change, so one day has 23 hours."""
    common = {"days": 14, "lead": 78, "power": {"max": 2}, "total": {"min": 200, "max": 431.5}}
    assert worth(period="hour", **common) == pytest.approx(worth(**common), rel=3e-5)
    assert worth(period="15min", **common) == pytest.approx(worth(**common), rel=3e-5)


def test_prices_revealed_hour_by_hour_are_a_deal_of_shorter_days():
    """Twenty-four hours are 24 days when the clock runs 24 times as fast."""
    total = {"min": 5, "max": 9}
    hourly = worth(
        days=1, lead=1, period="hour", reveal="period", model=one_factor(240, 5), total=total
    )
    assert hourly == pytest.approx(
        worth(days=24, lead=24, model=one_factor(10, 5 / 24**0.5), total=total), rel=1e-5
    )


def two_factors(first, second, correlation, distribution="lognormal"):
    factors = [{"mean_reversion": rate, "volatility": size} for rate, size in (first, second)]
    return {
        "kind": "multi-factor",
        "distribution": distribution,
        "factors": factors,
        "correlation": correlation,
    }


@pytest.mark.parametrize("correlation", [-0.6, 0.0, 0.8, 1.0])
def test_two_factors_of_one_speed_are_one_factor(correlation):
    terms = {"days": 25, "lead": 10, "total": {"min": 6.5, "max": 14}}
    joint = (0.9**2 + 0.5**2 + 2 * correlation * 0.9 * 0.5) ** 0.5
    plane = swingdesk.value(
        swing_deal(model=two_factors((30, 0.9), (30, 0.5), correlation), **terms)
    )
    assert plane.engine == "lattice"
    assert plane.value == pytest.approx(worth(model=one_factor(30, joint), **terms), rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        two_factors((1, 0.4), (150, 2.5), 0.4),
        two_factors((80, 70), (0, 12), -0.5, "normal"),
        {"kind": "spikes", "distribution": "normal", "mean_reversion": 40, "volatility": 50}
        | {"spike_decay": 120, "spikes_per_year": 30, "mean_spike": 9, "up_share": 0.7},
    ],
)
def test_the_lattice_in_two_factors_lies_within_the_regression_bounds(model):
    terms = {"days": 20, "lead": 7, "model": model, "total": {"min": 5, "max": 11.5}, "notice": 1}
    sampled = {"kind": "lsmc", "paths": 2000, "upper_paths": 200, "fitting_paths": 2000}
    bounds = swingdesk.value(swing_deal(**terms, engine=sampled)).bounds
    assert bounds.lower <= worth(**terms) <= bounds.upper < 1.04 * bounds.lower


def test_payment_dates_only_move_the_discounting():
    plain = worth(days=10, rate=0.1, total={"max": 4})
    late = worth(days=10, rate=0.1, total={"max": 4}, payment={"days_after": 73})
    assert late == pytest.approx(plain * np.exp(-0.1 * 73 / 365))
    days = (pd.Timestamp("2027-02-28") - pd.Timestamp("2027-01-03")).days
    for payment in (
        {"day_of_next_month": 31},
        {"dates": ["2027-01-01", "2027-02-28", "2027-05-01"]},
    ):
        once = worth(days=10, rate=0.1, total={"max": 4}, payment=payment)
        assert once == pytest.approx(worth(days=10, total={"max": 4}) * np.exp(-0.1 * days / 365))
