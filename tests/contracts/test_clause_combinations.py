"""Ramps, rights and tiers of totals in random combinations, against a separate program."""

import datetime as dt

import numpy as np
import pytest
from contracts.clauses import (
    Tree,
    assert_allowed,
    best_on_tree,
    few_days,
    problem_of,
    profits,
    random_swing,
    solve_on_tree,
    terms_of,
    with_tables,
)
from deals import QUICK, one_factor
from scipy.stats import norm

import swingdesk
from swingdesk import Delivery, InputError
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.contract import Setting
from swingdesk.contracts.program import Nodes, Program
from swingdesk.contracts.replay import replay
from swingdesk.solvers.problem import ContinuationValue

pytestmark = pytest.mark.filterwarnings("ignore:.*covers only part")

ROUNDING = 1e-7


def stake(terms):
    """Roughly what the flexibility can earn on these trees; errors are measured against it."""
    return 2 * np.abs(terms.high).sum()


def feasible(rng, delivery, today=dt.date(2027, 1, 3), refinement=0.5, **changes):
    while True:
        swing = random_swing(rng, delivery).replace(**changes)
        terms = terms_of(swing, delivery, today=today)
        try:
            return swing, terms, problem_of(swing, delivery, 0.0, today, refinement)
        except InputError:
            continue


def assert_traps_the_optimum(terms, problem, tree, optimum, loss):
    found, near = solve_on_tree(problem, tree), ROUNDING * stake(terms)
    assert_allowed(terms, found.volumes)
    assert found.earned <= optimum + near <= found.upper + 2 * near
    if hasattr(problem, "axes") and problem.axes.exact:
        assert [found.value, found.earned, found.upper] == pytest.approx([optimum] * 3, abs=near)
    reported = found.earned if problem.rough else found.value
    assert [reported, found.earned] == pytest.approx([optimum] * 2, abs=loss * stake(terms))


@pytest.mark.parametrize("seed", range(64))
def test_induction_and_its_bounds_match_the_program_on_a_tree(seed):
    rng = np.random.default_rng(seed)
    delivery = few_days(rng)
    swing = random_swing(rng, delivery)
    swing = with_tables(rng, swing, delivery) if seed >= 40 else swing
    terms = terms_of(swing, delivery, 0.05)
    tree = Tree.random(rng, terms.timeline)
    optimum = best_on_tree(terms, tree)
    if optimum is None:
        with pytest.raises(InputError):
            problem_of(swing, delivery, 0.05)
    else:
        assert_traps_the_optimum(
            terms, problem_of(swing, delivery, 0.05), tree, optimum, loss=0.006
        )


@pytest.mark.parametrize(
    ("seed", "period", "first"),
    [(seed, "hour", dt.date(2027, 10, 31)) for seed in range(5)]
    + [(5, "hour", dt.date(2027, 3, 31)), (6, "15min", dt.date(2027, 3, 27))],
)
def test_a_days_schedule_is_chosen_with_all_its_prices_known(seed, period, first):
    rng = np.random.default_rng(seed)
    end = first + dt.timedelta(1)
    delivery = Delivery(start=first, end=end, period=period, timezone="Europe/Berlin")
    _, terms, problem = feasible(rng, delivery)
    tree = Tree.random(rng, terms.timeline)
    assert_traps_the_optimum(terms, problem, tree, best_on_tree(terms, tree), loss=0.02)


@pytest.mark.parametrize("seed", range(100, 116))
def test_no_continuation_value_makes_the_policy_break_a_clause(seed):
    rng = np.random.default_rng(seed)
    delivery = Delivery(
        start="2027-03-25", end="2027-04-05", period="day", timezone="Europe/Berlin"
    )
    _, terms, problem = feasible(rng, delivery, refinement=0.25)
    states, volumes, spots, cash = problem.start(50), [], [], 0.0
    for stage, count in enumerate(np.diff(terms.timeline.chosen_offsets)):
        spots.append(rng.normal(30, 5, (50, count)))
        later = ContinuationValue.of(rng.normal(0, 100, (50, problem.size(stage + 1))))
        move = problem.step_forward(stage, spots[-1], states, later)
        states, cash = move.states, cash + move.cash
        volumes.append(move.volumes)
    volumes, spots = np.hstack(volumes), np.hstack(spots)
    assert_allowed(terms, volumes)
    assert cash == pytest.approx(profits(terms, spots, volumes))
    record = replay(problem.rules, volumes)
    assert record.breaches() == []
    assert record.cash(spots).sum(axis=1) == pytest.approx(cash)

    by_stage = np.split(spots[:1], terms.timeline.chosen_offsets[1:-1], axis=1)
    optimum = best_on_tree(terms, Tree(by_stage, [np.ones(1)] * len(by_stage)))
    intrinsic, schedule = problem.best_schedule(spots[0])
    assert_allowed(terms, schedule[None, :])
    assert intrinsic == pytest.approx(optimum, abs=ROUNDING * stake(terms))
    hindsight = problem.best_in_hindsight(spots[:2])[0]
    assert hindsight >= optimum - ROUNDING * stake(terms)
    if terms.rights is None:
        assert hindsight <= optimum + 0.002 * stake(terms)


