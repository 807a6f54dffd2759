import datetime as dt
import re
from importlib import resources

import numpy as np
import pytest
from deals import QUICK, TODAY, daily, one_factor, swing_deal
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

import swingdesk
from swingdesk import InputError
from swingdesk.desk.position import resolve
from swingdesk.solvers.inventory.problem import StorageProblem
from swingdesk.solvers.problem import ContinuationValue

EXAMPLE = resources.files("swingdesk") / "examples/storage/deal.toml"
PLAIN = {"capacity": 10, "injection": {"rate": 1}, "withdrawal": {"rate": 2}}


def storage_deal(days=20, period="day", curve=30.0, model=None, engine=None, **storage):
    start, end = TODAY + dt.timedelta(1), TODAY + dt.timedelta(days)
    return swingdesk.Deal(
        valuation_date=TODAY,
        delivery={"start": start, "end": end, "period": period, "timezone": "Europe/Berlin"},
        storage=PLAIN | storage,
        market={"curve": curve, "rate": 0.05},
        model=model or one_factor(),
        engine=engine or QUICK,
    )


def random_storage(seed):
    """Awkward numbers, over five days or two days of hours. Some are infeasible."""
    rng = np.random.default_rng(seed)
    hourly = seed % 8 == 7
    days, capacity = (2 if hourly else 5), rng.uniform(5, 15)

    def flow():
        rate = rng.uniform(0.1, 0.6, days) * capacity * (4 if hourly else 1)
        terms = {"rate": daily(rate) if rng.random() < 0.4 else rate[0]}
        if rng.random() < 0.5 and not hourly:
            levels = [0, *np.sort(rng.uniform(0.1, 0.9, 2)) * capacity]
            terms["ratchets"] = list(zip(levels, rng.uniform(0.1, 1, 3), strict=True))
            terms["interpolate"] = bool(rng.random() < 0.5)
        return terms | {"cost": rng.uniform(0, 0.3), "loss": rng.choice([0, 0.08])}

    closing = rng.uniform(0, capacity)
    return {
        "days": days,
        "period": "hour" if hourly else "day",
        "capacity": capacity,
        "opening": rng.uniform(0, capacity),
        "closing": {"min": closing, "max": rng.choice([closing, capacity])},
        "injection": flow(),
        "withdrawal": flow(),
        "decay": rng.choice([0, 0.02]),
        "inventory": {"min": daily(rng.uniform(-1, 0.6, days).clip(0) * capacity)},
    }


def ratchet_rows(flow, capacity):
    """First and last inventory, intercept and slope of the share, straight from the terms."""
    rows = flow.get("ratchets", [(0, 1.0)])
    for (first, share), (last, then) in zip(
        rows, [*rows[1:], (capacity, rows[-1][1])], strict=True
    ):
        slope = (then - share) / (last - first) if flow.get("interpolate") else 0.0
        yield first, last, share - slope * first, slope


def on_day(given, day):
    return given.iloc[day] if hasattr(given, "iloc") else given


