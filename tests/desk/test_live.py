"""Deals in delivery, nominations and backtests."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from deals import QUICK, REFERENCE, TODAY, daily, one_factor, swing_deal
from scipy.optimize import brentq

import swingdesk
from swingdesk.desk.position import resolve
from swingdesk.models.observer import Observer

TOTAL = {"min": 6, "max": 11}
TWO_FACTORS = {"kind": "multi-factor", "distribution": "normal"} | {
    "factors": [{"mean_reversion": 150, "volatility": 90}, {"mean_reversion": 1, "volatility": 15}]
}
STORAGE = {"capacity": 10, "opening": 2, "injection": {"rate": 1}, "withdrawal": {"rate": 2}}


def running(taken, gone=5, days=20, **terms):
    """A deal whose first `gone` days were delivered before the valuation date."""
    volumes = daily(taken, -gone) if isinstance(taken, list) else taken
    return swing_deal(days=days, lead=-gone, **terms).replace(taken=volumes)


def worth(deal):
    return swingdesk.value(deal).value


@pytest.mark.parametrize("taken", [2.5, [1, 0, 0.5, 1, 0]])
def test_the_rest_is_the_contract_with_smaller_totals(taken):
    rest = swing_deal(days=15, lead=0, total={"min": 3.5, "max": 8.5})
    result = swingdesk.value(running(taken, total=TOTAL))
    assert result.value == pytest.approx(worth(rest))
    assert "after 2.5 taken" in result.notes[0]
    assert len(swingdesk.curve(running(taken, total=TOTAL)).prices) == 15


def test_a_table_can_include_days_that_are_nominated_already():
    rest = swing_deal(days=14, lead=1, total={"min": 2, "max": 7}, notice=1)
    assert worth(running([1, 0, 1, 1, 0, 1], total=TOTAL, notice=1)) == pytest.approx(worth(rest))


def test_a_range_of_dates_is_not_taken_on_each_of_its_days(tmp_path):
    (tmp_path / "taken.csv").write_text("start,end,taken\n2026-12-29,2027-01-02,1\n")
    with pytest.raises(swingdesk.InputError, match="rows that span several periods"):
        worth(running(tmp_path / "taken.csv"))


def test_an_excess_so_far_is_still_charged_with_the_last_period():
    total = {"max": 3, "penalty_above": 1000}
    assert worth(running([1] * 5, total=total)) == pytest.approx(-2000)


def test_a_total_may_be_passed_for_a_while_if_volumes_can_be_handed_back():
    terms = {"volume": {"min": -1, "max": 1}, "model": one_factor(0, 0), "strike": 20.0}
    assert worth(running([1] * 5, days=8, total={"max": 3}, **terms)) == pytest.approx(-20)
    with pytest.raises(
        swingdesk.InputError, match=r"2027-01-02: swing.total: max is 1, but it comes to 5"
    ):
        worth(running([1] * 5, days=8, total={"max": 1}, **terms))


def test_the_ramp_goes_on_from_the_last_volume_and_rights_are_used_up():
    ramp = {"max": 0.25, "start": 0}
    rest = swing_deal(days=4, lead=0, ramp=ramp | {"start": 0.75})
    assert worth(running([0.25, 0.5, 0.5, 0.5, 0.75], days=9, ramp=ramp)) == pytest.approx(
        worth(rest)
    )
    rest = swing_deal(days=4, lead=0, rights={"max": 1})
    assert worth(running([0, 0.3, 0, 1, 0], days=9, rights={"max": 3})) == pytest.approx(
        worth(rest)
    )


@pytest.mark.filterwarnings("error")
def test_only_the_open_month_loses_what_it_has_taken():
    deal = running([1] * 4 + [0] * 27 + [1, 1], gone=33, days=90, strike=0.0, monthly={"max": 5})
    assert swingdesk.value(deal).months["expected_volume"].tolist() == pytest.approx([3, 5])


def test_hours_fixed_under_notice_are_kept():
    deal = swing_deal(days=3, lead=-1, period="hour", strike=99.0, notice=6, model=one_factor(0, 0))
    taken = pd.Series([0.0] * 24 + [1.0] * 6, deal.delivery.starts[:30])
    assert worth(deal.replace(taken=taken)) == pytest.approx(-6 * 69)


@pytest.mark.parametrize("lead", [84, 301])
@pytest.mark.parametrize("hours", [3, 6])
def test_a_past_hour_that_the_clocks_skip_or_repeat_needs_a_zone(lead, hours):
    deal = swing_deal(days=2, lead=lead, period="hour", notice=6)
    taken = pd.Series(0.0, pd.date_range(deal.delivery.start, periods=hours, freq="h"))
    with pytest.raises(swingdesk.InputError, match=r"taken has the time .* 02:00:00 without a"):
        worth(deal.replace(taken=taken))


@pytest.mark.parametrize("taken", [-3, [-1, -1, -1, 1, -1]])
def test_a_storage_goes_on_from_its_inventory_and_keeps_its_target(taken):
    deal = running(taken).replace(swing=None, storage=STORAGE)
    rest = swing_deal(days=15, lead=0).replace(
        swing=None, storage=STORAGE | {"opening": 5, "closing": 2}
    )
    assert worth(deal) == pytest.approx(worth(rest))


def test_a_storage_may_inject_at_the_full_rate_from_just_under_a_ratchet():
    stepped = STORAGE | {"injection": {"rate": 1, "ratchets": [[0, 1], [4, 0.5]]}}
    rest = swing_deal(days=15, lead=0).replace(
        swing=None, storage=stepped | {"opening": 5.5, "closing": 2}
    )
    deal = running([-1, -0.9999999, -1, -0.5, 0]).replace(swing=None, storage=stepped)
    assert worth(deal) == pytest.approx(worth(rest))
    with pytest.raises(swingdesk.InputError, match=r"2027-01-01: the amount is 1, but .*ratchets"):
        worth(deal.replace(taken=daily([-1, -1, -1, -1, 0], -5)))


def test_a_plant_goes_on_from_its_running_state_with_the_energy_left():
    plant = {"power": {"min": 2, "max": 5}, "min_up_hours": 12, "variable_cost": 40}
    deal = swing_deal(days=2, lead=-1, period="hour", model=one_factor(0, 0))
    deal = deal.replace(swing=None, plant=plant | {"energy": {"max": 100}})
    output = pd.Series([0.0] * 20 + [5.0] * 4, deal.delivery.starts[:24])
    assert worth(deal.replace(taken=output)) == pytest.approx(-10 * 2 * 8)  # eight hours to go
    cheap = deal.replace(taken=output, plant=deal.plant.replace(variable_cost=20))
    assert swingdesk.nominate(cheap).volumes.sum() == pytest.approx(80)
    with pytest.raises(swingdesk.InputError, match=r"2027-01-02 23:00.*min_up_hours"):
        worth(deal.replace(taken=output.shift(-1, fill_value=0)))


@pytest.mark.parametrize(
    ("deal", "clues"),
    [
        (running(None), ["taken: is missing", "2026-12-29"]),
        (running(7), ["the sum so far is 7", "0 to 5"]),
        (
            running([1, 1.5, 0, -1, 0]),
            ["2026-12-30: the amount is 1.5", "2027-01-01: the amount is -1"],
        ),
        (
            running([1, 1, 1, 1, 0], total={"max": 2}),
            ["2026-12-31: swing.total: max is 2, but it comes to 3"],
        ),
        (running([0] * 5, total={"min": 18}), ["min is 18", "2026-12-31", "out of reach"]),
        (
            running([0, 0, 1, 1, 1], ramp={"max": 0.5}),
            ["2026-12-31: the amount is 1, but swing.ramp", "-0.5 to 0.5"],
        ),
        (
            running([1, 1, 1, 0, 0], rights={"max": 2}),
            ["2026-12-31: swing.rights: max is 2, but it comes to 3"],
        ),
        (
            running([1, 0, 0, 0, 0], monthly={"min": 2}),
            ["2026-12-31", "min is 2, but it comes to 1"],
        ),
        (running(2, ramp={"max": 1}), ["swing.ramp", "Give a table"]),
        (running(2, monthly={"max": 9}), ["swing.monthly", "Give a table"]),
        (running([1, 0, 0]), ["taken", "2027-01-01", "2027-01-02"]),
        (running(2, gone=25), ["nothing is left"]),
        (running(2, gone=-3), ["no day was delivered"]),
        (
            running([0, -2, 0, 0, 0]).replace(swing=None, storage=STORAGE),
            ["2026-12-30", "injection.rate allows 0 to 1"],
        ),
        (
            running(3).replace(swing=None, storage=STORAGE),
            ["least inventory is 0, but it comes to -1"],
        ),
        (
            running(-6).replace(swing=None, storage=STORAGE),
            ["2027-01-02: the sum so far is -6", "allows -5 to 10"],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*covers only part")
def test_a_past_that_cannot_be_is_reported_by_date(deal, clues):
    with pytest.raises(swingdesk.InputError) as raised:
        swingdesk.value(deal)
    for clue in clues:
        assert clue in str(raised.value)


@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize("model", [one_factor(60, 2), TWO_FACTORS])
def test_a_nomination_flips_at_its_trigger_price(side, model):
    deal, sign = running(2, total=TOTAL, side=side, model=model), 1 if side == "call" else -1
    trigger = swingdesk.nominate(deal, 30).trigger_prices.item()
    assert swingdesk.nominate(deal, trigger + sign * 0.01).volumes.item() == 1
    assert swingdesk.nominate(deal, trigger - sign * 0.01).volumes.item() == 0


def gain_from_taking(price, most, model):
    """On the first of 30 days, from two valuations of the rest on the curve that it implies."""
    variance, kept = model["volatility"] ** 2 / 365, np.exp(-model["mean_reversion"] / 365)
    kept = kept ** np.arange(1, 30)
    curve = 30 * np.exp((np.log(price / 30) + variance / 2) * kept - variance / 2 * kept**2)
    rests = (
        swing_deal(29, curve=daily(curve), total={"max": n}, model=model) for n in (most - 1, most)
    )
    return price - 30 + worth(next(rests)) - worth(next(rests))


@pytest.mark.parametrize(("engine", "error"), [("lattice", 0.01), ("lsmc", 0.3)])
@pytest.mark.parametrize("price", [None, 18, 60])
def test_a_nomination_holds_far_beyond_one_day_s_usual_move(engine, error, price):
    """A day moves the price by 3%, and the trigger is six such moves away."""
    model = one_factor(2, 0.6)
    trigger = brentq(gain_from_taking, 30, 60, args=(3, model))
    deal = swing_deal(30, lead=0, total={"max": 3}, model=model, engine={"kind": engine})
    result = swingdesk.nominate(deal, price)
    assert result.trigger_prices.item() == pytest.approx(trigger, abs=error)
    assert result.volumes.item() == (price == 60)


def test_a_trigger_out_of_reach_is_given_only_if_the_continuation_has_no_say():
    """Without mean reversion and at a negative rate, a lone right is never used early."""
    still = swing_deal(lead=0, rate=-0.5, total={"max": 1}, model=one_factor(0, 0.3))
    assert swingdesk.nominate(still).trigger_prices.item() == np.inf
    free = swing_deal(lead=0, strike=90.0, model=one_factor(2, 0.3))
    assert swingdesk.nominate(free).trigger_prices.item() == pytest.approx(90, abs=1e-3)
    with pytest.warns(swingdesk.InputWarning, match="standard deviations from the curve"):
        swingdesk.nominate(free, 300)


@pytest.mark.parametrize("notice", [0, 6])
def test_the_prices_of_the_valuation_date_move_the_continuation(notice):
    """Without mean reversion tomorrow is as dear as today, so a lone right is worth keeping."""
    terms = {"period": "hour", "total": {"max": 1}, "model": one_factor(0, 1), "notice": notice}
    result = swingdesk.nominate(swing_deal(days=3, lead=0, **terms), 32)
    assert result.volumes.sum() == 0
    before = swingdesk.nominate(swing_deal(days=3, lead=1, **terms), 32)
    assert result.trigger_prices.tolist() == pytest.approx(before.trigger_prices.tolist())


def test_a_nomination_needs_no_forward_prices_or_volatilities_for_yesterday():
    """January's strike follows December's index: 30 + 0.5 × (60 − 70)."""
    index = {"weight": 0.5, "base": 70, "formula": "1-0-1", "forward": daily([81.0] * 40, 0)}
    index["history"] = daily([60.0] * 38 + [50.0] * 2, -40)
    factors = [{"mean_reversion": 20, "volatility": daily([0.8] * 40, 0)}]
    model = {"kind": "multi-factor", "distribution": "lognormal", "factors": factors}
    deal = swing_deal(days=30, lead=0, index=index, model=model)
    assert swingdesk.nominate(deal, 33).trigger_prices.item() == pytest.approx(25, abs=1e-3)


def test_volumes_whose_notice_has_passed_are_asked_for():
    def notes(taken, notice):
        return " ".join(swingdesk.value(running(taken, notice=notice)).notes)

    assert "up to 2027-01-04 were due" in notes(2, notice=2)
    assert "up to 2027-01-04 were due" in notes([1] * 6, notice=2)
    assert "were due" not in notes([1] * 7, notice=2) + notes(2, notice=0)


def test_the_trigger_is_the_threshold_of_the_valuation():
    deal = swing_deal(model=one_factor(60, 2), total=TOTAL)
    threshold = swingdesk.value(deal).thresholds["start"].iloc[0]
    assert swingdesk.nominate(deal).trigger_prices.item() == pytest.approx(threshold, abs=5e-3)


def test_an_hourly_nomination_takes_the_dearest_hours_of_a_long_day():
    deal = swing_deal(days=1, lead=301, period="hour", total={"max": 3.5})
    prices = pd.Series(np.arange(20.0, 45), deal.delivery.starts)
    result = swingdesk.nominate(deal, prices)
    assert result.volumes.tolist() == [0] * 21 + [0.5, 1, 1, 1]
    assert result.schedule.iloc[0].tolist() == pytest.approx([20, 0, 41, 42], abs=1e-4)


def test_a_forced_volume_has_no_trigger_and_notice_takes_no_prices():
    assert np.isnan(swingdesk.nominate(running(0, total={"min": 15}), 15).trigger_prices.item())
    with pytest.raises(swingdesk.InputError, match="fixed before its prices are known"):
        swingdesk.nominate(swing_deal(notice=1), 30)


@pytest.mark.parametrize("notice", [0, 2])
def test_a_backtest_on_a_simulated_path_repeats_the_simulation(notice):
    deal = swing_deal(lead=0, rate=0.05, model=one_factor(60, 2), total=TOTAL, notice=notice)
    paths = swingdesk.value(deal).simulate(4)
    for path in range(4):
        result = swingdesk.backtest(deal, paths.prices[path])
        assert result.schedule["volume"].to_numpy() == pytest.approx(paths.volumes[path])
        assert result.realised == pytest.approx(paths.profits[path])
        table = result.schedule
        margins = (table["price"] - 30) * np.exp(-0.05 * np.arange(20) / 365)
        assert result.static == pytest.approx(margins @ table["static_volume"])
        assert result.hindsight == pytest.approx(margins @ table["hindsight_volume"])


@pytest.mark.parametrize("engine", ["lattice", "lsmc"])
@pytest.mark.parametrize("notice", [0, 24])
def test_later_prices_change_no_earlier_decision(engine, notice):
    """The real prices are the history, so the curve's shape and the fit could see them too."""
    hours = pd.date_range("2026-06-01", "2027-01-14", freq="h", tz="Europe/Berlin")
    rng = np.random.default_rng(5)
    history = pd.Series(
        30 + 9 * rng.normal(size=len(hours) // 24 + 1).repeat(24)[: len(hours)], hours
    )
    history += rng.normal(0, 6, len(hours))
    terms = {"days": 10, "period": "hour", "total": {"min": 60, "max": 100}, "notice": notice}
    deal = swing_deal(**terms, model={"kind": "one-factor"}, engine=QUICK | {"kind": engine})

    def volumes(prices):
        quotes = [{"start": "2027-01-04", "end": "2027-01-13", "price": 30}]
        quoted = {"quotes": quotes, "history": prices}
        return swingdesk.backtest(deal.replace(market=quoted)).schedule["volume"].to_numpy()

    plain = volumes(history)
    for day in (0, 4):
        changed = volumes(history + 25 * (hours.date > TODAY + dt.timedelta(day)))
        known = 24 * day + notice
        assert changed[:known].tolist() == plain[:known].tolist()
        assert changed[known:].tolist() != plain[known:].tolist()


def test_both_commands_read_a_price_file(run, tmp_path):
    prices = tmp_path / "prices.csv"
    daily(20 + 5 * np.sin(np.arange(31))).to_frame("Hub").assign(Other=1).to_csv(
        prices, index_label="Date"
    )
    words = (REFERENCE / "take-or-pay-month.toml", "--prices", prices, "--column", "Hub")
    replay, next_day = (
        run("backtest", *words, "--json").json,
        run("nominate", *words, "--json").json,
    )
    assert replay["static"] < replay["realised"] < replay["hindsight"]
    assert (next_day["times"], next_day["prices"], next_day["volumes"]) == (
        ["2027-01-04"],
        [20],
        [6],
    )
    assert next_day["trigger_prices"][0] < 20
    assert "With hindsight" in run("backtest", *words).out
    assert "Starts at" in run("nominate", *words).out
    assert run("backtest", words[0]).status == 2


def test_the_example_can_be_replayed_and_nominated(run, tmp_path):
    run("init", tmp_path)
    quick = "--set", "market.history_start=2026-07-01", "--set", "engine.fitting_paths=300"
    quick += "--set", "engine.paths=32", "--set", "engine.refinement=0.3"
    replay = run("backtest", tmp_path / "backtest.toml", "--json", *quick).json
    assert 0 < replay["realised"] <= replay["hindsight"]
    words = "nominate", tmp_path / "backtest.toml", *quick, "--prices"
    assert len(run(*words, tmp_path / "made-up-history.csv", "--json").json["volumes"]) == 24
    assert "decimal point" in run(*words, "150,5").err


def test_a_shape_that_the_model_rules_out_does_not_move_the_slow_factor():
    """The model's one daily shock is a hump, and the real days have a dip beside it."""
    hump = (200 + 300 * np.sin(np.arange(24) * np.pi / 24)).tolist()
    model = {"kind": "hourly", "distribution": "normal", "mean_reversion": 300}
    model |= {"slow": {"mean_reversion": 1, "volatility": 30}, "weekday": [hump], "weekend": [hump]}
    _, process = resolve(swing_deal(days=30, period="hour", model=model))
    observer, day = Observer(process, np.random.default_rng(0)), 30 + 90 - 0.4 * np.array(hump)
    day += 30 - day.mean()
    for stage in range(30):
        observer.advance(stage)
        slow = observer.estimate(day[None])[0, 0]
        observer.absorb(day)
    assert abs(slow) < 4 * process.covariance[-1, 0, 0] ** 0.5


def small_battery(volatility, curve):
    return swing_deal(3, period="hour", curve=curve, model=one_factor(25, volatility)).replace(
        swing=None,
        battery={
            "power": 3.3,
            "energy": 7.1,
            "efficiency": 0.87,
            "cycles": {"daily": 1.3, "total": 2.9},
        },
    )


def hourly_wave(shift):
    hours = pd.date_range("2027-01-04", periods=72, freq="h", tz="Europe/Berlin")
    return pd.Series(30 + 6 * np.sin(np.arange(72) / 3.1 + shift), hours)


def test_under_certain_prices_a_nomination_loses_nothing():
    real = hourly_wave(0) * np.exp(0.05 * np.random.default_rng(1).normal(size=72))
    deal = small_battery(0, real)
    first = swingdesk.nominate(deal).volumes
    rest = swingdesk.value(deal.replace(valuation_date="2027-01-05", taken=first)).value
    assert first @ real[:24] + rest == pytest.approx(swingdesk.value(deal).value, rel=1e-7)


def test_a_battery_follows_a_real_shape_that_its_model_rules_out():
    deal, real = small_battery(0.05, hourly_wave(0)), hourly_wave(np.pi)
    assert any("does not react" in note for note in swingdesk.value(deal).notes)
    found = swingdesk.backtest(deal, real)
    assert found.static < 0
    assert found.realised > 0.8 * found.hindsight
    assert swingdesk.nominate(deal, real).volumes @ real[:24] > 0
