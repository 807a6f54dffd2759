"""The clauses of batteries and of storage tariffs, against a separately written program."""

import datetime as dt
from functools import partial

import numpy as np
import pandas as pd
import pytest
from contracts.clauses import Tree, solve_on_tree
from contracts.stores import best_on_tree, random_battery, random_storage, store_deal
from contracts.test_solvers import by_program
from deals import QUICK, TODAY, daily, one_factor

import swingdesk
from swingdesk import InputError
from swingdesk.contracts.replay import replay
from swingdesk.delivery.timeline import Timeline
from swingdesk.desk.position import resolve
from swingdesk.engines.simulation import simulate
from swingdesk.solvers.cycling.problem import CyclingProblem
from swingdesk.solvers.monthly.problem import MonthlyProblem
from swingdesk.solvers.problem import ContinuationValue

pytestmark = pytest.mark.filterwarnings("ignore:.*covers only part")

START, CERTAIN = TODAY + dt.timedelta(1), one_factor(0, 0, "normal")
BATTERY = {"power": 1.3, "energy": 2.9, "efficiency": 0.87}
STORAGE = {"capacity": 10, "injection": {"rate": 1}, "withdrawal": {"rate": 2}}


def wavy(days, period="hour", start=START, seed=0):
    index = store_deal(start, days, period).delivery.index
    hours, noise = index.hour + index.minute / 60, np.random.default_rng(seed).normal
    return pd.Series(40 - 35 * np.cos(hours * np.pi / 6) + noise(0, 12, len(index)), index)


def battery_deal(days=4, period="hour", model=CERTAIN, start=START, **battery):
    curve = wavy(days, period, start)
    return store_deal(start, days, period, curve, model, battery=BATTERY | battery)


def assert_agrees(deal, rng, loss):
    tree = Tree.random(rng, Timeline.of(deal.delivery, deal.valuation_date))
    for prices in tree.prices:
        prices -= rng.choice([0, 0, 0, 0, 45], (len(prices), 1))
    best, (problem, _) = best_on_tree(deal, tree), resolve(deal)
    rules, found = problem.rules, solve_on_tree(problem, tree)
    stake = 10 * rules.stocks[0].firm.max() * len(tree.prices)  # about a cycle a day
    assert by_program(rules, tree) == pytest.approx(best, abs=1e-6 * stake)
    assert best - loss * stake <= found.earned <= best + 1e-6 * stake <= found.upper + 2e-6 * stake
    record = replay(rules, found.volumes)
    assert record.breaches() == []
    cash = record.cash(np.hstack([tree.by_leaf(each) for each in tree.prices])).sum(axis=1)
    assert tree.probabilities(len(tree.prices) - 1) @ cash == pytest.approx(found.earned)
    path = Tree([prices[:1] for prices in tree.prices], [np.ones(1)] * len(tree.prices))
    known, fixed = np.hstack(path.prices), best_on_tree(deal, path)
    assert problem.best_schedule(known[0])[0] == pytest.approx(fixed, abs=1e-6 * stake)
    assert problem.best_in_hindsight(known.repeat(2, axis=0))[1] >= fixed - 1e-6 * stake
    return found.upper - best, stake


@pytest.mark.parametrize("seed", range(12))
def test_a_battery_agrees_with_an_integer_program_on_a_tree(seed):
    rng = np.random.default_rng(seed)
    excess, stake = assert_agrees(random_battery(rng), rng, loss=0.03)
    assert excess < 0.06 * stake


@pytest.mark.parametrize("seed", range(20))
def test_a_storage_tariff_agrees_with_an_integer_program_on_a_tree(seed):
    rng = np.random.default_rng(seed)
    assert_agrees(random_storage(rng), rng, loss=0.01)


