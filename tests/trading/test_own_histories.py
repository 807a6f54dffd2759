"""On a model's own histories, the backtest must lose nothing but what no holder can know."""

import numpy as np
import pytest
from quoted import FAST, TWO, histories, model_path, quoted_deal, regret, rehedged

from swingdesk.desk.position import resolve
from swingdesk.desk.trading.market import has_closed_weekends
from swingdesk.desk.trading.policies import quick_policy
from swingdesk.engines.driver import Driver
from swingdesk.hedging.trading.value_at_risk import ValueAtRisk


def test_with_a_curve_on_every_day_it_decides_like_a_holder_who_sees_the_factors():
    deals = [quoted_deal(*histories(seed, TWO, open_days=7), TWO, storage=FAST) for seed in (0, 1)]
    policy = quick_policy(deals[0], paths=2000)
    value = Driver(policy, 1).step(policy.process.start(1)).move.worth[0]
    for seed, deal in enumerate(deals):
        days = rehedged(deal).days
        assert regret(policy, model_path(seed, TWO)[1], days["volume"]) < 0.005 * value
        assert days["profit"].iloc[0] == pytest.approx(value, rel=0.015)
        assert days["solved"].sum() > 3
        assert days["remarked"].abs().max() < 0.01 * value


def test_closed_weekends_keep_the_spots_law_and_hide_the_rest_until_monday():
    deal = quoted_deal(*histories(0, TWO), TWO | {"distribution": "normal"}, storage=FAST)
    closed = deal.replace(model=deal.model.with_closed_weekends())
    one, other = (resolve(each, daily=True)[1] for each in (deal, closed))

    def covariances(process):
        """Of each day's spot with the factors on the day after it."""
        return np.cumsum(process.covariance[:-1].sum(axis=1) * process.decay[1:], axis=1)[:, -1]

    weekend = np.arange(len(one.noise)) % 7 >= 5
    assert covariances(other) == pytest.approx(covariances(one))
    assert other.covariance[~weekend] == pytest.approx(one.covariance[~weekend])
    assert np.linalg.matrix_rank(other.noise[weekend], tol=1e-12).max() == 1


def test_the_histories_tell_whether_weekends_are_closed():
    def is_closed(rows, spots):
        return has_closed_weekends(quoted_deal(rows, spots, TWO), spots["2027-02-01":].to_numpy())

    rows, spots = histories(0, TWO)
    assert is_closed(rows, spots)
    assert not is_closed(rows, spots.where(spots.index.day_of_week < 5).ffill().bfill())
    assert not is_closed(*histories(0, TWO, open_days=7))


def test_a_weekend_without_quotes_lowers_the_first_mark():
    keys = {"storage": FAST, "trading": {"solve_days": 99}}
    weekdays, always = (
        rehedged(quoted_deal(*histories(0, TWO, open_days=days), TWO, **keys)) for days in (5, 7)
    )
    share = weekdays.days["profit"].iloc[0] / always.days["profit"].iloc[0]
    assert share == pytest.approx(19.759 / 20.393, abs=0.01)  # the lattice's two values
    assert any("closed_weekends" in note for note in weekdays.notes)


@pytest.mark.parametrize(("size", "unmodelled"), [(1, 0), (2, 0), (1, 3), (0, 1)])
def test_the_value_at_risk_learns_what_its_model_lacks(size, unmodelled):
    """The model's moves are standard normal, unless they are none at all."""
    rng, risk, breaches = np.random.default_rng(1), ValueAtRisk(0.05), 0
    for _ in range(600):
        predicted = risk.of(rng.standard_normal(64) * min(size, 1))
        known, other = rng.standard_normal(2) * [size, unmodelled]
        breaches += known + other < -predicted
        risk.learn(known + other, other)
    assert 18 <= breaches <= 44  # 30 are expected, with a deviation of 5.3