def tree_optimum(terms, nodes):
    """An integer program over nodes of (parent, period, probability, price); None if infeasible."""
    per_day, big = (24 if terms["period"] == "hour" else 1), 30 * terms["capacity"]
    last, width = terms["days"] * per_day - 1, 10  # level, in, out, direction, and 2 × 3 rows
    size = 1 + width * len(nodes)
    gains, low, high, whole = np.zeros(size), np.zeros(size), np.ones(size), np.ones(size)
    low[0] = high[0] = terms["opening"]
    whole[0], rows = 0, []
    for number, (parent, period, probability, price) in enumerate(nodes):
        level, day = 1 + width * number, period // per_day
        before, way = 0 if parent is None else 1 + width * parent, level + 3
        whole[level:way], high[level:way] = 0, terms["capacity"]
        low[level] = on_day(terms["inventory"]["min"], day)
        if period == last:
            low[level], high[level] = (
                max(low[level], terms["closing"]["min"]),
                terms["closing"]["max"],
            )
        kept = (1 - terms["decay"]) ** (1 / per_day)
        rows.append(({level: 1, before: -kept, level + 1: -1, level + 2: 1}, 0, 0))
        rows += [({level + 1: 1, way: -big}, -np.inf, 0), ({level + 2: 1, way: big}, -np.inf, big)]
        for side, (key, sign) in enumerate((("injection", -1), ("withdrawal", 1))):
            flow, moved = terms[key], level + 1 + side
            unit = sign * price * (1 - sign * flow["loss"]) - flow["cost"]
            gains[moved] = probability * np.exp(-0.05 * (day + 1) / 365) * unit
            rate, picks = on_day(flow["rate"], day) / per_day, {}
            for row, (first, end, share, slope) in enumerate(ratchet_rows(flow, terms["capacity"])):
                pick = level + 4 + 3 * side + row
                picks[pick] = 1
                rows.append(({before: 1, pick: -first}, 0, np.inf))
                rows.append(({before: 1, pick: big}, -np.inf, end + big))
                rows.append(
                    ({moved: 1, before: -rate * slope, pick: big}, -np.inf, rate * share + big)
                )
            rows.append((picks, 1, 1))
    matrix = lil_array((len(rows), size))
    for number, (entries, _, _) in enumerate(rows):
        matrix[number, list(entries)] = list(entries.values())
    limits = LinearConstraint(matrix, [row[1] for row in rows], [row[2] for row in rows])
    found = milp(
        -gains, constraints=limits, integrality=whole, bounds=Bounds(low, high),
        options={"mip_rel_gap": 1e-9},
    )  # fmt: skip
    return -found.fun if found.status == 0 else None