def quadrature_tree(curve, volatility, count=16):
    """Three days of a random walk from today, each step cut into cells of about equal error."""
    edges = norm.ppf(np.linspace(0, 1, count + 1)) * 3**0.5
    weights = np.diff(norm.cdf(edges))
    steps = -np.diff(norm.pdf(edges)) / weights
    steps *= volatility / (365 * weights @ steps**2) ** 0.5
    walks = [np.zeros(1), steps, np.add.outer(steps, steps).ravel()]
    return Tree([curve + walk[:, None] for walk in walks], [np.ones(1), weights, weights])


@pytest.mark.parametrize("seed", range(200, 212))
def test_lattice_regression_and_a_quadrature_tree_agree(seed):
    today = dt.date(2027, 3, 30)
    delivery = Delivery(start=today, end="2027-04-01", period="day", timezone="Europe/Berlin")
    swing, terms, _ = feasible(np.random.default_rng(seed), delivery, today, notice=0)
    deal = swingdesk.Deal(
        valuation_date=today,
        delivery=delivery,
        swing=swing,
        market={"curve": 30.5},
        model=one_factor(0, 80, "normal"),
    )
    settings = QUICK | {"upper_paths": 32, "confidence": 0.9999, "refinement": 0.5}
    lattice, regression = (
        swingdesk.value(deal.replace(engine=settings | {"kind": kind}))
        for kind in ("lattice", "lsmc")
    )
    on_tree, near = best_on_tree(terms, quadrature_tree(30.5, 80)), 0.004 * stake(terms)
    assert lattice.value == pytest.approx(on_tree, abs=near)
    assert regression.value == pytest.approx(on_tree, abs=near + 4 * regression.standard_error)
    rounding = ROUNDING * stake(terms)  # where the limits leave no choice, the bounds are a point
    assert regression.bounds.lower - rounding <= lattice.value <= regression.bounds.upper + rounding
    assert lattice.bounds.lower - near <= on_tree <= lattice.bounds.upper + near
    for valuation in (lattice, regression):
        assert_allowed(terms, valuation.simulate(100).volumes.to_numpy().T)


RAMPED = {"volume": {"max": 7}, "ramp": {"max": 2, "start": 3}, "rights": {"max": 2, "base": 3}}
FEW_RIGHTS = {
    "a firm minimum and a penalised maximum on one sum": RAMPED
    | {"total": {"max": 14}, "quarterly": {"min": 3}, "monthly": {"max": 7, "penalty_above": 3.3}},
    "a penalty on the newer of two sums": RAMPED
    | {
        "total": {"max": 16},
        "monthly": {"min": 5, "max": 5, "penalty_below": 9, "penalty_above": 9},
    },
    "two sums that are not nested": {
        "volume": {"min": 1.1, "max": 7.9},
        "ramp": {"max": 1.2},
        "rights": {"max": 1, "base": 4},
        "total": {"min": 9, "penalty_below": 4.4},
        "limits": [{"max": 4.2, "penalty_above": 2.5, "every": "week", "profile": "peak"}],
    },
    "a level that cannot move": {
        "volume": {"max": 5.4},
        "ramp": {"max": 0},
        "rights": {"max": 2},
        "total": {"max": 10},
    },
}


@pytest.mark.parametrize("name", FEW_RIGHTS)
def test_rights_under_a_ramp_and_sums_lose_nothing_to_a_coarse_grid(name):
    today, swing = dt.date(2027, 3, 30), swingdesk.Swing(strike=30, **FEW_RIGHTS[name])
    delivery = Delivery(start=today, end="2027-04-01", period="day", timezone="Europe/Berlin")
    terms, tree = terms_of(swing, delivery, today=today), quadrature_tree(30.5, 80, 6)
    found = solve_on_tree(problem_of(swing, delivery, 0.0, today, refinement=0.5), tree)
    assert_allowed(terms, found.volumes)
    assert [found.value, found.earned] == pytest.approx([best_on_tree(terms, tree)] * 2, abs=1e-6)


@pytest.mark.parametrize("seed", range(300, 316))
def test_the_rows_of_the_program_hold_on_a_tree(seed):
    rng = np.random.default_rng(seed)
    delivery = Delivery(
        start="2027-03-29", end="2027-04-01", period="day", timezone="Europe/Berlin"
    )
    swing = random_swing(rng, delivery).replace(notice=0)
    terms = terms_of(swing, delivery, rate=0.05)
    tree = Tree.random(rng, terms.timeline)
    periods = np.repeat(np.arange(4), [2, 4, 8, 16])
    chances = np.concatenate([tree.probabilities(stage) for stage in range(4)])
    rules = swing.rules(Setting(terms.timeline, delivery, 0.05))
    program = Program(rules, Nodes(periods, np.arange(30) // 2 - 1, chances))
    gains = rules.gains(np.concatenate(tree.prices)[:, 0], periods)
    if (optimum := best_on_tree(terms, tree)) is None:
        with pytest.raises(InfeasibleError):
            program.maximise(gains)
    else:
        assert program.maximise(gains).value == pytest.approx(optimum, abs=ROUNDING * stake(terms))
