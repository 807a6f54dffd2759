"""Nominations on working days, and rights that count days in an hourly deal."""

import datetime as dt
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from contracts.clauses import Tree, problem_of, solve_on_tree
from deals import TODAY, daily, one_factor, swing_deal
from scipy.stats import norm

import swingdesk
from swingdesk import Delivery, InputError
from swingdesk.delivery.timeline import Timeline

WORKING = {"nominations": "working-days"}


@pytest.mark.parametrize(("notice", "first"), [(0, 26), (1, 25)])
def test_thursday_fixes_easter_and_the_day_after(notice, first):
    """Without notice, a day's stage stands for its auction on the day before."""
    delivery = Delivery(start="2027-03-24", end="2027-04-05", period="day", timezone="CET")
    timeline = Timeline.of(delivery, dt.date(2027, 3, 1), notice, holidays="DE")
    days = np.round(timeline.times[timeline.chosen_at] * 365) + 1
    weekdays = [day - notice for day in (31, 32, 33)]
    assert days.tolist() == [24 - notice, 25 - notice, *[first] * 5, *weekdays, *[34 - notice] * 3]


@pytest.mark.parametrize("notice", [0, 1])
def test_a_strip_is_worth_its_options_on_what_friday_knows(notice):
    """From Friday to Tuesday, under a normal price that does not revert."""
    deal = swing_deal(5, lead=5, model=one_factor(0, 20, "normal"), notice=notice, **WORKING)
    known = np.array([5, 6, 6, 6, 9]) - notice
    strip = (20 * np.sqrt(known / 365) * norm.pdf(0)).sum()
    assert swingdesk.value(deal).value == pytest.approx(strip, rel=2e-4)


def test_nominate_gives_the_weekend_and_monday_together():
    saturday = swing_deal(6, lead=6, **WORKING)
    assert swingdesk.nominate(saturday, 40).volumes.tolist() == [1, 1, 1]
    sunday = saturday.replace(valuation_date=TODAY + dt.timedelta(7), taken=daily([1], 6))
    assert any("2027-01-11 were due" in note for note in swingdesk.value(sunday).notes)
    with pytest.raises(InputError, match="with nominations on working days"):
        swingdesk.nominate(sunday, 40)


@pytest.mark.parametrize("seed", range(4))
def test_rights_by_day_agree_with_a_recursion_over_the_days_used(seed):
    rng, count = np.random.default_rng(seed), seed % 3 + 1
    delivery = Delivery(start="2027-03-26", end="2027-03-29", period="hour", timezone="CET")
    rights = {"max": count, "per": "day", "base": (base := float(rng.integers(3)))}
    problem = problem_of(swingdesk.Swing(strike=30, power={"max": 3}, rights=rights), delivery)
    tree = Tree.random(rng, problem.timeline)
    values = np.zeros((len(tree.prices[-1]), count + 1))
    for stage, prices in reversed(list(enumerate(tree.prices))):
        idle, free = base * (prices - 30).sum(1), 3 * np.maximum(prices - 30, 0).sum(1)
        used = np.column_stack([np.full(len(free), -np.inf), free[:, None] + values[:, :-1]])
        values = tree.mean(stage, np.maximum(idle[:, None] + values, used))
    found = solve_on_tree(problem, tree)
    assert [found.value, found.earned, found.upper] == pytest.approx([values[0, -1]] * 3)


def test_rights_by_day_beside_a_total_take_the_best_hours_of_the_best_days():
    deal = swing_deal(4, period="hour", rights={"max": 2, "per": "day"}, total={"max": 17})
    gains = np.random.default_rng(0).normal(0, 3, (4, 24))
    curve = pd.Series(30 + gains.ravel(), deal.delivery.index)
    result = swingdesk.value(deal.replace(market={"curve": curve}, model=one_factor(0, 0)))
    tried = (np.sort(gains[list(days)].clip(0), None)[-17:] for days in combinations(range(4), 2))
    assert result.value == pytest.approx(max(map(sum, tried)))


def test_the_table_of_rights_does_not_take_days_for_hours():
    result = swingdesk.value(swing_deal(2, period="hour", rights={"max": 1, "per": "day"}))
    with pytest.raises(InputError, match=r"cannot honour swing\.rights\.per"):
        _ = result.rights


def test_a_running_deal_counts_the_days_that_used_a_right():
    terms = {"period": "hour", "curve": 31.0, "model": one_factor(0, 0)}
    deal = swing_deal(5, lead=-2, rights={"max": 2, "per": "day"}, **terms)
    taken = pd.Series(0.0, deal.delivery.index[:48])
    taken.iloc[[3, 9, 23]] = 1
    assert swingdesk.value(deal.replace(taken=taken)).value == pytest.approx(24)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (WORKING | {"reveal": "period"}, "Remove one of the two"),
        ({"rights": {"max": 2, "per": "day", "per_period": 2}}, "per_period has no use"),
    ],
)
def test_clashing_terms_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        swing_deal(**keys)
