"""Every solver against the rules: its paths replay, and it agrees with the program."""

import itertools

import numpy as np
import pandas as pd
import pytest
from contracts.clauses import Tree, solve_on_tree
from deals import QUICK, daily, one_factor, random_swing, swing_deal

import swingdesk
from swingdesk.contracts.program import Nodes, Program
from swingdesk.contracts.replay import replay
from swingdesk.contracts.rules import Flow, Rate, Stock
from swingdesk.contracts.steps import with_settlements
from swingdesk.desk.position import resolve
from swingdesk.solvers.commitment.problem import PlantProblem
from swingdesk.solvers.general.problem import GeneralProblem
from swingdesk.solvers.inventory.problem import StorageProblem
from swingdesk.solvers.merge.problem import VolumeProblem

pytestmark = pytest.mark.filterwarnings("ignore:.*covers only part")


def swing(rng):
    return swing_deal(**random_swing(int(rng.integers(1000)), most_days=7) | {"rate": 0.1})


def storage(rng):
    def flow():
        ratchets = {
            "ratchets": [[0, rng.uniform(0.4, 1)], [rng.uniform(1, 4), rng.uniform(0.4, 1)]],
            "interpolate": rng.random() < 0.5,
        }
        return {
            "rate": rng.uniform(1, 3),
            "cost": rng.uniform(0, 1),
            "loss": rng.choice([0, 0.1]),
        } | (ratchets if rng.random() < 0.6 else {})

    terms = {"capacity": 5, "opening": rng.uniform(0, 3), "decay": rng.choice([0, 0.03])}
    return swing_deal(5).replace(
        swing=None, storage=terms | {"injection": flow(), "withdrawal": flow()}
    )


def plant(rng):
    terms = {
        "power": {"min": rng.uniform(1, 4), "max": 5},
        "variable_cost": 30,
        "start_cost": rng.uniform(0, 30),
    }
    terms |= {"min_up_hours": int(rng.integers(1, 5)), "min_down_hours": int(rng.integers(1, 4))}
    terms |= [{}, {"energy": {"max": rng.uniform(85, 120)}}, {"starts": {"max": 3}}][
        rng.integers(3)
    ]
    return swing_deal(2, period="hour").replace(swing=None, plant=terms)


def by_program(rules, tree):
    steps, parents, weights, prices, last = [], [], [], [], np.array([-1])
    for stage, table in enumerate(tree.prices):
        last, chosen = last.repeat(2), rules.timeline.chosen(stage)
        for step in np.flatnonzero((rules.periods >= chosen.start) & (rules.periods < chosen.stop)):
            parents += last.tolist()
            last = len(steps) + np.arange(len(table))
            steps += [step] * len(table)
            weights += tree.probabilities(stage).tolist()
            prices += table[:, rules.periods[step] - chosen.start].tolist()
    program = Program(rules, Nodes(*map(np.array, (steps, parents, weights))))
    return program.maximise(rules.gains(np.array(prices), np.array(steps)), proven=True).value


