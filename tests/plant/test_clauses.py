"""Kinds of start, part load, fuel, outages and running hours, against an integer program."""

from itertools import product

import numpy as np
import pytest
from contracts.clauses import Tree, solve_on_tree
from plants import (
    CERTAIN,
    audited,
    calendar,
    data_sheet,
    integer_program,
    plant_deal,
    random_gas_plant,
)

import swingdesk
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.program import Program
from swingdesk.contracts.replay import earned
from swingdesk.desk.position import resolve, rules_and_process
from swingdesk.solvers.commitment.allowances import AllowanceProblem
from swingdesk.solvers.commitment.problem import PlantProblem
from swingdesk.solvers.commitment.unit import Unit

pytestmark = pytest.mark.filterwarnings("ignore:plant")


@pytest.mark.parametrize("seed", range(40))
def test_the_best_schedule_is_the_integer_programs(seed):
    terms = random_gas_plant(seed, quarters=0.03)
    deal, curve = plant_deal(**terms, model=CERTAIN, engine={"refinement": 0.2}), terms["curve"]
    try:
        best = integer_program(deal, curve).maximise().value
    except InfeasibleError:
        with pytest.raises(swingdesk.InputError, match=r"plant\.(energy|power|running_hours)"):
            resolve(deal)
        return
    problem = resolve(deal)[0]
    cash, volumes = problem.best_schedule(curve)
    assert cash == pytest.approx(best, rel=1e-7, abs=1e-2)
    assert audited(deal, curve, volumes) == pytest.approx(cash, abs=1e-4)
    assert earned(problem.rules, volumes, curve) == pytest.approx(cash, abs=1e-4)
    if seed % 4 == 0:
        found = Program(problem.rules).maximise(problem.rules.gains(curve), proven=True)
        assert found.value == pytest.approx(best, rel=1e-7, abs=1e-2)


def feasible_on_two_days(seed):
    while True:
        terms = random_gas_plant(seed, quarters=0)
        deal = plant_deal(**terms, engine={"refinement": 0.5})
        try:
            if len(deal.delivery.days) == 2:
                return deal, resolve(deal)[0], terms["curve"]
        except swingdesk.InputError:
            pass
        seed += 1000


def with_all_maxima(seed, solver):
    """On one of the plant's own solvers, also where the general one would take it."""
    deal, _, curve = feasible_on_two_days(seed)
    rng, plant = np.random.default_rng(seed), deal.plant
    hours = rng.uniform(10, 25) + plant.min_up_hours
    limits = {"running_hours": {"max": hours}, "starts": {"max": int(rng.integers(1, 5))}}
    limits["energy"] = {"max": hours * rng.uniform(plant.power.min, plant.power.full)}
    deal = deal.replace(plant=plant.replace(**limits))
    return deal, solver(Unit.of(rules_and_process(deal, deal.plant)[0]).on_hours()), curve


@pytest.mark.parametrize("seed", range(10))
def test_so_it_is_under_maxima_of_energy_starts_and_hours_at_once(seed):
    deal, problem, curve = with_all_maxima(seed, AllowanceProblem)
    cash, volumes = problem.best_schedule(curve)
    assert cash == pytest.approx(integer_program(deal, curve).maximise().value, rel=1e-7, abs=1e-2)
    assert audited(deal, curve, volumes) == pytest.approx(cash, abs=1e-4)
    assert (problem.best_in_hindsight(np.array([curve, curve])) >= cash - 1e-4).all()


@pytest.mark.parametrize(
    ("seed", "solver"),
    [*product(range(2, 12), [None]), *product(range(20, 27), [PlantProblem])],
)
def test_on_a_tree_of_power_and_fuel_prices_the_bounds_hold_the_optimum(seed, solver):
    deal, problem, curve = with_all_maxima(seed, solver) if solver else feasible_on_two_days(seed)
    rng, sheet, timeline = np.random.default_rng(seed), data_sheet(deal), problem.timeline
    spots, moves, seen, columns = [], [], [], []
    for stage, nodes in enumerate((2, 4)):
        forward = curve[timeline.chosen(stage)]
        spots.append(
            forward + rng.normal(0, 15, (nodes, 1)) + rng.normal(0, 5, (nodes, len(forward)))
        )
        # Only a plant's own solver takes an uncertain price for the fuel of its moves.
        moves.append(rng.normal(0, 4, (nodes, 1)) * hasattr(problem, "unit") + 0 * forward)
        strike = sheet.per_mwh * moves[-1]
        seen.append(np.hstack([spots[-1] - strike, strike]))
        columns.append(sum(map(np.size, columns)) + np.arange(strike.size).reshape(strike.shape))
    tree = Tree(seen, [np.array([0.4, 0.6])] * 2)
    paths, chances = np.hstack([tree.by_leaf(each) for each in columns]), tree.probabilities(1)
    spots, moves = (np.concatenate([each.ravel() for each in own]) for own in (spots, moves))
    best = integer_program(deal, spots, (paths, chances), moves).maximise(proven=True).value

    found, stake = solve_on_tree(problem, tree), 20 * sheet.high.sum()
    cash = [audited(deal, spots[p], v, moves[p]) for p, v in zip(paths, found.volumes, strict=True)]
    assert chances @ cash == pytest.approx(found.earned, abs=1e-4)
    assert found.earned - 1e-6 * stake <= best <= found.upper + 1e-6 * stake
    loss, gap = (0.01, 0.05) if deal.plant.energy else (1e-6, 1e-6)
    assert best - loss * stake <= found.earned
    if seed == 24:
        pytest.xfail("its upper bound is 5.2% of the stake above the optimum")
    assert found.upper <= best + gap * stake


@pytest.mark.parametrize("days", [2, 6])
def test_several_scarce_limits_get_the_exact_grid_even_with_start_fuel_at_an_uncertain_price(days):
    limits = {"running_hours": {"max": 30}, "energy": {"max": 13_000}, "starts": {"max": 2}}
    fuel = {"fuel": {"heat_rate": 1, "price": 20, "volatility": 0.5}, "start_fuel": 300}
    assert type(resolve(plant_deal(calendar(days), **limits, **fuel))[0]) is PlantProblem
    too_long = resolve(plant_deal(calendar(30 * days), **limits, **fuel))[0]
    assert "read the bounds" in too_long.notes[0]
