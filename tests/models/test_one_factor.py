import numpy as np
import pandas as pd
import pytest
from models.histories import delivery, evidence, reverting, scores, with_calendar

from swingdesk import InputError, InputWarning, OneFactor
from swingdesk.delivery.holidays import is_holiday
from swingdesk.models.monthly_fit import MonthlyLikelihood
from swingdesk.models.observations import Days


def history(seed, mean_reversion=100, volatility=3, days=730):
    rng = np.random.default_rng(seed)
    return 50 * np.exp(with_calendar(rng, reverting(rng, days, mean_reversion, volatility)))


@pytest.mark.parametrize("mean_reversion", [30, 220])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_fit_is_unbiased_and_its_standard_errors_are_honest(mean_reversion, gaps):
    fits = []
    for seed in range(40):
        prices = history(seed, mean_reversion)
        if gaps:
            prices = prices[prices.index.day_of_week < 5].sample(frac=0.9, random_state=seed)
        fits.append(OneFactor().fit(evidence(prices.sort_index())))
    found = scores(fits, {"mean_reversion": mean_reversion, "volatility": 3})
    # Subtracting monthly means first would put the mean reversion two to five errors too high.
    assert np.abs(found.mean(axis=0)).max() < 0.5
    assert found.std(axis=0) == pytest.approx(1, abs=0.35)


def test_the_likelihood_is_that_of_the_contrasts_within_months():
    prices = history(0, days=100).sample(frac=0.7, random_state=0).sort_index()
    days = Days.of(prices, delivery())
    design = np.column_stack([np.eye(4)[days.months], days.day_types[:, 1:7]])
    contrasts = np.linalg.svd(design)[0][:, design.shape[1] :]
    apart = np.abs(np.subtract.outer(days.dates, days.dates).astype(float)) / 365

    def dense(rate, sigma):
        full = sigma**2 / (2 * rate) * np.exp(-rate * apart)
        covariance = contrasts.T @ (full * np.equal.outer(days.months, days.months)) @ contrasts
        seen = contrasts.T @ days.means
        return -(np.linalg.slogdet(covariance)[1] + seen @ np.linalg.solve(covariance, seen)) / 2

    likelihood = MonthlyLikelihood(days, days.means)
    first = likelihood({"mean_reversion": 5, "volatility": 90}).sum()
    second = likelihood({"mean_reversion": 300, "volatility": 200}).sum()
    assert first - second == pytest.approx(dense(5, 90) - dense(300, 200), rel=1e-9)


def test_a_random_walk_shows_no_mean_reversion():
    fits = [OneFactor().fit(evidence(history(seed, 0, 0.5))) for seed in range(10)]
    assert np.abs(scores(fits, {"mean_reversion": 0, "volatility": 0.5})).max() < 3.5


@pytest.mark.parametrize("given", [{"mean_reversion": 100.123456}, {"volatility": 3.0123456}])
def test_given_parameters_are_kept(given):
    fit = OneFactor(distribution="lognormal", **given).fit(evidence(history(1)))
    assert given.items() <= fit.model.parameters().items()
    assert set(fit.standard_errors) == {"mean_reversion", "volatility"} - set(given)
    assert fit.model.mean_reversion == pytest.approx(100, rel=0.3)
    assert fit.model.volatility == pytest.approx(3, rel=0.1)


def test_hours_and_quarter_hours_are_fitted_on_the_means_of_whole_days():
    daily = history(2, days=400)
    index = pd.date_range(daily.index[0], "2026-12-01 05:00", freq="15min", tz="Europe/Berlin")
    index = index[(index.minute == 0) | (index >= "2026-06-10 12:00+02:00")]
    fine = pd.Series(daily.reindex(index.tz_localize(None).normalize()).to_numpy(), index)
    fine = fine.fillna(5000.0)  # the unfinished last day
    fine += np.where(index.hour == 6, 4, 0) - np.where(index.hour == 18, 4, 0)
    assert (
        OneFactor().fit(evidence(fine.tz_convert("UTC"))).model
        == OneFactor().fit(evidence(daily)).model
    )


@pytest.mark.parametrize(
    ("lowest", "level", "expected"),
    [(40, 50, "lognormal:"), (-1, 50, "normal: 1 of"), (0.01, 50, "close to"), (40, -5, "curve")],
)
def test_the_distribution_holds_history_and_curve_and_is_named(lowest, level, expected):
    prices = history(3)
    prices.iloc[100] = lowest
    fit = OneFactor().fit(evidence(prices, level))
    assert fit.model.distribution == ("lognormal" if expected == "lognormal:" else "normal")
    assert expected in fit.notes[0]


@pytest.mark.parametrize(
    ("model", "prices", "message"),
    [
        (OneFactor(volatility=0.4, mean_reversion=1), history(0), "unit of volatility"),
        (OneFactor(), None, "no price history"),
        (OneFactor(), history(0, days=10), "at least 28"),
        (OneFactor(), history(0) * 0 + 5, "no volatility"),
        (OneFactor(), history(0, days=6000).resample("MS").mean(), "too few in each month"),
        (OneFactor(distribution="lognormal"), history(0) - 60, "history has -"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, prices, message):
    with pytest.raises(InputError, match=message):
        model.fit(evidence(prices))


def test_a_short_history_gets_a_warning():
    with pytest.warns(InputWarning, match="short"):
        OneFactor().fit(evidence(history(0, days=60)))


def test_no_volatility_needs_no_history():
    assert OneFactor(volatility=0).fit(evidence()).model.mean_reversion == 0


def test_holidays_of_the_time_zone_are_not_taken_for_volatility():
    prices = history(0, volatility=1)
    prices = prices.mask(is_holiday(prices.index.to_numpy(), "DE"), 0.4 * prices)
    known, unknown = (OneFactor().fit(evidence(prices, holidays=h)).model for h in (None, "none"))
    assert known.volatility < 0.5 * unknown.volatility
