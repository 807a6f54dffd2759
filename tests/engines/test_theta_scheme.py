import numpy as np
import pytest
from deals import QUICK, daily, one_factor, swing_deal
from scipy.stats import norm

import swingdesk
from swingdesk import InputError
from swingdesk.engines.complementarity import solve_by_relaxation, solve_directly, sweep

AMERICAN = {"window_days": 30, "volume": {"max": 1}}
CONTRACT = {"window_days": 1, "volume": {"min": 1, "max": 3}, "total": {"min": 40, "max": 60}}


def wu(volatility=0.3255, **changes):
    terms = {"days": 30, "lead": 0, "curve": 19.73, "rate": 0.0254, "strike": 22}
    return swing_deal(**terms | {"model": one_factor(0, volatility), "engine": QUICK} | changes)


@pytest.mark.parametrize(
    ("volatility", "terms", "exact"),
    [
        (0.3255, AMERICAN, 0.116352),
        (0.4374, AMERICAN, 0.277038),
        (0.3255, CONTRACT, -88.929),
        (0.4374, CONTRACT, -86.223),
    ],
)
def test_wus_values(volatility, terms, exact):
    accuracy = 0.02 / max(abs(exact), 1)
    result, relaxed = (
        swingdesk.value(wu(volatility, **terms, engine={"kind": kind, "accuracy": accuracy}))
        for kind in ("auto", "psor")
    )
    assert (result.engine, relaxed.engine) == ("pde", "psor")
    assert result.value == pytest.approx(exact, rel=1e-4)
    assert relaxed.value == pytest.approx(result.value, rel=1e-8)
    assert result.bounds.lower <= exact <= result.bounds.upper
    assert result.bounds.upper - result.bounds.lower < 0.02


def test_the_error_falls_with_the_square_of_the_steps():
    deals = (wu(**AMERICAN, engine={"refinement": r}) for r in (0.125, 0.25, 0.5, 1))
    errors = np.array([swingdesk.value(deal).value - 0.116352 for deal in deals])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("solve", [solve_directly, solve_by_relaxation])
@pytest.mark.parametrize("weight", [0.0, 0.3, 40.0])
def test_the_complementarity_conditions_hold_for_any_exercise_region(solve, weight):
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 120)
    shapes = [x, -x, np.abs(x) - 0.4, 0.5 - 3 * x * x, np.sin(14 * x), 0 * x, 0 * x - 9]
    obstacle = np.column_stack([*shapes, rng.normal(size=(120, 20)).cumsum(axis=0) / 5])
    right = rng.normal(0, 0.02, obstacle.shape)
    values = solve(weight, right, obstacle)
    bends = np.diff(np.pad(values, ((1, 1), (0, 0)), "edge"), 2, axis=0)
    assert np.abs(np.minimum(values - obstacle, values - weight * bends - right)).max() < 1e-9
    if weight > 1:  # these regions are beyond the two sweeps alone
        swept = np.maximum(*(sweep(weight, right, obstacle, way) for way in (False, True)))
        assert (values - swept).max() > 1e-3


def test_without_interest_free_windows_are_european_options():
    model, spreads = one_factor(0, 6, "normal"), 6 * np.sqrt((45 + np.arange(7, 29, 7)) / 365)
    terms = {"side": "put", "window_days": 7, "volume": {"min": 0.5, "max": 2}}
    result = swingdesk.value(wu(days=28, lead=45, rate=0, model=model, **terms))
    puts = 2.27 * norm.cdf(2.27 / spreads) + spreads * norm.pdf(2.27 / spreads)
    assert result.value == pytest.approx(4 * 0.5 * 2.27 + 1.5 * puts.sum(), rel=2e-5)
    delta = -2 - 1.5 * norm.cdf(2.27 / spreads).sum()
    assert result.deltas["delta"].sum() == pytest.approx(delta, rel=0.04)


@pytest.mark.parametrize("seed", range(10))
def test_random_contracts_lie_within_their_bounds_and_keep_their_limits(seed):
    rng = np.random.default_rng(seed)
    days, lead, count = int(rng.integers(1, 6)), int(rng.choice([0, 20])), 4
    low = rng.choice([0, 1]) * rng.uniform(0, 1, count)
    high = low + rng.uniform(0.5, 2, rng.choice([1, count]))
    least, most = np.sort(rng.uniform(low.sum(), high.sum(), 2))
    penalty = {"penalty_below": 0.7} if seed % 3 == 0 else {}
    deal = wu(
        0.6,
        days=days * count,
        lead=lead,
        rate=rng.choice([-0.3, 0, 0.6]),  # high, so that the moment matters
        strike=daily(np.repeat(rng.uniform(17, 23, count), days), lead),
        side=rng.choice(["call", "put"]),
        window_days=days,
        volume={"min": daily(low.repeat(days), lead), "max": daily(high.repeat(days), lead)},
        total={"min": least, "max": most} | penalty,
        engine={"paths": 1000, "upper_paths": 50, "refinement": 0.5},
    )
    result = swingdesk.value(deal)
    assert result.bounds.lower < result.value < result.bounds.upper < result.bounds.lower + 0.1
    volumes = result.simulate(200).volumes.to_numpy().reshape(count, days, -1)
    taken = volumes.sum(axis=1).T
    assert (np.count_nonzero(volumes, axis=1) <= 1).all()
    assert ((low - 1e-9 <= taken) & (taken <= high + 1e-9)).all()
    assert taken.sum(axis=1).max() <= most + 1e-9
    assert penalty or taken.sum(axis=1).min() >= least - 1e-9


def test_the_upper_bound_covers_exercise_between_the_moments():
    """Far in the money and at a high rate, waiting for the end of the day costs much."""
    terms = {"days": 3, "strike": 15, "rate": 0.9, "window_days": 1, "volume": {"max": 1}}
    result = swingdesk.value(wu(0.05, **terms, engine=QUICK))
    at_once = 4.73 * np.exp(-0.9 * np.arange(3) / 365).sum()
    assert result.value == pytest.approx(at_once, rel=1e-7)
    assert result._trial.earned.mean < at_once - 0.03
    assert result._trial.bounds(0.99).upper >= at_once


def test_hourly_moments_leave_the_value_as_it_is():
    terms = {"days": 4, "strike": 19.5, "window_days": 1, "total": {"max": 2}}
    by_day, by_hour = (swingdesk.value(wu(period=period, **terms)) for period in ("day", "hour"))
    assert by_hour.value == pytest.approx(by_day.value, rel=1e-9)
    assert by_hour.bounds.lower < by_hour.value < by_hour.bounds.upper


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"notice": 1}, "swing.notice: cannot be combined"),
        ({"ramp": {"max": 1}}, "swing.ramp: cannot be combined"),
        ({"monthly": {"max": 50}}, "swing.monthly: cannot be combined"),
        ({"index": {"weight": 1, "base": 0}}, "swing.index: cannot be combined"),
        ({"model": one_factor(3, 0.3)}, "model.mean_reversion: is 3"),
        ({"engine": {"kind": "lsmc"}}, '"lsmc" cannot exercise at any moment'),
        ({"engine": {"kind": "pde"}, "window_days": None}, "only for a swing with window_days"),
        ({"window_days": 7}, "30 days are not a whole number"),
        ({"window_days": 15}, "min is 40, but .* at most 6"),
        ({"window_days": 2, "curve": daily(20 + np.arange(30.0), 0)}, "curve changes within"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        swingdesk.value(wu(**CONTRACT | changes))
