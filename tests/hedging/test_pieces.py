"""The statistics and the optimisers, each against a slower method or a closed form."""

import itertools
from statistics import NormalDist

import numpy as np
import pytest
from scipy.optimize import linprog

from swingdesk.hedging import tails
from swingdesk.hedging.futures import Hedger
from swingdesk.hedging.quantile_regression import loss, polynomial_quantile
from swingdesk.hedging.swing_hedge import SwingSale, by_search, matching_sizes


def market(seed, paths=400, count=3):
    rng = np.random.default_rng(seed)
    payoffs = rng.normal(size=(paths, 1)) + 0.4 * rng.normal(size=(paths, count))
    profits = np.maximum(payoffs, -0.3) @ rng.uniform(0, 4, count) + rng.normal(size=paths)
    return payoffs - payoffs.mean(axis=0), profits


@pytest.mark.parametrize("seed", range(12))
def test_quantile_regression_reaches_the_linear_programs_optimum(seed):
    rng = np.random.default_rng(seed)
    x, level = np.sort(rng.normal(size=150)).clip(-1, 1), rng.choice([0.3, 0.7, 0.95, 0.99])
    x = x.round() if seed % 4 == 0 else x
    y = np.maximum(x + x**2 + rng.standard_t(3, 150) * (2 + x), 0)  # many ties at zero
    design, unit = np.vander(x, 3, increasing=True), np.eye(150)
    costs = np.repeat([0, level, 1 - level], [3, 150, 150])
    limits = [(None, None)] * 3 + [(0, None)] * 300
    least = linprog(costs, A_eq=np.hstack([design, unit, -unit]), b_eq=y, bounds=limits).fun
    coefficients, r1 = polynomial_quantile(x, y, level, 2)
    assert loss(y - design @ coefficients, level) == pytest.approx(least, rel=1e-6)
    assert r1 == pytest.approx(1 - least / min(loss(y - c, level) for c in y), abs=1e-6)


def test_tail_figures_and_their_errors_match_the_normal_law():
    normal, samples = NormalDist(), np.random.default_rng(1).normal(size=(300, 2000))
    border = normal.inv_cdf(0.05)
    for figure, truth in (
        (lambda x: tails.quantile(x, 0.05) - tails.mean(x), border),
        (lambda x: tails.avar(x, 0.05) - tails.mean(x), -normal.pdf(border) / 0.05),
        (tails.deviation, 1),
    ):
        values, errors = np.transpose(
            [(found.value, found.error) for found in map(figure, samples)]
        )
        assert values.mean() == pytest.approx(truth, abs=0.01)
        assert errors.mean() == pytest.approx(values.std(), rel=0.12)


def test_the_regression_is_least_squares_and_its_error_is_its_scatter():
    fits = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        payoffs = rng.normal(size=(300, 2)) @ [[1, 0.8], [0, 0.6]]
        profits, hedger = np.maximum(payoffs[:, 0], 0) ** 2, Hedger(payoffs)
        found = hedger.least_variance(profits)
        plain = np.linalg.lstsq(np.column_stack([payoffs, np.ones(300)]), profits)[0]
        assert found == pytest.approx(plain[:2])
        fits.append((found, hedger.errors(profits, found)))
    slopes, errors = np.swapaxes(fits, 0, 1)
    assert errors.mean(axis=0) == pytest.approx(slopes.std(axis=0), rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_the_avar_hedge_matches_the_primal_program(seed):
    payoffs, profits = market(seed)
    found = Hedger(payoffs).least_avar(profits, 0.1, np.zeros(3))
    costs = np.concatenate([np.zeros(3), [-1], np.full(400, 1 / 40)])
    rows = np.hstack([payoffs, np.ones((400, 1)), -np.eye(400)])
    best = linprog(costs, rows, profits, bounds=[(None, None)] * 4 + [(0, None)] * 400)
    assert np.sort(profits - payoffs @ found)[:40].mean() == pytest.approx(-best.fun)


@pytest.mark.parametrize("alpha", [None, 0.1])
@pytest.mark.parametrize("seed", range(8))
def test_whole_lots_match_trying_every_combination(seed, alpha):
    payoffs, profits = market(seed)
    hedger = Hedger(payoffs)

    def risk(power):
        left = profits - payoffs @ power
        return left.var() if alpha is None else -np.sort(left)[:40].mean()

    best = (
        hedger.least_avar(profits, alpha, np.zeros(3)) if alpha else hedger.least_variance(profits)
    )
    every = 0.8 * np.array(list(itertools.product(range(-2, 8), repeat=3)))
    assert risk(hedger.in_lots(profits, best, 0.8, alpha)) == pytest.approx(min(map(risk, every)))


def test_the_size_by_spot_deltas_weighs_each_block_by_its_risk():
    """The last block is tiny, so its ratio has no say. A swing that is never used gets no size."""
    swings = np.array([[0.0, 2.0, 1.0], [0.0, 4.0, 1.0], [0.0, 0.1, 9.0]])
    sizes = matching_sizes(np.array([100.0, 200, 300]), swings, np.diag([1, 1, 1e-12]))
    assert sizes == pytest.approx([0, 50, 150])


def test_the_search_finds_the_swing_that_replicates_a_plant():
    swings = np.random.default_rng(0).normal(size=(500, 30)).cumsum(axis=1)
    found = by_search(37.5 * swings[:, 11], swings, 100, 0.05, SwingSale(3, 20.0))
    assert (found.column, found.size) == (11, pytest.approx(37.5))
