"""The dispatch against an integer program, and the limits under any continuation value."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from deals import REFERENCE
from plants import (
    CERTAIN,
    audited,
    calendar,
    integer_program,
    plant_deal,
    random_gas_plant,
    random_plant,
)

import swingdesk
from swingdesk.base.linear import InfeasibleError
from swingdesk.contracts.replay import replay
from swingdesk.contracts.simplify import simplified
from swingdesk.desk.position import resolve, rules_and_process
from swingdesk.engines.solve import solve
from swingdesk.solvers.commitment import upper_bound
from swingdesk.solvers.commitment.allowances import AllowanceProblem
from swingdesk.solvers.commitment.problem import PlantProblem
from swingdesk.solvers.commitment.unit import Unit
from swingdesk.solvers.problem import ContinuationValue, Hindsight, UnacceptedError


def feasible(seed, **changes):
    """The first random plant from `seed` on whose limits do not clash. Odd ones are gas plants."""
    draw = (
        random_gas_plant
        if seed % 2 and not changes.keys() - {"energy", "running_hours"}
        else random_plant
    )
    while True:
        deal = plant_deal(**draw(seed, 3) | changes)
        try:
            rules, process = rules_and_process(deal, deal.plant)
            # Its own solver, also where so few runs fit that the general one would take it.
            problem = PlantProblem.of(Unit.of(simplified(rules)).on_hours(), process, 1.0)
            problem.rules = rules
            return deal, problem, process
        except (swingdesk.InputError, UnacceptedError):
            seed += 1000


@pytest.mark.parametrize(
    ("name", "best"),
    [("plant", 5804635.6), ("plant-energy-limit", 3780064.0), ("plant-ccgt", 3214447.8)],
)
def test_the_reference_months(name, best):
    result = swingdesk.value(swingdesk.load(REFERENCE / f"{name}.toml"))
    assert result.value == pytest.approx(best, abs=0.06)
    assert result.bounds.lower == result.bounds.upper == result.value


@pytest.mark.parametrize("seed", range(60))
def test_the_best_schedule_is_the_integer_programs(seed):
    terms = random_plant(seed, most_days=2, quarters=0.08)
    deal = plant_deal(**terms, model=CERTAIN)
    try:
        best = integer_program(deal, terms["curve"]).maximise().value
    except InfeasibleError:
        with pytest.raises(swingdesk.InputError, match=r"plant\.energy.* MWh"):
            resolve(deal)
        return
    cash, volumes = resolve(deal)[0].best_schedule(terms["curve"])
    assert cash == pytest.approx(best, rel=1e-7, abs=1e-2)
    assert audited(deal, terms["curve"], volumes) == pytest.approx(cash, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_so_it_is_where_schedules_are_too_many_to_try_each(seed):
    """Prices so close together that the merging search has to finish the work."""
    rng, delivery = np.random.default_rng(seed), calendar(2)
    curve, limit = rng.normal([75, 65][seed % 2], 0.3, 48), rng.uniform(5000, 9000)
    terms = {"power": {"min": 470, "max": 530}, "min_up_hours": 2, "min_down_hours": 1}
    terms |= {"start_cost": 40, "energy": {["max", "min"][seed % 2]: limit}}
    deal = plant_deal(delivery, curve, CERTAIN, **terms)
    cash, volumes = resolve(deal)[0].best_schedule(curve)
    assert cash == pytest.approx(integer_program(deal, curve).maximise().value, abs=1e-2)
    assert audited(deal, curve, volumes) == pytest.approx(cash)


@pytest.mark.parametrize("limit", [{"energy": {"max": 90_000}}, {"running_hours": {"max": 170}}])
def test_hindsight_over_a_long_delivery_is_within_part_of_a_run_above_the_best_schedule(limit):
    problem, process = resolve(plant_deal(calendar(22), **limit))
    prices = process.curve + np.random.default_rng(0).normal(10, 15, (3, len(process.curve)))
    excess = problem.best_in_hindsight(prices) - [problem.best_schedule(row)[0] for row in prices]
    assert (excess > -1e-6).all()
    assert (excess < 530 * 12).all()


def driven(problem, prices, continuation):
    """Each path's volumes and cash, and the last states."""
    states, volumes, cash = problem.start(len(prices)), [], 0
    for stage in range(problem.timeline.stages):
        known = prices[:, problem.timeline.chosen(stage)]
        move = problem.step_forward(stage, known, states, ContinuationValue.of(continuation(stage)))
        states, cash = move.states, cash + move.cash
        volumes.append(move.volumes)
    return np.hstack(volumes), cash, states


