"""A plant's value against swings, closed forms and its own bounds."""

import datetime as dt

import numpy as np
import pytest
from plants import CERTAIN, HOURLY, NORMAL, audited, calendar, plant_deal
from scipy.stats import norm

import swingdesk
from swingdesk.desk.position import resolve
from swingdesk.engines.solve import solve
from swingdesk.solvers.commitment import upper_bound

WEEK, DAYS = calendar(6), calendar(3)
FREE = {"power": {"max": 530}, "min_up_hours": 0, "min_down_hours": 0, "start_cost": 0}


def as_swing(deal, total):
    swing = {"strike": 70, "power": {"max": 530}, "total": total}
    return swingdesk.value(deal.replace(plant=None, swing=swing, engine={}))


def test_a_limit_that_cannot_bind_changes_nothing():
    free = swingdesk.value(plant_deal(WEEK))
    assert swingdesk.value(plant_deal(WEEK, energy={"max": 530 * 143})).value == free.value
    nearly = swingdesk.value(plant_deal(WEEK, energy={"max": 530 * 143 - 1}))
    assert nearly.value == pytest.approx(free.value, abs=3 * nearly.standard_error)
    assert nearly.bounds.lower <= free.value <= nearly.bounds.upper


@pytest.mark.parametrize("total", [None, {"max": 20_123}, {"min": 50_321, "max": 60_000}])
def test_a_plant_free_of_times_costs_and_minimum_power_is_a_swing(total):
    deal = plant_deal(WEEK, rate=0.1, energy=total, **FREE)
    plant, swing = swingdesk.value(deal), as_swing(deal, total)
    assert plant.intrinsic == pytest.approx(swing.intrinsic, rel=1e-10)
    assert plant.value == pytest.approx(swing.value, rel=1e-4, abs=3 * plant.standard_error)
    assert plant.bounds.lower <= swing.value * (1 + 1e-4)
    assert swing.value <= plant.bounds.upper * (1 + 1e-4) < 1.02 * swing.value
    assert plant.plant.inflexibility <= 1e-4 * swing.value + 3 * plant.standard_error


@pytest.mark.parametrize("lattice", [True, False])
@pytest.mark.parametrize("energy", [{"max": 20_000}, {"min": 50_000}])
def test_both_upper_bounds_are_close_above_what_the_policy_earns(energy, lattice, monkeypatch):
    if not lattice:
        monkeypatch.setattr(upper_bound, "_MOST_STEPS", 0)
    few = {"upper_paths": 24, "paths": 200}
    result = swingdesk.value(plant_deal(WEEK, engine=few, energy=energy, starts={"max": 3}))
    gap = result._trial.gap
    assert -3 * gap.standard_error < gap.mean < (0.02 if lattice else 0.06) * result.value
    assert result.intrinsic < result.value < result.hindsight


@pytest.mark.parametrize(
    ("limits", "share"),
    [
        ({"energy": {"max": 90_000}}, 0.01),
        ({"running_hours": {"max": 180}}, 0.01),
        ({"running_hours": {"max": 180}, "energy": {"max": 85_000}}, 0.03),
    ],
)
def test_on_a_coarse_grid_the_policy_still_comes_close_to_the_upper_bound(limits, share):
    few = {"upper_paths": 16, "paths": 100, "fitting_paths": 300, "branches": 16}
    result = swingdesk.value(plant_deal(calendar(21), engine=few, min_up_hours=4, **limits))
    gap = result._trial.gap
    assert -3 * gap.standard_error < gap.mean < share * result.value
    assert result.intrinsic < result.value < result.hindsight


def test_starts_and_hours_that_are_priced_earn_nearly_as_much_as_on_the_exact_grid(monkeypatch):
    few = {"upper_paths": 16, "paths": 100, "branches": 8}
    limits = {"running_hours": {"max": 150}, "starts": {"max": 11}, "min_up_hours": 4}
    deal = plant_deal(calendar(18), engine=few, **limits)
    exact = swingdesk.value(deal)
    monkeypatch.setattr("swingdesk.solvers.commitment.problem._MOST_STATES", 0)
    priced = swingdesk.value(deal)
    assert priced._policy.problem.size(1) < exact._policy.problem.size(1)
    assert priced.value == pytest.approx(exact.value, rel=0.013)
    assert exact.value < priced.bounds.upper < 1.035 * exact.value


def test_the_approximations_earn_no_more_than_the_default_and_bound_it():
    few = {"upper_paths": 16, "paths": 150, "fitting_paths": 400}
    deal = plant_deal(WEEK, model=HOURLY, engine=few, energy={"max": 20_000})
    default = swingdesk.value(deal)
    for kind, share in {
        "enumerated": 0.97,
        "candidates": 0.9,
        "quadratic": 0.85,
        "quantile": 0.7,
    }.items():
        result = swingdesk.value(deal.replace(engine=deal.engine.replace(kind=kind)))
        assert result.engine == kind
        assert share * default.value < result._trial.earned.mean < default.bounds.upper
        assert result.bounds.upper > default.bounds.lower


def test_enumeration_is_exact_without_a_limit_on_energy():
    deal, rng = (
        plant_deal(WEEK, stop_cost=700, no_load_cost=900, engine={"kind": "enumerated"}),
        np.random.default_rng(0),
    )
    default, process = resolve(deal)
    listed = solve(default, process, deal.engine).problem
    for stage in (1, 2):  # of 24 and 23 hours
        prices = rng.normal(70, 40, (50, 25 - stage))
        later = rng.normal(0, 30_000, (50, default.size(stage + 1)))
        assert listed.step_back(stage, prices, later) == pytest.approx(
            default.step_back(stage, prices, later), abs=1e-6
        )