def assert_agrees(problem, tree, loss):
    rules, found, best = (
        problem.rules,
        solve_on_tree(problem, tree),
        by_program(problem.rules, tree),
    )
    record, stake = replay(rules, found.volumes), 2 * rules.size * len(rules.exposure)
    cash = record.cash(np.hstack([tree.by_leaf(each) for each in tree.prices])).sum(axis=1)
    assert record.breaches() == []
    assert tree.probabilities(len(tree.prices) - 1) @ cash == pytest.approx(found.earned)
    assert best - loss * stake <= found.earned <= best + 1e-6 * stake <= found.upper + 2e-6 * stake
    known = np.hstack([each[0] for each in tree.prices])
    fixed = Program(rules).maximise(rules.gains(known[rules.periods]), proven=True).value
    assert problem.best_schedule(known)[0] == pytest.approx(fixed, abs=1e-6 * stake)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("deal", "solver"), [(swing, VolumeProblem), (storage, StorageProblem), (plant, PlantProblem)]
)
def test_a_fast_solver_and_the_general_one_agree_with_the_program(deal, solver, seed):
    rng = np.random.default_rng(seed)
    fast, _ = resolve(deal(rng))
    assert type(fast) is solver
    tree = Tree.random(rng, fast.timeline)
    assert_agrees(fast, tree, loss=0.003)
    assert_agrees(GeneralProblem(fast.rules, 0.5), tree, loss=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_plant_with_energy_for_few_runs_loses_under_a_percent(seed):
    """On the even grid of the fast solver, two of these lose 12% and 4%."""
    rng = np.random.default_rng(seed)
    deal = plant(rng)
    most = rng.uniform(1.1, 2) * 5 * deal.plant.min_up_hours
    problem, _ = resolve(deal.replace(plant=deal.plant.replace(energy={"max": most}, starts=None)))
    tree = Tree.random(rng, problem.timeline)
    assert solve_on_tree(problem, tree).earned == pytest.approx(
        by_program(problem.rules, tree), rel=0.01
    )


class CappedStorage(swingdesk.Storage):
    def rules(self, setting):
        rules = super().rules(setting)
        sold = Stock.unlimited("storage.sold", {rules.flows[1].key: np.ones(5)}, np.ones(5))
        sold.limits[1, [2, -1]] = 2.5, 2.9
        return rules.adding(sold)


@pytest.mark.parametrize("seed", range(6))
def test_a_clause_that_a_fast_solver_does_not_know_goes_to_the_general_one(seed):
    rng = np.random.default_rng(seed)
    deal = storage(rng)
    problem, _ = resolve(deal.replace(storage=CappedStorage(**dict(deal.storage))))
    assert type(problem) is GeneralProblem
    assert_agrees(problem, Tree.random(rng, problem.timeline), loss=0.01)


class WithMakeUp(swingdesk.Swing):
    """Two windows of two days. The first's shortfall under 3 costs 4 a unit, and the second
    recovers it at 3 a unit from what it takes above 2."""

    def rules(self, setting):
        rules, (first, second) = with_settlements(super().rules(setting), [1, 3])
        step, zeros, pieces = (
            np.arange(rules.steps),
            np.zeros(rules.steps),
            np.array([[0.0, 3], [3, 4]]),
        )
        paid, back = (
            Flow(key, zeros, 3.0 * (step == at), zeros, zeros + cost)
            for key, at, cost in (("paid", first, 4), ("back", second, -3))
        )
        taken = Stock.unlimited(
            "taken", {rules.flow.key: 1.0 * rules.delivers}, 1.0 * (step != first + 1)
        )
        bank = Stock.unlimited("bank", {"paid": zeros + 1, "back": zeros - 1}, zeros + 1)

        def rate(flow, stock, at, pieces, lines):
            table = np.tile([[-np.inf, 0], [np.inf, 0]], (rules.steps, len(pieces), 1, 1))
            table[at] = lines
            return Rate(f"{flow} by {stock}", flow, {stock: 1.0}, pieces, table)

        return rules.adding(
            paid, back, taken, bank,
            rate("paid", "taken", first, pieces, [[[3, -1], [3, -1]], [[0, 0], [0, 0]]]),
            rate("back", "taken", second, pieces - [[0, 1], [1, 0]],
                 [[[0, 0], [0, 0]], [[0, 0], [-2, 1]]]),
            rate("back", "bank", second, np.array([[0.0, 3]]), [[[0, 0], [0, 1]]]),
        )  # fmt: skip


@pytest.mark.parametrize("seed", range(3))
def test_a_settlement_with_a_bank_agrees_with_trying_every_schedule(seed):
    deal = swing_deal(4, engine=QUICK | {"refinement": 0.2}).replace(
        swing=WithMakeUp(strike=30, volume={"max": 2})
    )
    problem, _ = resolve(deal)
    tree = Tree.random(np.random.default_rng(seed), problem.timeline)
    assert_agrees(problem, tree, loss=1e-9)
    prices, tried = (
        np.hstack([each[0] for each in tree.prices]),
        np.array(list(itertools.product(range(3), repeat=4))),
    )
    short = np.maximum(3 - tried[:, :2].sum(axis=1), 0)
    cash = tried @ (prices - 30) - 4 * short + 3 * np.clip(tried[:, 2:].sum(axis=1) - 2, 0, short)
    assert problem.best_schedule(prices)[0] == pytest.approx(cash.max())
    result = swingdesk.value(deal)
    assert result.bounds.lower <= result.value <= result.bounds.upper


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"rights": {"max": 7}}, {"total": {"max": 7}}),
        ({"rights": {"max": 7, "base": 1}}, {"total": {"min": 13}}),
        ({"rights": {"max": 6, "per_period": 2}}, {"total": {"max": 3}}),
        ({"annual": {"max": 7}, "weekly": {"max": 7}, "ramp": {"max": 1}}, {"total": {"max": 7}}),
        ({"limits": [{"every": "week", "max": 3}]}, {"weekly": {"max": 3}}),
    ],
)
def test_equivalent_terms_reach_the_same_solver_and_value(one, other):
    found = [swingdesk.value(swing_deal(**terms)) for terms in (one, other)]
    assert [type(each._policy.problem) for each in found] == [VolumeProblem] * 2
    assert found[0].value == pytest.approx(found[1].value, rel=1e-12)


def test_contract_years_count_from_the_start_of_delivery_and_can_differ():
    limits = pd.Series([10.0, 20.0], pd.to_datetime(["2027-01-04", "2028-01-04"]))
    terms = {"days": 731, "curve": 31.0, "model": one_factor(0, 0)}
    volumes = swingdesk.value(swing_deal(annual={"max": limits}, **terms)).schedule[
        "intrinsic_volume"
    ]
    assert [volumes[:"2028-01-03"].sum(), volumes["2028-01-04":].sum()] == pytest.approx([10, 20])
    penalised = swing_deal(annual={"min": 100, "penalty_below": 0.5}, **terms | {"curve": 29.0})
    assert swingdesk.value(penalised).value == pytest.approx(-2 * 100 * 0.5)


def test_a_running_deal_knows_its_contract_year():
    terms = {"curve": 31.0, "model": one_factor(0, 0), "annual": {"max": 30}}
    deal = swing_deal(days=730, lead=-400, **terms).replace(taken=daily([0.05] * 400, -400))
    assert swingdesk.value(deal).value == pytest.approx(30 - 35 * 0.05)


def test_limits_on_peak_hours_between_dates():
    limit = {"start": "2027-01-05", "end": "2027-01-06", "profile": "peak", "max": 10}
    deal = swing_deal(4, period="hour", curve=31.0, model=one_factor(0, 0), limits=[limit])
    assert swingdesk.value(deal).value == pytest.approx(4 * 24 - 2 * 12 + 10)
    with pytest.raises(
        swingdesk.InputError, match=r"limits\[1\]: 2027-01-05 to 2027-02-06 does not"
    ):
        resolve(swing_deal(limits=[limit | {"end": "2027-02-06"}]))