def with_monthly_limits(rng, days=5, decay=0.0):
    """Across the end of April, or over several months."""
    terms = dict(random_storage(rng).storage) | {"inflow": None, "decay": decay, "gates": ()}
    for key in ("injection", "withdrawal"):
        rate = rng.uniform(1, 2.5) * terms["capacity"] / days**0.8
        most = rate * rng.uniform(0.2, 0.7) * min(days, 30) * 0.8
        terms[key] = terms[key].replace(rate=rate, monthly_max=most)
    if days > 5:
        least = terms["capacity"] * rng.uniform(0.3, 0.6)
        terms["gates"] = [
            {"date": "2027-06-10", "min": least},
            {"date": "2027-06-25", "max": 0.8 * least},
        ]
    return store_deal(
        dt.date(2027, 4, 28), days, storage=terms | {"notice": int(days > 5) * int(rng.integers(3))}
    )


@pytest.mark.parametrize("decay", [0.0, 0.03])
@pytest.mark.parametrize("seed", range(10))
def test_monthly_limits_agree_with_an_integer_program_on_a_tree(seed, decay):
    rng = np.random.default_rng(seed)
    problem, _ = resolve(deal := with_monthly_limits(rng, decay=decay))
    assert type(getattr(problem, "inner", problem)) is MonthlyProblem
    assert_agrees(deal, rng, loss=0.01)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "deal",
    [random_battery, *(partial(with_monthly_limits, days=80, decay=decay) for decay in (0, 0.002))],
    ids=["battery", "monthly", "monthly with decay"],
)
def test_no_continuation_makes_a_policy_break_a_limit(deal, seed):
    rng, paths = np.random.default_rng(seed), 40
    problem, _ = resolve(deal(rng))
    assert type(getattr(problem, "inner", problem)) in (CyclingProblem, MonthlyProblem)
    states, volumes = problem.start(paths), []
    for stage, count in enumerate(np.diff(problem.timeline.chosen_offsets)):
        table = rng.normal(0, 1, (paths, problem.size(stage + 1))).cumsum(axis=1)
        later = ContinuationValue.of(table * rng.choice([0, 10, 1e6], (paths, 1)))
        move = problem.step_forward(stage, rng.normal(0, 30, (paths, count)), states, later)
        states = move.states
        volumes.append(move.volumes)
    assert replay(problem.rules, np.hstack(volumes)).breaches() == []


@pytest.mark.parametrize("seed", range(5))
def test_cycles_across_the_end_of_a_contract_year_agree_with_the_program(seed):
    rng, start = np.random.default_rng(seed), dt.date(2026, 1, 6)
    cycles = {"daily": 1.9, "annual": rng.uniform(1.5, 3), "total": rng.uniform(3, 5)}
    battery = BATTERY | {"cycles": cycles, "opening": rng.uniform(0, 2.9), "closing": seed / 2}
    past = store_deal(start, 363, "hour").delivery.index
    deal = store_deal(start, 367, "hour", battery=battery, taken=pd.Series(0.0, past))
    problem, _ = resolve(deal.replace(valuation_date=START)._rest)
    assert len(problem.limits.allowances) == 2
    tree = Tree.random(rng, problem.timeline)
    found, best = solve_on_tree(problem, tree), by_program(problem.rules, tree)
    assert replay(problem.rules, found.volumes).breaches() == []
    assert 0.97 * best < found.earned <= best * (1 + 1e-9) <= found.upper < 1.03 * best


def test_annual_and_total_cycles_over_three_contract_years():
    cycles = {"daily": 1.7, "annual": 380, "total": 700}
    deal = battery_deal(800, cycles=cycles, opening=1.1, wear_cost=2)
    problem, process = resolve(deal)
    assert type(problem) is CyclingProblem
    best, curve = problem.best_schedule(process.curve)[0], process.curve
    record = replay(problem.rules, problem.schedule_on_grid(curve))
    assert record.breaches() == []
    assert 0.995 * best < record.cash(curve).sum() <= best * (1 + 1e-9)
    assert best <= problem.best_in_hindsight(np.tile(curve, (2, 1)))[1] < 1.002 * best