def check_under_wild_continuations(deal, problem, curve, seed):
    rng = np.random.default_rng(seed)
    prices = curve + rng.normal(0, 40, (12, len(curve))) + rng.normal(0, 60, (12, 1))
    scales = np.logspace(0, 11, 12)[:, None]
    volumes, cash, states = driven(
        problem, prices, lambda stage: scales * rng.normal(size=(12, problem.size(stage + 1)))
    )
    for path in range(12):
        assert audited(deal, prices[path], volumes[path]) == pytest.approx(cash[path], abs=1e-5)
    record = replay(problem.rules, volumes)
    assert record.breaches() == []
    assert record.cash(prices).sum(axis=1) == pytest.approx(cash, abs=1e-5)
    used = np.sign(volumes) if problem.unit.counts_hours else volumes
    assert used.sum(axis=1) == pytest.approx(states[:, 1])


@pytest.mark.parametrize("seed", range(80))
def test_no_continuation_makes_a_schedule_break_a_limit(seed):
    deal, problem, process = feasible(seed)
    check_under_wild_continuations(deal, problem, process.curve, seed)


@pytest.mark.parametrize("seed", range(1, 8))
def test_nor_on_a_coarse_grid_where_most_days_are_dispatched_by_a_charge(seed):
    terms = random_gas_plant(seed, quarters=0) | {"min_up_hours": 2, "starts": None}
    delivery, high = calendar(14), float(np.max(terms["power"]["max"]))
    limits = {"running_hours": {"max": 50.5}, "energy": {"max": 40.5 * high}, "starts": {"max": 4}}
    limit = {key: given for bit, (key, given) in enumerate(limits.items()) if seed >> bit & 1}
    terms = {key: given for key, given in terms.items() if not isinstance(given, pd.Series)}
    most = pd.Series(np.resize(np.repeat([high, 0, high], [70, 5, 9]), 335), delivery.starts)
    terms |= {"delivery": delivery, "curve": None, "energy": None, "running_hours": None}
    terms |= {"power": {"min": 0.4 * high, "max": most}, "fuel": None, "carbon": None}
    deal = plant_deal(**terms | {"start_fuel": 0, "no_load_fuel": 0, "variable_cost": 40} | limit)
    rules, process = rules_and_process(deal, deal.plant)
    problem = AllowanceProblem(Unit.of(rules).on_hours())
    check_under_wild_continuations(deal, problem, process.curve, seed)


@pytest.mark.parametrize("seed", range(4))
def test_blocks_give_the_sweeps_values_where_those_are_straight_in_what_is_left(seed):
    rng, delivery = np.random.default_rng(seed), calendar(12)
    most = pd.Series(np.resize(np.repeat([530, 0, 400], [19, 3, 9]), 287), delivery.starts)
    terms = {"power": {"min": 240, "max": most}, "min_up_hours": 4, "min_down_hours": 2}
    terms |= {"start_cost": [[0, 900], [5, 4000], [15, 7000]] if seed % 2 else 3000}
    terms |= {"energy": {"max": 63_600}, "running_hours": {"max": 130}, "starts": {"max": 12}}
    deal = plant_deal(delivery, no_load_cost=700, **terms)
    unit = Unit.of(rules_and_process(deal, deal.plant)[0])
    swept, priced = PlantProblem(unit), AllowanceProblem(unit, 8)
    prices, by_mode = rng.normal(90, 40, (2, 24)), rng.normal(0, 5000, unit.modes)
    is_on = np.arange(unit.modes) >= unit.machine.off

    def straight(energy, starts, hours):
        return (17 * energy + 2500 * starts + 900 * hours)[..., None] + by_mode

    frame, left = swept.grid.frame(4), 63_600 - swept.grid.energies(4)
    starts, hours, energy = np.ix_(range(frame.starts), range(frame.hours), left)
    later = straight(energy, starts, hours).swapaxes(2, 3).ravel()
    exact = swept.step_back(3, prices, np.tile(later, (2, 1)))
    exact = exact.reshape(2, frame.starts, frame.hours, unit.modes, -1)[:, -1, -1, :, 0]

    axes = [axis[:count] for axis, count in zip(*priced.grid[:2], strict=True)]
    later = (straight(*np.ix_(*axes)) - 2500 * is_on).ravel()
    found = priced.step_back(3, prices, np.tile(later, (2, 1))).reshape(2, -1, unit.modes)[:, -1]
    apart = 17 * (axes[0][-1] - left[0]) + 2500 * (axes[1][-1] - 12 - is_on)
    apart += 900 * (axes[2][-1] - 130)
    possible = slice(unit.machine.off + 1)  # an outage can rule out a forced run
    assert (found - apart)[:, possible] == pytest.approx(exact[:, possible], rel=1e-7)