def price_tree(terms, seed, branching):
    """Each stage's prices by branch and period, and the same as nodes. Some are negative."""
    rng, per_day = np.random.default_rng(seed), 24 if terms["period"] == "hour" else 1
    stages, nodes, ends = [], [], [None]
    for day in range(terms["days"]):
        count = min(branching**day, 4)
        stages.append(rng.normal(rng.choice([30, 30, 30, -20]), 8, (count, per_day)))
        ends = [ends[branch * len(ends) // count] for branch in range(count)]
        for branch, prices in enumerate(stages[-1]):
            for hour, price in enumerate(prices):
                nodes.append((ends[branch], day * per_day + hour, 1 / count, price))
                ends[branch] = len(nodes) - 1
    return stages, nodes


def roll_back(problem, step, stages):
    values = problem.final_values(len(stages[-1]))
    for stage in reversed(range(len(stages))):
        values = values.reshape(len(stages[stage]), -1, values.shape[1]).mean(axis=1)
        values = step(stage, stages[stage], values)
    return values[0, 0]


def assert_keeps_limits(terms, volumes):
    """Follows the inventory from the terms alone."""
    per_day, level, slack = 24 if terms["period"] == "hour" else 1, terms["opening"], 1e-9
    for period, volume in enumerate(volumes):
        flow, day = terms["injection" if volume < 0 else "withdrawal"], period // per_day
        change = -volume / (1 - np.sign(volume) * flow["loss"])
        rows = [row for row in ratchet_rows(flow, terms["capacity"]) if row[0] <= level + slack]
        share = rows[-1][2] + rows[-1][3] * level
        assert abs(change) <= on_day(flow["rate"], day) / per_day * share + slack
        level = level * (1 - terms["decay"]) ** (1 / per_day) + change
        assert on_day(terms["inventory"]["min"], day) - slack <= level <= terms["capacity"] + slack
    assert terms["closing"]["min"] - slack <= level <= terms["closing"]["max"] + slack


def feasible_problem(terms, refinement=1.0):
    try:
        return StorageProblem(resolve(storage_deal(**terms))[0].rules, refinement)
    except InputError as error:
        assert re.search("can be reached|Correct one", str(error))  # noqa: PT017
        assert tree_optimum(terms, price_tree(terms, 0, 1)[1]) is None
        return None


@pytest.mark.parametrize("seed", range(32))
def test_agrees_with_an_integer_program_on_a_tree(seed):
    terms = random_storage(seed)
    if problem := feasible_problem(terms):
        stages, nodes = price_tree(terms, seed, 2)
        exact, scale = tree_optimum(terms, nodes), 8 * terms["capacity"]
        assert roll_back(problem, problem.step_back, stages) == pytest.approx(
            exact, abs=1e-4 * scale
        )
        # The upper bound holds for continuous inventories, on however poor a grid.
        coarse = feasible_problem(terms, refinement=0.1)
        assert roll_back(coarse, coarse._step_back_above, stages) >= exact - 1e-6 * scale


@pytest.mark.parametrize("seed", range(32))
def test_the_best_schedule_is_feasible_and_best(seed):
    terms = random_storage(seed)
    if problem := feasible_problem(terms):
        stages, nodes = price_tree(terms, seed, 1)
        earned, volumes = problem.best_schedule(np.ravel(stages))
        assert_keeps_limits(terms, volumes)
        assert earned == pytest.approx(tree_optimum(terms, nodes), abs=2e-5 * terms["capacity"])


@pytest.mark.parametrize("seed", range(32))
def test_no_continuation_makes_it_break_a_limit_or_miss_the_best_move(seed):
    terms, rng, paths = random_storage(seed), np.random.default_rng(seed), 40
    if problem := feasible_problem(terms, refinement=0.3):
        states, volumes = problem.start(paths), []
        for stage in range(terms["days"]):
            periods = problem.timeline.chosen(stage)
            prices = rng.normal(0, 30, (paths, periods.stop - periods.start))
            table = rng.normal(0, 1, (paths, problem.size(stage + 1))).cumsum(axis=1)
            continuation = ContinuationValue.of(table * rng.choice([0, 1, 1e6], (paths, 1)))
            nodes = problem.grid.nodes(periods.start)[0]
            picks = rng.integers(len(nodes), size=paths)
            worth = problem.step_forward(stage, prices, nodes[picks, None], continuation).worth
            best = problem.step_back(stage, prices, continuation.table)
            assert np.isfinite(best).all()
            if terms["period"] == "day":
                assert worth == pytest.approx(best[np.arange(paths), picks], rel=1e-7, abs=1e-6)
            move = problem.step_forward(stage, prices, states, continuation)
            states = move.states
            volumes.append(move.volumes)
        for path in np.hstack(volumes):
            assert_keeps_limits(terms, path)


@pytest.mark.parametrize(("period", "notice"), [("day", 0), ("day", 2), ("hour", 0)])
def test_a_storage_that_only_withdraws_is_a_swing(period, notice):
    curve, payment = daily(30 + 2 * np.sin(np.arange(20))), {"days_after": 40}
    shared = {"period": period, "curve": curve, "notice": notice, "payment": payment}
    stored = storage_deal(
        capacity=17.3, opening=17.3, closing={"max": 6.1},
        injection={"rate": 0}, withdrawal={"rate": 1.37, "cost": 29}, **shared,
    )  # fmt: skip
    swing = swing_deal(
        rate=0.05, strike=29, total={"min": 11.2, "max": 17.3},
        volume={"max": 1.37 / (24 if period == "hour" else 1)}, **shared,
    )  # fmt: skip
    ours, theirs = swingdesk.value(stored), swingdesk.value(swing)
    assert ours.value == pytest.approx(theirs.value, rel=1e-4)
    assert ours.intrinsic == pytest.approx(theirs.intrinsic, rel=1e-9)
    assert ours.bounds.lower <= theirs.value <= ours.bounds.upper


def test_a_year_with_ratchets_has_tight_bounds_and_keeps_its_gate():
    deal = swingdesk.load(EXAMPLE, {"engine.paths": 400, "engine.refinement": 0.4})
    model = swingdesk.OneFactor(distribution="lognormal", mean_reversion=12, volatility=0.6)
    result = swingdesk.value(deal.replace(model=model))
    assert result.bounds.lower <= result.value <= result.bounds.upper
    assert result.bounds.upper - result.bounds.lower < 3e-3 * result.value
    levels = result.schedule[["intrinsic_inventory", "expected_inventory"]]
    assert (levels.loc["2027-10-31"] >= 800_000 - 1e-3).all()
    assert result.months[levels.columns].iloc[6].tolist() == levels.loc["2027-10-31"].tolist()
    assert levels.iloc[-1].tolist() == pytest.approx([0, 0], abs=1e-3)


def test_regression_bounds_hold_the_lattice_value():
    terms = {"days": 30, "injection": {"rate": 1.3, "ratchets": [[0, 1], [4.1, 0.6]], "loss": 0.01}}
    bounds = swingdesk.value(storage_deal(**terms, engine=QUICK | {"kind": "lsmc"})).bounds
    assert bounds.lower <= swingdesk.value(storage_deal(**terms)).value <= bounds.upper
    assert bounds.upper < 1.04 * bounds.lower


def test_the_upper_bound_stays_close_over_thousands_of_periods():
    flows = {"injection": {"rate": 0.10731, "cost": 0.2}, "withdrawal": {"rate": 0.17123}}
    deal = storage_deal(365, "hour", engine={"refinement": 0.5}, decay=1e-4, **flows)
    problem, prices = resolve(deal)[0], 30 - 4 * np.sin(np.arange(8760) / 1400)
    exact = problem.best_schedule(prices)[0]
    assert exact <= problem.best_in_hindsight(np.tile(prices, (2, 1)))[0] < 1.01 * exact


def test_the_delta_is_the_slope_of_the_value():
    def valued(level):
        engine, injection = {"paths": 20_000}, {"rate": 1, "loss": 0.02, "cost": 0.3}
        return swingdesk.value(storage_deal(curve=level, engine=engine, injection=injection))

    delta, error = valued(30.0).deltas.iloc[0]
    assert delta == pytest.approx(valued(30.5).value - valued(29.5).value, abs=4 * error)


def test_an_inventory_on_a_step_has_that_rows_rate():
    injection = {"rate": 2, "ratchets": [[0, 1], [5, 0.25]]}
    with pytest.raises(InputError, match=r"at most 5\.5 can be reached"):
        resolve(storage_deal(1, opening=5, closing=6, injection=injection))
    # Given a day more, the holder first steps just under the ratchet.
    deal = storage_deal(2, opening=5, closing=6.9, injection=injection, model=one_factor(0, 0))
    assert 4.9 - 1e-9 <= swingdesk.value(deal).schedule["expected_inventory"].iloc[0] < 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gates": [{"date": "2027-01-08", "min": 6}]},
         r"gates\[1\]: min is 6, .* at most 5 .*01-08"),
        ({"opening": 10, "closing": 0, "inventory": {"max": 5}},
         "inventory: max is 5, .* 8 .*01-04"),
        ({"days": 3, "closing": 4}, "closing: min is 4, .* at most 3 .*2027-01-06"),
        ({"closing": 11}, "storage.closing: min is 11, but storage.capacity is 10"),
        ({"opening": 11}, "opening is 11, above the capacity"),
        ({"gates": [{"date": "2028-01-08", "min": 6}]}, "outside the delivery"),
        ({"injection": {"rate": -1}}, "storage.injection.rate is -1 on 2027-01-04"),
        ({"withdrawal": {"rate": 1, "loss": 2}}, "withdrawal.loss is 2. Give a fraction"),
        ({"injection": {"rate": 1, "ratchets": [[1, 1]]}}, "must start at 0"),
        ({"injection": {"rate": 1, "ratchets": [[0, 80]]}}, "share of 80"),
        ({"injection": {"rate": 1, "interpolate": True}}, "no ratchets"),
    ],
)  # fmt: skip
def test_bad_terms_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        resolve(storage_deal(**changes))


def test_a_deal_has_one_contract():
    with pytest.raises(InputError, match="one contract"):
        swing_deal().replace(storage=PLAIN)