@pytest.mark.filterwarnings("ignore:market.curve has one price")
@pytest.mark.parametrize("period", ["hour", "30min", "15min"])
def test_a_cycle_a_day_buys_the_cheapest_energy_and_sells_the_dearest(period):
    index = store_deal(START, 2, period).delivery.index
    curve = pd.Series(
        np.select([index.hour < 6, index.hour == 9, index.hour == 19], [10, 80, 90], 30.0), index
    )
    battery = {"power": 2, "energy": 3, "efficiency": 0.8, "wear_cost": 4, "cycles": {"daily": 1}}
    result = swingdesk.value(store_deal(START, 2, period, curve, CERTAIN, battery=battery))
    daily_profit = 2 * 90 + 1 * 80 - 3 / 0.8 * 10 - 3 * 4
    assert result.value == pytest.approx(daily_profit * np.exp(-0.08 * np.arange(1, 3) / 365).sum())
    assert result.schedule["expected_cycles"].sum() == pytest.approx(2)
    assert any("Reserve and continuous intraday" in note for note in result.notes)


def test_a_full_battery_cannot_burn_energy_at_a_negative_price():
    """Charging and discharging in one hour would earn 25 an hour. In turns it takes two hours."""
    battery = {"power": 1, "energy": 0.5, "efficiency": 0.5, "opening": 0.5}
    deal = store_deal(TODAY, 1, "hour", -50.0, CERTAIN, battery=battery)
    assert swingdesk.value(deal).value == pytest.approx(12 * 25)


@pytest.mark.parametrize("hours_taken", [48, 61])
def test_a_running_battery_goes_on_from_its_charge_and_its_cycles(hours_taken):
    deal = battery_deal(5, cycles={"daily": 1.4, "total": 5.2}, opening=0.7)
    whole = swingdesk.value(deal).schedule
    rules = resolve(deal)[0].rules
    cash = replay(rules, whole["intrinsic_volume"].to_numpy()).period_cash(
        whole["forward"].to_numpy()
    )
    taken, today = whole["intrinsic_volume"].iloc[:hours_taken], START + dt.timedelta(2)
    running = deal.replace(valuation_date=today, taken=taken)
    assert swingdesk.value(running).value == pytest.approx(cash[48:].sum() * np.exp(0.08 * 3 / 365))
    uncertain = swingdesk.value(running.replace(model=one_factor(300, 400, "normal")))
    assert type(uncertain._policy.problem) is CyclingProblem
    rest = simulate(uncertain._policy.reacting, 16, 0).volumes
    paths = np.hstack([np.tile(taken.iloc[:48], (16, 1)), rest])
    assert replay(rules, paths).breaches() == []
    assert paths[0, :hours_taken] == pytest.approx(taken.to_numpy(), abs=1e-9)
    with pytest.raises(InputError, match=r"battery.cycles.daily for 2027-01-04: max is 1\b"):
        swingdesk.value(running.replace(battery=deal.battery.replace(cycles={"daily": 1})))


def test_a_running_storage_keeps_its_month_its_inflow_and_only_the_fees_to_come():
    terms = STORAGE | {"opening": 9, "inflow": 0.75, "closing_price": 20, "fees": {"daily": 3}}
    terms["withdrawal"] = {"rate": 2, "monthly_max": 5}
    taken = {"taken": daily([0.0, 0, 2]), "valuation_date": START + dt.timedelta(3)}
    deal = store_deal(START, 5, model=CERTAIN, storage=terms, **taken)
    deal = deal.replace(market={"curve": 30.0})
    # It spills on the second day and holds 8.75 after the third. Three more can be sold.
    assert swingdesk.value(deal).value == pytest.approx(3 * 30 + (8.75 + 1.5 - 3) * 20 - 2 * 3)
    with pytest.raises(InputError, match="depends on when it was taken"):
        swingdesk.value(deal.replace(taken=2))