@pytest.mark.parametrize("kind", ["enumerated", "candidates", "quadratic", "quantile"])
@pytest.mark.parametrize("seed", range(6))
def test_nor_do_the_approximations(kind, seed):
    rng = np.random.default_rng(seed)
    deal, problem, process = feasible(
        seed,
        engine={"kind": kind},
        delivery=calendar(4, start=dt.date(2027, *[(3, 27), (10, 30)][seed % 2])),
        curve=None,
        min_up_hours=float(rng.integers(7, 13)),
        min_down_hours=float(rng.integers(6, 13)),
        energy={"max": rng.uniform(3000, 12000)} if seed else None,
        starts=None,
        **{"start_cost": 500.0, "stop_cost": 100.0, "variable_cost": 60.0},
    )
    restricted = solve(problem, process, deal.engine).problem
    check_under_wild_continuations(deal, restricted, process.curve, seed)


def foreseen(problem, prices):
    """The tables of known prices, by stage."""
    tables = [problem.final_values(len(prices))]
    for stage in reversed(range(problem.timeline.stages)):
        known = prices[:, problem.timeline.chosen(stage)]
        tables.insert(0, problem.step_back(stage, known, tables[0]))
    return tables


@pytest.mark.parametrize("seed", range(20))
def test_day_by_day_is_exact_without_a_limit_on_energy(seed):
    _, problem, process = feasible(seed, energy=None, running_hours=None)
    tables, best = foreseen(problem, process.curve[None]), problem.best_schedule(process.curve)[0]
    _, cash, _ = driven(problem, process.curve[None], lambda stage: tables[stage + 1])
    assert (tables[0][0, 0], cash[0]) == pytest.approx((best, best), abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_day_by_day_is_exact_where_every_amount_is_on_the_grid(seed):
    limit = 100.0 * (25 + 3 * seed)
    energy = {"max": limit} if seed % 3 else {"min": limit - 1000, "max": limit}
    _, problem, process = feasible(
        seed,
        delivery=calendar(3),
        curve=np.random.default_rng(seed).normal(50, 30, 71),
        power={"min": 100, "max": 200},
        energy=energy,
        **{"start_cost": 900.0, "stop_cost": 100.0, "variable_cost": 40.0},
    )
    tables, best = foreseen(problem, process.curve[None]), problem.best_schedule(process.curve)[0]
    _, cash, _ = driven(problem, process.curve[None], lambda stage: tables[stage + 1])
    assert (tables[0][0, 0], cash[0]) == pytest.approx((best, best), abs=1e-5)


@pytest.mark.parametrize("lattice", [True, False])
@pytest.mark.parametrize("seed", range(25))
def test_the_upper_bound_holds_for_continuous_energy(seed, lattice, monkeypatch):
    """Without charges it must reach the best schedule, whose outputs are on no grid."""
    _, problem, process = feasible(seed)
    if not lattice:
        monkeypatch.setattr(upper_bound, "_MOST_STEPS", 0)
    prices, timeline = process.curve[None], problem.timeline
    stages = [
        Hindsight(
            s,
            prices[:, timeline.chosen(s)],
            np.zeros((1, problem.size(s))),
            problem.start(1),
            0,
            None,
        )
        for s in reversed(range(timeline.stages))
    ]
    best, found = problem.best_schedule(process.curve)[0], problem.best_penalised(stages)[0]
    assert found >= best - 1e-6
    stake = problem.rules.size * np.abs(process.curve).sum()
    assert found <= best + (0.25 if not lattice or problem.unit.machine.spent else 0.05) * stake
