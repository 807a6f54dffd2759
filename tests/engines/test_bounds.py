from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from deals import QUICK, by_quadrature, daily, one_factor, random_swing, swing_deal
from scipy.stats import kstest

import swingdesk
from swingdesk.base import replay
from swingdesk.desk.position import resolve
from swingdesk.engines.basis import Basis
from swingdesk.engines.bounds import Trial
from swingdesk.engines.branches import branch, control_corrections
from swingdesk.engines.lattice.policy import LatticePolicy
from swingdesk.engines.settings import Engine
from swingdesk.solvers.merge.problem import VolumeProblem
from swingdesk.solvers.problem import recursed, unpenalised

SMALL = {"days": 6, "lead": 2, "total": {"min": 2, "max": 4}, "model": one_factor(60, 2)}


@pytest.mark.filterwarnings("ignore:the value")
@pytest.mark.parametrize("confidence", [0.8, 0.99])
def test_bounds_hold_the_exact_value_as_often_as_they_claim(confidence):
    exact, held = by_quadrature(swing_deal(**SMALL), 1, 1501), 0
    for seed in range(100):
        settings = {"kind": "lsmc", "paths": 200, "upper_paths": 50, "fitting_paths": 100}
        settings |= {"branches": 4, "seed": seed, "confidence": confidence}
        bounds = swingdesk.value(swing_deal(**SMALL, engine=settings)).bounds
        held += bounds.lower <= exact <= bounds.upper
    assert held >= 100 * confidence


@pytest.mark.filterwarnings("ignore:the value", "ignore:engine.accuracy")
def test_the_confidence_survives_sizes_that_a_pilot_chose():
    terms = {"days": 3, "total": {"min": 1, "max": 2}, "model": one_factor(60, 2)}
    exact, held = by_quadrature(swing_deal(**terms), 1, 1501), 0
    settings = {"kind": "lsmc", "fitting_paths": 150, "accuracy": 0.03, "confidence": 0.8}
    for seed in range(60):
        bounds = swingdesk.value(swing_deal(**terms, engine=settings | {"seed": seed})).bounds
        held += bounds.lower <= exact <= bounds.upper
    assert held >= 48


def test_the_bounds_are_as_narrow_as_asked_or_a_warning_says_why_not():
    deal = swing_deal(**SMALL | {"days": 12})
    widths = {}
    for accuracy in (0.02, 0.001):
        result = swingdesk.value(deal.replace(engine={"kind": "lsmc", "accuracy": accuracy}))
        widths[accuracy] = (result.bounds.upper - result.bounds.lower) / result.value
        assert widths[accuracy] <= accuracy
    assert widths[0.001] < widths[0.02] / 2
    fixed = deal.replace(engine=QUICK | {"kind": "lsmc", "accuracy": 1e-4})
    with pytest.warns(swingdesk.InputWarning, match=r"asks for bounds 0.01% .* but they are 0\."):
        assert swingdesk.value(fixed).bounds


@pytest.mark.parametrize("count", [2, 4, 8])
def test_control_variates_have_a_mean_of_zero_and_cut_the_noise(count):
    factors = [{"mean_reversion": 9, "volatility": v} for v in (30, 20, 9)]
    spikes = {"spike_decay": 200, "spikes_per_year": 90, "mean_spike": 2, "up_share": 0.8}
    model = {"kind": "multi-factor", "distribution": "normal", "factors": factors, "spikes": spikes}
    _, process = resolve(swing_deal(model=model | {"correlation": 0}))
    rng, found = np.random.default_rng(0), []
    for _ in range(400):
        samples = branch(process, 0, process.start(60), count, rng)
        means = samples.mean(np.maximum(samples.factors.sum(axis=1) - 0.5, 0))
        corrections = control_corrections(means, samples.controls, count)
        found.append([means.mean(), corrections.mean(), *samples.controls.mean(axis=0)])
    plain, corrections, *controls = np.transpose(found)
    for each in (corrections, *controls):
        assert abs(each.mean()) < 4 * each.std() / 20
    assert (plain - corrections).std() < 0.6 * plain.std()


def test_a_poor_policy_gives_wide_bounds_that_still_hold():
    deal = swing_deal(**SMALL | {"days": 12})
    problem, process = resolve(deal)
    exact, effort = by_quadrature(deal, 1), Engine(paths=4000, upper_paths=500, branches=8)
    good = Trial(LatticePolicy(problem, process), effort).bounds(0.99)

    # It was worked out for a curve that rises steeply, so it waits for too long.
    poor = LatticePolicy(
        *resolve(swing_deal(**SMALL | {"days": 12, "curve": daily(np.linspace(20, 45, 12), 2)}))
    )
    list(poor.forwards())
    poor.process = process
    wide = Trial(poor, effort).bounds(0.99)
    assert wide.lower < good.lower <= exact <= good.upper < wide.upper
    assert wide.upper - wide.lower > 30 * (good.upper - good.lower)


@pytest.mark.parametrize("seed", range(10))
def test_regression_bounds_hold_the_lattice_value(seed):
    arguments = random_swing(seed, most_days=16, notice=seed % 2)
    exact = swingdesk.value(swing_deal(**arguments))
    sampled = QUICK | {"kind": "lsmc", "confidence": 0.999, "refinement": 0.3}
    bounds = swingdesk.value(swing_deal(**arguments, engine=sampled)).bounds
    assert bounds.lower - 1e-7 <= exact.value <= bounds.upper + 1e-7
    assert bounds.upper - bounds.lower < 0.02 * abs(exact.value) + 0.1 * exact.extrinsic + 1e-3