def test_a_fee_moves_every_figure_by_its_present_value():
    plain = store_deal(START, 12, storage=STORAGE, model=one_factor(), engine=QUICK)
    paying = plain.replace(storage=STORAGE | {"fees": {"monthly": 310}})
    fees = 10 * np.exp(-0.08 * np.arange(1, 13) / 365).sum()

    def figures(deal):
        result, past = (
            swingdesk.value(deal),
            swingdesk.backtest(deal, daily(30 + np.arange(12.0) % 5)),
        )
        own = result.value, result.intrinsic, result.hindsight, result.simulate(8).profits.mean()
        return np.array(
            [
                *own,
                result.bounds.lower,
                result.bounds.upper,
                past.realised,
                past.static,
                past.hindsight,
            ]
        )

    assert figures(plain) - figures(paying) == pytest.approx(fees)


def test_ratchets_in_per_cent_are_shares_of_the_capacity():
    def rules(ratchets):
        deal = store_deal(
            START, 5, storage=STORAGE | {"injection": {"rate": 1, "ratchets": ratchets}}
        )
        return resolve(deal)[0].rules.rates[0]

    given, plain = rules([["0%", "100%"], ["62.5 %", "40%"]]), rules([[0, 1], [6.25, 0.4]])
    assert given.pieces == pytest.approx(plain.pieces)
    assert given.lines == pytest.approx(plain.lines)


def test_a_reservoir_expects_the_mean_level_of_its_paths():
    terms = STORAGE | {"opening": 9, "inflow": 1.5, "injection": {"rate": 0}, "closing_price": 0}
    result = swingdesk.value(store_deal(START, 15, curve=3.0, storage=terms))
    level, levels = 9.0, []
    for volumes in result.simulate(2000, seed=5).volumes.to_numpy():
        level = np.minimum(level + 1.5 - volumes, 10)
        levels.append(level.mean())
    assert result.schedule["expected_inventory"].to_numpy() == pytest.approx(levels, abs=0.3)
    assert result.bounds.lower <= result.value <= result.bounds.upper < 1.02 * result.value


def test_a_battery_is_nominated_replayed_and_hedged(tmp_path):
    shocks = 300 * np.eye(24)
    model = {"kind": "hourly", "variant": "P2", "distribution": "normal"}
    model |= {
        "slow": {"mean_reversion": 1, "volatility": 20},
        "weekday": shocks.tolist(),
        "weekend": shocks.tolist(),
    }
    deal = battery_deal(6, model=model, cycles={"daily": 1.5, "total": 6.5})
    result, real = swingdesk.value(deal), wavy(6, seed=1)
    assert result.intrinsic < result.bounds.lower < result.bounds.upper < 1.03 * result.bounds.lower
    tomorrow = swingdesk.nominate(deal, real).schedule
    assert tomorrow["power"].abs().max() == pytest.approx(1.3)
    stored = np.where(tomorrow["volume"] < 0, 0.87, 1) * -tomorrow["volume"]
    assert tomorrow["charge"].to_numpy() == pytest.approx(stored.cumsum().to_numpy(), abs=1e-9)
    assert 0 < tomorrow["volume"].clip(lower=0).sum() <= 1.5 * 2.9 + 1e-9
    past = swingdesk.backtest(deal, real)
    assert past.static < 0.9 * past.hindsight < past.realised <= past.hindsight
    assert past.months["cycles"].sum() == pytest.approx(6.5, abs=0.2)
    assert swingdesk.risk(deal.replace(risk={"paths": 200})).value == pytest.approx(
        result.value, rel=0.02
    )
    for found in (result, swingdesk.nominate(deal), past):
        swingdesk.save(found, tmp_path / "report.html")
        assert "ycles" in (tmp_path / "report.html").read_text()