def test_simulated_quarter_hours_keep_the_limits_and_threads_change_nothing(monkeypatch):
    delivery, limits = calendar(2, "15min", dt.date(2027, 10, 30)), {"min": 9000, "max": 14_000}
    few = {"paths": 32, "upper_paths": 16, "fitting_paths": 200}
    times = {"min_up_hours": 2.5, "min_down_hours": 1, "power": {"min": 265, "max": 530}}
    deal = plant_deal(delivery, model=HOURLY, engine=few, energy=limits, starts={"max": 1}, **times)
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("SWINGDESK_THREADS", threads)
        result = swingdesk.value(deal)
        found.append((result.value, result.bounds, result.plant.expected_starts))
    assert found[0] == found[1]
    paths = result.simulate(20)
    for path in range(20):
        prices, volumes = paths.prices[path].to_numpy(), paths.volumes[path].to_numpy()
        assert audited(deal, prices, volumes) == pytest.approx(paths.profits[path])


@pytest.mark.parametrize("correlation", [-0.5, 0.8])
def test_a_free_plant_on_fuel_is_a_strip_of_exchange_options(correlation):
    """Margrabe's formula."""
    power = NORMAL | {"distribution": "lognormal", "mean_reversion": 0, "volatility": 0.9}
    fuel = {"heat_rate": 2, "price": 34, "volatility": 0.7, "correlation": correlation}
    deal = plant_deal(DAYS, model=power, lead=12, variable_cost=0, fuel=fuel, **FREE)
    forward, years = deal.market.curve.to_numpy(), (12 + DAYS.day_of) / 365
    deviation = np.sqrt((0.81 + 0.49 - 2 * correlation * 0.63) * years)
    d = np.log(forward / 68) / deviation + deviation / 2
    exact = 530 * (forward * norm.cdf(d) - 68 * norm.cdf(d - deviation)).sum()
    result = swingdesk.value(deal)
    assert result.bounds.lower <= exact <= result.bounds.upper < 1.02 * exact


def test_fuel_and_carbon_keep_their_forwards_and_correlations():
    fuel = {"heat_rate": 2, "price": 20, "volatility": 0.7, "correlation": 0.6, "mean_reversion": 9}
    carbon = {"intensity": 0.4, "price": 70, "volatility": 0.4, "correlation": -0.3}
    deal = plant_deal(DAYS, model=HOURLY, fuel=fuel, carbon=carbon | {"fuel_correlation": 0.2})
    problem, process = resolve(deal)
    assert problem.rules.flow.strike == pytest.approx(70 + 40 + 28)
    first, *_, last = process.walk(40_000, np.random.default_rng(0))
    moves = [process.spots(0, first, slice(None)).mean(axis=1), *first[:, -2:].T]
    assert np.corrcoef(moves)[np.triu_indices(3, 1)] == pytest.approx([0.6, -0.3, 0.2], abs=0.015)
    for name, price in ("fuel", 20), ("carbon", 70):
        paid = process.other_forwards(name, 2, last, slice(-1, None))
        assert paid.mean() == pytest.approx(price, abs=4 * paid.std() / 200)


def test_results_that_can_be_checked_by_hand():
    """A Monday with 6 dear peak hours, 6 that lose 10, and a night that loses 30."""
    monday = calendar(1, start=dt.date(2027, 3, 1))
    curve = np.repeat([40.0, 120, 60, 40], [8, 6, 6, 4])
    result = swingdesk.value(plant_deal(monday, curve, CERTAIN, initial={"running": False}))
    plant = result.plant
    assert result.value == 6 * 530 * 50 - 6 * 240 * 10 - 3000
    assert plant.flat_intrinsic == 12 * 530 * 20 - 3000
    assert plant.inflexibility == 6 * 240 * 10 + 3000
    assert plant.expected_starts == 1
    assert plant.next_day["power"].tolist() == [0] * 8 + [530] * 6 + [240] * 6 + [0] * 4
    curve = plant.energy_curve
    assert curve.loc[2544.0, "value"] == 0  # less than one run's minimum
    assert curve.loc[3816.0, "value"] == pytest.approx((3816 - 1440) * 50 - 14_400 - 3000)
    assert curve.loc[5088.0, "slope"] == pytest.approx((4620 - 3816) * 50 / 1272)


def test_the_first_day_on_the_curve_expects_later_prices_to_be_near_it_too():
    """Over all prices that 90 days can bring, energy is worth so much that none would be used."""
    slow, few = NORMAL | {"mean_reversion": 3, "volatility": 60}, {"paths": 16, "upper_paths": 16}
    deal = plant_deal(
        calendar(5), None, slow, few, lead=90, energy={"max": 19_000}, variable_cost=60
    )
    volumes = swingdesk.value(deal).plant.next_day["volume"].to_numpy()
    assert volumes.sum() > 3000
    assert volumes == pytest.approx(swingdesk.nominate(deal).volumes.to_numpy())


def test_the_command_reports_the_example(run, tmp_path):
    assert run("init", tmp_path, "--example", "plant").status == 0
    words = "value", tmp_path / "deal.toml", "--set", "delivery.end=2027-03-03"
    words += "--set", "plant.energy.max=15000", "--set", "engine={paths=64, upper_paths=16}"
    words += "--set", "engine.fitting_paths=200", "--set", "engine.branches=4", "--energy-curve"
    result = run(*words, "--json").json
    plant = result["plant"]
    assert plant["flat_intrinsic"] < result["intrinsic"] < result["value"] < plant["swing_value"]
    assert result["expected_volume"] <= 15_000
    assert (len(plant["next_day"]), len(plant["energy_curve"])) == (24, 10)
    shown = run(*words).out
    assert "Cost of inflexibility" in shown
    assert "Worth of one more MWh" in shown