@pytest.mark.parametrize("count", [2, 4, 16])
def test_branches_are_unbiased_for_a_function_with_a_kink(count):
    _, process = resolve(swing_deal(model=one_factor(0, 365**0.5, "normal")))
    samples = branch(process, 0, process.start(40_000), count, np.random.default_rng(0))
    means = samples.mean(np.maximum(samples.factors[:, 0] - 1, 0))
    assert means.mean() == pytest.approx(0.0833155, abs=4 * means.std() / 200)


def test_sampled_deltas_match_the_lattice_within_their_errors():
    terms = {"days": 40, "total": {"min": 10, "max": 22}}
    exact = swingdesk.value(swing_deal(**terms)).deltas["delta"]
    sampled = swingdesk.value(
        swing_deal(**terms, engine=QUICK | {"kind": "lsmc", "paths": 3000})
    ).deltas
    assert ((sampled["delta"] - exact).abs() < 4 * sampled["standard_error"]).all()
    assert (sampled["standard_error"] < 0.02 * exact).all()


@pytest.mark.parametrize("engine", ["lattice", "lsmc"])
def test_results_do_not_depend_on_threads_or_on_checkpoints(engine, monkeypatch):
    def figures():
        settings = {"kind": engine, "paths": 1500, "upper_paths": 40, "fitting_paths": 1200}
        curve = pd.Series(
            30 + np.sin(np.arange(600)),
            pd.date_range("2027-01-03", periods=600, freq="h", tz="UTC"),
        )
        deal = swing_deal(
            days=20, period="hour", curve=curve, total={"min": 150.5, "max": 300}, engine=settings
        )
        result = swingdesk.value(deal)
        return result.value, result.bounds, result.hindsight, result.months.to_numpy().tolist()

    monkeypatch.setenv("SWINGDESK_THREADS", "1")
    alone = figures()
    monkeypatch.setenv("SWINGDESK_THREADS", "3")
    monkeypatch.setattr(replay, "_KEEP_ALL_BELOW", 0)
    assert figures() == alone


def test_given_scenarios_are_fitted_on_one_half_and_valued_on_the_other():
    terms = {"days": 15, "total": {"min": 4, "max": 8}}
    exact = swingdesk.value(swing_deal(**terms, model=one_factor(100, 3)))
    model = {"kind": "scenarios", "paths": exact.simulate(6000).prices}
    result = swingdesk.value(swing_deal(**terms, model=model))
    assert result.engine == "lsmc"
    assert result.value == pytest.approx(exact.value, abs=4 * result.standard_error)
    assert result.bounds.lower < exact.value < result.bounds.upper
    assert result.hindsight == pytest.approx(exact.hindsight, rel=0.08)

    # On a flat curve the intrinsic schedule jumps at the strike. The value must not.
    up, down = (swingdesk.value(swing_deal(**terms, model=model, curve=c)) for c in (30.05, 29.95))
    assert (up.value - down.value) / 0.1 == pytest.approx(exact.expected_volume, rel=0.05)


def test_a_job_beyond_the_memory_limit_is_refused_with_the_setting_to_lower(monkeypatch):
    monkeypatch.setenv("SWINGDESK_MEMORY_GB", "0.05")
    with pytest.raises(swingdesk.InputError, match=r"need about [\d.]+ GB.*engine.fitting_paths"):
        swingdesk.value(swing_deal(engine={"kind": "lsmc", "fitting_paths": 5_000_000}))


@pytest.mark.parametrize("shocks", [1, 3])
def test_the_branch_that_a_path_takes_has_the_steps_own_law(shocks):
    factors = [{"mean_reversion": 0, "volatility": 365**0.5}] * shocks
    model = {"kind": "multi-factor", "distribution": "normal", "factors": factors, "correlation": 0}
    _, process = resolve(swing_deal(model=model))
    rng = np.random.default_rng(0)
    samples = branch(process, 1, process.start(20_000), 8, rng)
    taken = samples.factors[samples.one_each(rng)]
    for column in (*taken.T, taken.sum(axis=1) / shocks**0.5):
        assert kstest(column, "norm").pvalue > 1e-3


@pytest.mark.parametrize("spreads", [False, True])
@pytest.mark.parametrize("distribution", ["normal", "lognormal"])
def test_a_linear_process_has_the_basis_of_any_other(distribution, spreads):
    factors = [{"mean_reversion": k, "volatility": 0.5} for k in (90, 4, 0)]
    model = {"kind": "multi-factor", "distribution": distribution, "factors": factors}
    _, process = resolve(swing_deal(days=6, model=model | {"correlation": 0.2}))
    general = copy(process)
    general.linear = False
    for stage, sample in enumerate(process.walk(300, np.random.default_rng(0))):
        quick, plain = (
            Basis.over(own, stage, sample, spreads=spreads) for own in (process, general)
        )
        assert quick(sample) == pytest.approx(plain(sample), abs=1e-8)


def test_a_coarse_volume_grid_does_not_blow_the_upper_bound_up():
    deal = swing_deal(days=120, total={"min": 60, "max": 90})
    most = pd.Series(1 + np.random.default_rng(0).random(120), deal.delivery.index)
    problem, process = resolve(deal.replace(swing=deal.swing.replace(volume={"max": most})))
    coarse = VolumeProblem(problem.rules, problem.totals, refinement=0.02)
    prices = process.simulate(4, np.random.default_rng(0))
    free = [
        replace(known, increments=np.zeros((4, coarse.size(known.stage))))
        for known in unpenalised(process.timeline, prices)
    ]
    exact = problem.best_in_hindsight(prices)
    excess = coarse.best_penalised(free) - exact
    on_its_own_grid = recursed(coarse, coarse._step_back_above, free) - exact
    assert (excess > -1e-9).all()
    assert excess.sum() < on_its_own_grid.sum() / 10
