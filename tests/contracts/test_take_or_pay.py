"""Take-or-pay and its banks: against a separate program, by hand, and in every command."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from contracts.agreements import (
    RATE,
    START,
    delivery_of,
    inner_limits,
    open_days,
    optimum,
    random_agreement,
    random_tree,
    tree_table,
    year_starts,
)
from contracts.clauses import assert_allowed, problem_of, solve_on_tree, terms_of
from deals import REFERENCE, TODAY, one_factor
from scipy.interpolate import RegularGridInterpolator

import swingdesk
from swingdesk import InputError, InputWarning
from swingdesk.solvers.banks.hindsight import _best_openings
from swingdesk.solvers.banks.problem import BankProblem
from swingdesk.solvers.merge.problem import VolumeProblem

pytestmark = pytest.mark.filterwarnings("ignore:.*covers only part")

QUICK = {"paths": 32, "upper_paths": 16, "branches": 2, "refinement": 0.15}


def by_year(*values):
    return pd.Series(values, year_starts(len(values)), dtype=float)


def agreement(prices, volatility=0.0, engine=None, **keys):
    """Each year has a price of its own, and three days of up to 4 units at a strike of 30."""
    delivery = delivery_of(len(prices))
    high = pd.Series(0.0, delivery.index)
    high.iloc[open_days(len(prices))] = 4
    curve = by_year(*prices).reindex(delivery.index, method="ffill")
    return swingdesk.Deal(
        valuation_date=TODAY,
        delivery=delivery,
        swing={"strike": 30.0, "volume": {"max": high}} | keys,
        market={"curve": curve},
        model=one_factor(1.0, volatility),
        engine=engine or QUICK,
    )


@pytest.mark.parametrize(
    ("name", "known"),
    [("take-or-pay", 1713799.8), ("make-up", 1951220.4), ("both-banks", 221876.55)],
)
def test_the_term_sheets_have_their_known_values(name, known):
    deal = swingdesk.load(REFERENCE / f"agreement-{name}.toml")
    assert swingdesk.value(deal).value == pytest.approx(known, rel=2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_traps_the_optimum_of_a_separate_program(seed):
    rng, years = np.random.default_rng(seed), 3 + (seed % 3 == 2)
    delivery = delivery_of(years)
    swing = swingdesk.Swing(**random_agreement(rng, years, digits=2 if seed % 4 else 0))
    problem = problem_of(swing, delivery, RATE, refinement=0.35)
    assert type(problem) is BankProblem
    tree = random_tree(rng, problem.timeline, years, forks=2)
    best, found = optimum(swing, delivery, tree), solve_on_tree(problem, tree)
    assert_allowed(terms_of(swing, delivery, RATE), found.volumes)
    assert best - 1.5 <= found.earned <= best + 1e-6 <= found.upper + 2e-6 <= best + 6
    assert found.value == pytest.approx(best, abs=1.5)
    known = np.hstack([tree.by_leaf(each) for each in tree.prices])[:2]
    assert problem.best_in_hindsight(known)[0] >= problem.best_schedule(known[0])[0] - 1e-6


@pytest.mark.parametrize(("seed", "refinement"), [(0, 0.35), (1, 0.35), (2, 0.08)])
def test_limits_within_the_year_agree_with_a_separate_program(seed, refinement):
    rng, delivery = np.random.default_rng(200 + seed), delivery_of(3)
    keys = random_agreement(rng, 3) | {"limits": inner_limits(rng, 3)}
    swing = swingdesk.Swing(**keys)
    problem = problem_of(swing, delivery, RATE, refinement=refinement)
    assert type(problem) is BankProblem
    tree = random_tree(rng, problem.timeline, 3, forks=2)
    best, found = optimum(swing, delivery, tree), solve_on_tree(problem, tree)
    assert_allowed(terms_of(swing, delivery, RATE), found.volumes)
    assert found.earned - 1e-6 <= best <= found.upper + 1e-6
    if refinement > 0.3:
        assert best - 1.5 <= found.earned <= found.upper <= best + 6
    known = np.hstack([tree.by_leaf(each) for each in tree.prices])[:2]
    schedule = problem.best_schedule(known[0])[0]
    assert schedule - 1e-6 <= problem.best_in_hindsight(known)[0] <= schedule + 6 / refinement


def test_a_closing_volume_earns_no_less_than_from_any_opening():
    rng, openings = np.random.default_rng(0), np.array([0, 1, 4])
    before, running = rng.normal(0, 0.1, (1, 5, 50)), rng.normal(0, 1, (1, 3, 4, 50))
    after = np.full((1, 8, 50), -np.inf)
    _best_openings(before, openings, running, 0, after)
    opening, taken = rng.uniform(0, 4, 3000), rng.uniform(0, 3, 3000)
    for path in range(50):
        own = RegularGridInterpolator((openings, range(4)), running[0, ..., path])((opening, taken))
        earned = own + np.interp(opening, range(5), before[0, :, path])
        assert (earned <= np.interp(opening + taken, range(8), after[0, :, path]) + 1e-12).all()


@pytest.mark.parametrize("seed", range(2))
def test_the_upper_bound_holds_on_the_coarsest_grids(seed):
    rng, delivery = np.random.default_rng(100 + seed), delivery_of(4)
    swing = swingdesk.Swing(**random_agreement(rng, 4, expiry=[None, 2][seed % 2]))
    problem = problem_of(swing, delivery, RATE, refinement=0.1)
    tree = random_tree(rng, problem.timeline, 4, forks=2)
    found = solve_on_tree(problem, tree)
    assert found.earned - 1e-6 <= optimum(swing, delivery, tree) <= found.upper + 1e-6


@pytest.mark.parametrize("refinement", [0.05, 0.08, 0.11, 0.14])
def test_hindsight_recovers_all_of_an_opening_balance_of_several_ages(refinement):
    bank = {"years": 2, "opening": [1.13, 1.57]}
    clause = {"min": 4.95, "make_up": bank | {"above": by_year(5, 5, 5)}}
    deal = agreement([29, 29, 29], take_or_pay=clause)
    problem = problem_of(deal.swing, deal.delivery, 0.0, refinement=refinement)
    prices = np.full((2, deal.delivery.periods), 29.0)
    prices[:, :365] = 20.0  # so the newer parcel waits for the second year
    best = problem.best_schedule(prices[0])[0]
    assert best - 1e-6 <= problem.best_in_hindsight(prices)[0] < best + 3


OLDER = [
    {"total": {"min": 14.2, "max": 24.7}},
    {"monthly": {"max": 6.1, "penalty_above": 2.0}},
    {"rights": {"max": 5}},
    {"ramp": {"max": 3.1}},
    {"nominations": "working-days"},
    {},
]


@pytest.mark.parametrize("seed", range(6))
def test_the_rules_agree_with_a_separate_program_beside_older_clauses(seed):
    rng, delivery = np.random.default_rng(50 + seed), delivery_of(3)
    keys = random_agreement(rng, 3) | OLDER[seed] | OLDER[rng.integers(len(OLDER))] | {"notice": 0}
    clause = keys["take_or_pay"]
    if seed == 5:  # a year can then be short, recover make-up and earn carry-forward at once
        clause |= {"make_up": {"above": 3.3, "max": 2.0}, "carry_forward": {"above": 3.6}}
    swing = swingdesk.Swing(**keys)
    timeline = terms_of(swing, delivery).timeline
    tree = random_tree(rng, timeline, 3, forks=2)
    model = {"kind": "tree", "file": tree_table(tree)}
    deal = swingdesk.Deal(
        valuation_date=TODAY, delivery=delivery, swing=swing, model=model, engine=QUICK,
        market={"rate": RATE, "holidays": "none"},
    )  # fmt: skip
    assert swingdesk.value(deal).value == pytest.approx(optimum(swing, delivery, tree), abs=1e-5)


def test_a_shortfall_is_made_up_when_gas_is_dear():
    """Year 1 loses 10 a unit. It takes 3 and pays for 5, which year 2 takes at no further cost."""
    clause = {"min": 8, "make_up": {"above": 6.5, "max": 5}}
    result = swingdesk.value(agreement([20, 35], take_or_pay=clause | {"min": by_year(8, 6)}))
    assert result.value == pytest.approx(-3 * 10 + 12 * 5)
    assert [result.bounds.lower, result.bounds.upper] == pytest.approx([result.value] * 2)
    years = result.years[["volume", "shortfall", "make_up_recovered", "make_up_bank"]]
    assert years.to_numpy() == pytest.approx(np.array([[3, 5, 0, 5], [12, 0, 5, 0]]), abs=1e-6)
    values = result.clauses["value"]
    assert values["swing.take_or_pay.make_up"] == pytest.approx(5 * 10)
    assert values["swing.take_or_pay"] == pytest.approx(-3 * 10)


@pytest.mark.parametrize(("years", "relief"), [(None, 5), (2, 4), (1, 0)])
def test_an_entry_lapses_after_its_years(years, relief):
    """Year 1 earns 4 of carry-forward, on top of 1 from the year before. Only year 3 can use it."""
    bank = {"years": years, "opening": 1}
    clause = {"min": by_year(8, 0, 8), "carry_forward": bank | {"above": by_year(8, 12, 8)}}
    result = swingdesk.value(agreement([31, 29, 20], take_or_pay=clause))
    assert result.value == pytest.approx(12 - 10 * (8 - relief))
    assert result.years["carry_forward_used"].iloc[2] == pytest.approx(relief, abs=1e-6)


def test_without_banks_it_is_a_penalty_at_the_mean_strike_of_each_year():
    deal = agreement([4, 4], take_or_pay={"min": 5, "share": 0.5})
    strikes = pd.Series(np.linspace(20, 40, deal.delivery.periods), deal.delivery.index)
    deal = deal.replace(
        swing=deal.swing.replace(strike=strikes, annual={"max": 9}, total={"max": 15})
    )
    result = swingdesk.value(deal)
    assert type(result._policy.problem) is VolumeProblem
    assert result.value == pytest.approx(-2.5 * (strikes[:365].mean() + strikes[365:].mean()))
    assert result.years["shortfall"].tolist() == pytest.approx([5, 5])


def test_an_indexed_strike_prices_the_shortfall_and_says_so():
    index = {"weight": 0.5, "base": 0, "forward": 40.0}
    deal = agreement([1, 1], strike=-4.0, index=index, take_or_pay={"min": 5, "share": 0.5})
    result = swingdesk.value(deal)
    assert result.value == pytest.approx(-2 * 5 * 8)
    assert any("expected mean strike" in note for note in result.notes)


def test_a_running_deal_replays_its_settlements():
    """Year 1 earned 3 of carry-forward. Year 2 used them and was 4 short. Year 3 has taken 2."""
    clause = {"min": 8, "make_up": {}, "carry_forward": {}}
    deal = agreement([30, 30, 35], take_or_pay=clause)
    taken = pd.Series(0.0, deal.delivery.index[: open_days(3)[6] + 1])
    taken.iloc[open_days(3)[:7]] = 4, 4, 3, 1, 0, 0, 2
    today = taken.index[-1].date() + dt.timedelta(1)
    result = swingdesk.value(deal.replace(valuation_date=today, taken=taken))
    assert result.value == pytest.approx(8 * 5 + 2 * 30)
    assert result.years["make_up_bank"].tolist() == pytest.approx([2])
    assert any("past contract year" in note for note in result.notes)
    with pytest.raises(InputError, match="depends on when it was taken"):
        swingdesk.value(deal.replace(valuation_date=today, taken=14))


@pytest.mark.parametrize("seed", range(2))
def test_the_solver_reads_the_ages_of_a_running_deals_banks(seed):
    rng, delivery = np.random.default_rng(seed), delivery_of(5)
    swing = swingdesk.Swing(**random_agreement(rng, 5, expiry=2) | {"notice": 0, "annual": None})
    days = open_days(5)[6] + 1
    low, high = (pd.Series(x, delivery.index)[:days] for x in (swing.volume.min, swing.volume.max))
    deal = agreement([25, 25, 27, 33, 34], engine={"refinement": 0.5}).replace(
        swing=swing,
        taken=low + (high - low) * np.repeat(rng.uniform(0, 1, 3), 366)[:days],
        valuation_date=START + dt.timedelta(int(days)),
    )
    result = swingdesk.value(deal)
    problem, prices = result._policy.problem, result._policy.process.curve
    assert type(problem) is BankProblem
    values = problem.final_values(1)
    for stage in reversed(range(problem.timeline.stages)):
        values = problem.step_back(stage, prices[None, problem.timeline.chosen(stage)], values)
    assert values[0, 0] == pytest.approx(result.value, abs=1)


BOTH = {"min": 7, "share": 0.5, "make_up": {"max": 3}, "carry_forward": {"max": 2, "above": 8}}


def test_regression_bounds_hold_the_lattices_value():
    engine = {"paths": 64, "upper_paths": 16, "branches": 4, "fitting_paths": 200}
    deal = agreement([29, 31], 0.3, engine, take_or_pay=BOTH)
    exact = swingdesk.value(deal).value
    bounds = swingdesk.value(deal.replace(engine=engine | {"kind": "lsmc"})).bounds
    assert exact - 4 < bounds.lower <= exact <= bounds.upper < exact + 4


@pytest.mark.parametrize("taken", [None, [0.9, 0.0, 1.0] * 6])
def test_an_unusable_bank_beside_monthly_limits_changes_nothing(taken):
    """Without the bank, another solver values the same deal."""
    keys = {"volume": {"min": 0.0, "max": 1.0}, "annual": {"max": 61.3}}
    keys["monthly"] = {"min": 2.6, "max": 17.7, "penalty_above": 1.2}
    engine = {"paths": 64, "upper_paths": 16, "branches": 8, "refinement": 0.3}
    deal = swingdesk.Deal(
        valuation_date=START + dt.timedelta(len(taken)) if taken else TODAY,
        delivery=delivery_of(1).replace(end=dt.date(START.year, 4, 12)),
        swing={"strike": 30.0, "take_or_pay": {"min": 48.4, "share": 0.2}} | keys,
        taken=taken and pd.Series(taken, pd.date_range(START, periods=len(taken))),
        market={"curve": 29.0},
        model=one_factor(6.0, 0.7),
    )
    exact = swingdesk.value(deal).value
    clause = deal.swing.take_or_pay.replace(make_up={"max": 0})
    found = swingdesk.value(
        deal.replace(swing=deal.swing.replace(take_or_pay=clause), engine=engine)
    )
    assert type(found._policy.problem) is BankProblem
    assert exact - 1 < found.bounds.lower <= exact <= found.bounds.upper < exact + 2


def test_the_other_commands_run_the_banks():
    deal = agreement([24, 33], 0.3, take_or_pay=BOTH).replace(risk={"paths": 200})
    worth = swingdesk.value(deal).value
    assert swingdesk.risk(deal).value == pytest.approx(worth)
    assert swingdesk.nominate(deal, 60).volumes.tolist() == [4]
    replayed = swingdesk.backtest(deal, deal.market.curve)
    assert replayed.hindsight == pytest.approx(replayed.static) == 12 * 3 - 4 * 6
    assert 0 < replayed.realised <= replayed.hindsight + 1e-9


def test_strike_and_bid_refuse_by_name_what_they_cannot_hold():
    deal = agreement([29, 31], 0.3, take_or_pay=BOTH).replace(seller={"alpha": 0.2})
    for command in (swingdesk.strike, swingdesk.bid):
        with pytest.raises(InputError, match=r"^swing\.take_or_pay\.make_up: "):
            command(deal)
    with pytest.raises(InputError, match=r"swing\.take_or_pay\.price"):
        swingdesk.strike(deal.replace(swing=deal.swing.replace(take_or_pay={"min": 7})))


def test_a_clause_that_no_grid_can_hold_beside_the_banks_is_refused_by_name():
    keys = {"take_or_pay": BOTH | {"min": 200}, "weekly": {"max": 6}, "volume": {"max": 1}}
    keys["take_or_pay"] |= {"min": by_year(200, 2), "carry_forward": None}
    with pytest.raises(InputError, match=r"^swing\.weekly: with the banks .* Remove or restate"):
        swingdesk.value(agreement([29, 31], 0.3, **keys))
    assert swingdesk.value(agreement([29, 31], **keys)).years["volume"].iloc[1] == pytest.approx(3)


def test_banks_with_too_many_ages_are_refused_at_once():
    banks = {key: {"years": 14} for key in ("make_up", "carry_forward")}
    deal = agreement([30] * 30, 0.3, take_or_pay={"min": 7} | banks)
    with pytest.raises(InputError, match=r"states of the banks would need about .* GB.*`years`"):
        swingdesk.value(deal)


def test_the_example_reports_its_years_and_clauses(run, tmp_path):
    run("init", tmp_path, "--example", "agreement")
    short = ["--set", "engine.refinement=0.1", "--set", "engine.paths=32", "--no-bounds"]
    short += ["--set", "swing.nominations=daily", "--set", "model.volatility=0"]
    short += ["--set", "delivery.end=2028-10-31", "--set", "swing.take_or_pay.min=20000"]
    report = tmp_path / "report.html"
    found = run("value", tmp_path / "deal.toml", *short, "--clauses", "--json", "--report", report)
    assert [year["start"] for year in found.json["years"]] == ["2027-10-01", "2028-10-01"]
    assert "swing.take_or_pay.make_up.years" in [row["clause"] for row in found.json["clauses"]]
    for title in ("Expected make-up", "Expected carry-forward", "The value of each clause"):
        assert title in report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"take_or_pay": {"min": by_year(5, 13)}}, "min is 13 for .* 2028-01-07.* at most 12"),
        ({"take_or_pay": {"min": 9}, "annual": {"max": 8}}, "2027-01-07.* at most 8. Lower it"),
        ({"take_or_pay": {"min": by_year(5)}}, "min has 0 rows for .* 2028-01-07"),
        ({"take_or_pay": {"min": 5, "share": 75}}, "share: is 75. Give a fraction"),
        ({"take_or_pay": {"min": 5, "make_up": {"max": -1}}}, "make_up.max is -1 for .* 2027"),
        ({"take_or_pay": {"min": 5, "make_up": {"years": 1, "opening": [1, 2]}}}, "have lapsed"),
        ({"take_or_pay": {"min": 5}, "side": "put"}, "swing.annual.min, with a penalty_below"),
        ({"take_or_pay": {"min": 5}, "strike": -2.0}, "2027-01-07 is -2.*take_or_pay.price"),
        ({"take_or_pay": BOTH, "annual": {"min": 13}}, "swing.annual for .*: min is 13.* most 12"),
    ],
)
def test_bad_terms_get_the_key_the_date_and_the_remedy(keys, message):
    with pytest.raises(InputError, match=message):
        swingdesk.value(agreement([30, 30], **keys))


def test_a_one_year_quantity_as_the_total_of_several_gets_a_warning(recwarn):
    swingdesk.value(agreement([30, 30, 30], total={"max": 30}))
    assert not recwarn
    with pytest.warns(
        InputWarning, match=r"swing\.total\.max is 10 for all 2 years.*swing\.annual"
    ):
        swingdesk.value(agreement([30, 30, 30], total={"min": 8, "max": 10}))