def test_a_book_values_a_battery_beside_a_storage(tmp_path):
    wavy(2).rename("price").to_csv(tmp_path / "curve.csv")
    (tmp_path / "base.toml").write_text("""
        format = 1
        valuation_date = 2027-01-03
        delivery = { start = 2027-01-04, end = 2027-01-05, period = "hour", timezone = "CET" }
        market.curve = "curve.csv"
        model = { kind = "one-factor", distribution = "normal", mean_reversion = 0, volatility = 0 }
        storage = { capacity = 2, injection.rate = 24, withdrawal.rate = 24, fees.daily = 5 }
    """)
    (tmp_path / "book.csv").write_text(
        "name,battery.power,battery.energy\nstorage,,\nbattery,1,2\n"
    )
    found = swingdesk.book(
        tmp_path / "book.csv", base=tmp_path / "base.toml", workers=1, store=False
    )
    storage, battery = found.deals["value"]
    assert battery > 100
    assert storage == pytest.approx(battery - 10)


def injecting(**keys):
    return {"storage": STORAGE | {"injection": {"rate": 1, **keys}}}


FALLING = [[0, 1], [5, 0.5]]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"battery": BATTERY | {"efficiency": 88}}, "battery.efficiency: is 88. Give a fraction"),
        ({"battery": BATTERY | {"closing": 3}}, "closing is 3, above the energy of 2.9"),
        ({"battery": BATTERY | {"power": -1}}, "battery.power is -1 on 2027-01-04"),
        ({"battery": BATTERY | {"cycles": {"daily": -1}}}, "daily for 2027-01-04 is -1. Give zero"),
        ({"battery": BATTERY | {"opening": 2.9, "closing": 0, "cycles": {"daily": 0.25}}},
         "cycles.daily for 2027-01-06: max is 0.25, .* no less than 0.5 can be reached"),
        ({"battery": BATTERY | {"opening": 2.9, "closing": 0, "cycles": {"total": 0.5}}},
         "battery.cycles.total: max is 0.5, .* no less than 1 can be reached by 2027-01-06"),
        ({"battery": BATTERY, "storage": STORAGE}, "one contract"),
        ({"battery": BATTERY, "unit": "therm"}, "gives MWh"),
        ({"storage": injecting(monthly_max=1)["storage"] | {"closing": 2}},
         "monthly_max for 2027-01: max is 1, .* no less than 2 can be reached by 2027-01-06"),
        (injecting(monthly_max=daily([3.0, 4.0])), "monthly_max has 2 rows for 2027-01. Give"),
        (injecting(ratchets=[[0, 1], [2, 0.8], ["50%", 0.5]]), "both volumes and percentages"),
        (injecting(ratchets=[[0, 1], ["120%", 0.5]]), "is 12, above the capacity"),
        (injecting(ratchets=[[0, 1], ["-5%", 0.5]]), r"ratchets\[2\]\[1\]: is '-5%'. Write a"),
        (injecting(ratchet_changes=[{"date": "2027-02-01", "ratchets": FALLING}]),
         r"ratchet_changes\[1\]: 2027-02-01 is after delivery.end"),
        (injecting(ratchet_changes=[{"date": "2027-01-05", "ratchets": FALLING}] * 2), "in order"),
        ({"storage": STORAGE | {"spread": -1}}, "storage.spread: falls to -1"),
        ({"storage": STORAGE | {"inflow": -1}}, "storage.inflow is -1 on 2027-01-04"),
        ({"storage": STORAGE | {"inflow": 1, "closing_price": -2}}, "can be spilled"),
        ({"storage": injecting(ratchets=FALLING)["storage"] | {"inflow": 1, "closing_price": 2}},
         "storage.injection.ratchets: fall as the inventory rises"),
    ],
)  # fmt: skip
def test_bad_terms_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        resolve(store_deal(START, 3, "hour", **tables))
