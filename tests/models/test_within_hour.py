import datetime as dt
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import swingdesk
from swingdesk import Delivery, Hourly, InputError, InputWarning
from swingdesk.delivery.timeline import Timeline
from swingdesk.models.hourly.within_hour_fit import fit_within_hour

TODAY = dt.date(2027, 1, 1)
WITHIN = {
    "volatility": np.linspace(40, 120, 24).tolist(),
    "shapes": [[-1.2, -0.4, 0.4, 1.2], [0.45, -0.45, -0.45, 0.45]],
    "before": [-0.4, -0.1, 0.2, 0.3],
    "after": [-0.2, -0.2, 0.1, 0.3],
}


def model(distribution="normal", within=WITHIN):
    shocks = (np.eye(24) * 150 + 30).tolist()
    found = Hourly(
        distribution=distribution, slow={"mean_reversion": 2, "volatility": 30},
        mean_reversion=300, weekday=shocks, weekend=shocks, within_hour=within,
    )  # fmt: skip
    return found.scaled(0.01) if distribution == "lognormal" else found


def span(days, period="15min", start=TODAY + dt.timedelta(1)):
    end = start + dt.timedelta(days - 1)
    return Delivery(start=start, end=end, period=period, timezone="Europe/Berlin")


def process(of, delivery, today=TODAY):
    return of.process(Timeline.of(delivery, today), np.full(delivery.periods, 80.0))


def history(days, seed=0):
    delivery = span(days, start=TODAY - dt.timedelta(days))
    paths = process(model(), delivery, delivery.start).simulate(1, np.random.default_rng(seed))
    return pd.Series(paths[0], delivery.index)


@pytest.mark.parametrize("period", ["15min", "30min"])
@pytest.mark.parametrize("distribution", ["normal", "lognormal"])
def test_each_part_of_an_hour_is_expected_at_its_forward(distribution, period):
    own, rng = (
        process(model(distribution), span(3, period, dt.date(2027, 3, 27))),
        np.random.default_rng(0),
    )
    factors = np.repeat(next(own.walk(1, rng)), 40_000, axis=0)
    priced = own.timeline.priced(1)  # a day of 23 hours
    later = own.advance(1, factors, rng.standard_normal((len(factors), own.shocks)), rng)
    spots = own.forwards(1, later, priced)
    misses = spots.mean(axis=0) - own.forwards(0, factors[:1], priced)[0]
    assert np.abs(misses / spots.std(axis=0) * len(spots) ** 0.5).max() < 4
    assert np.std(spots[:, 20] - spots[:, 21]) > 1


def test_the_parts_of_an_hour_leave_its_mean_as_it_was():
    fine, plain = (process(model(within=each), span(2)) for each in (WITHIN, None))
    factors = next(fine.walk(50, np.random.default_rng(0)))
    quarters = fine.prices(0, factors).reshape(50, 24, 4)
    assert quarters.mean(axis=2) == pytest.approx(plain.prices(0, factors[:, :-1])[:, ::4])


def test_todays_prices_are_those_of_the_curve():
    own = process(model(), span(2, start=TODAY))
    assert own.simulate(3, np.random.default_rng(0))[:, :96] == pytest.approx(80)


def test_the_fit_recovers_the_parameters():
    found = fit_within_hour(history(300), span(1))
    assert found.model.before == pytest.approx(WITHIN["before"], abs=0.02)
    assert found.model.after == pytest.approx(WITHIN["after"], abs=0.02)
    misses = np.subtract(found.model.volatility, WITHIN["volatility"])
    assert np.abs(misses / found.errors).max() < 4
    assert np.mean(misses / WITHIN["volatility"]) == pytest.approx(0, abs=0.04)
    given, fitted = np.array(WITHIN["shapes"]), np.array(found.model.shapes)
    assert fitted.T @ fitted == pytest.approx(given.T @ given, abs=0.08)


def deal_with(prices, **tables):
    market = {"curve": 80.0, "history": prices}
    return swingdesk.Deal(valuation_date=TODAY, delivery=span(2), market=market, **tables)


@pytest.mark.filterwarnings("ignore:market.history is short")
def test_a_month_of_quarter_hours_can_overlap_the_hourly_history():
    fine = history(100)
    hourly = fine.resample("h").mean().round(2)
    fitted = swingdesk.fit(deal_with([hourly, fine["2026-12-01":]]))
    assert any("within the hour is fitted to 31 days" in note for note in fitted.notes)
    assert Hourly(**tomllib.loads(fitted.toml)["model"]) == fitted.model
    with pytest.raises(InputError, match="disagree where they overlap"):
        deal_with([hourly, fine["2026-12-01":] + 1])
    with pytest.warns(InputWarning, match="no price risk within the hour"):
        assert swingdesk.fit(deal_with(hourly)).model.within_hour is None


def test_a_given_model_has_the_risk_only_if_it_asks_for_it():
    fine = history(20)
    with warnings.catch_warnings(action="error"):
        assert swingdesk.fit(deal_with(fine, model=model(within=None))).model.within_hour is None
    assert swingdesk.fit(deal_with(fine, model=model(within={}))).model.within_hour.volatility
    with pytest.raises(InputError, match=r"model\.within_hour: cannot be fitted"):
        swingdesk.fit(deal_with(fine["2026-12-25":], model=model(within={})))
