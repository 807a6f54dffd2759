"""A book's bounds hold for each deal and for each sum."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import swingdesk
from swingdesk import InputWarning, book
from swingdesk.desk.book.bounds import HeldBounds, bounds_on_sum

pytestmark = pytest.mark.usefixtures("inline")
ENDS = ["lower", "upper"]
SAMPLES = {"engine.paths": 64, "engine.upper_paths": 16, "engine.branches": 4}


def bounds_alone(base, strike, **more):
    found = swingdesk.value(swingdesk.load(base, SAMPLES | {"swing.strike": strike} | more)).bounds
    return np.array([found.lower, found.upper])


def test_each_deal_has_its_own_bounds_and_a_sum_shares_out_the_chance_of_failing(base, table):
    rows = table("position,swing.strike", "2,28", "short,30", "1,33")
    result = book(rows, base, bounds=True, overrides=SAMPLES)
    own = [2 * bounds_alone(base, 28), -bounds_alone(base, 30)[::-1], bounds_alone(base, 33)]
    assert result.deals[ENDS].to_numpy().tolist() == np.array(own).tolist()
    a, b, c = (bounds_alone(base, k, **{"engine.confidence": 1 - 0.01 / 4}) for k in (28, 30, 33))
    assert [result.bounds.lower, result.bounds.upper] == pytest.approx(2 * a - b[::-1] + c)
    assert result.bounds.lower < sum(own)[0] < result.total < sum(own)[1] < result.bounds.upper
    assert result.bounds.confidence == 0.99
    assert list(result.groups.loc[1, ENDS]) == [result.bounds.lower, result.bounds.upper]


def test_certain_deals_take_no_share_and_groups_without_a_total_keep_their_bounds(base, table):
    rows = table("position,currency,model.volatility", "1,EUR,0.8", "1,EUR,0", "1,GBP,0")
    with pytest.warns(InputWarning, match="no total"):
        result = book(rows, base, bounds=True, overrides=SAMPLES)
    assert result.bounds is None
    added = result.deals.groupby("group")[ENDS].sum()
    assert result.groups[ENDS].to_numpy() == pytest.approx(added.to_numpy(), rel=1e-14)


@pytest.mark.parametrize("count", [1, 5, 64])
def test_a_sum_fails_no_more_often_than_it_says_even_if_any_one_deal_can_break_it(count):
    chances = 0.2 / 2 ** np.arange(8)
    levels = np.column_stack([norm.ppf(chances / 2), norm.isf(chances / 2), chances])
    found = bounds_on_sum([HeldBounds(levels, 0.8)] * count)
    assert found.confidence == 0.8
    assert 0.1 < count * 2 * norm.sf(found.upper / count) <= 0.2 + 1e-12


def test_a_sum_of_more_deals_than_were_provided_for_states_its_lower_confidence():
    levels = np.array([[-1, 1, 0.01], [-2, 2, 0.005]])
    assert bounds_on_sum([HeldBounds(levels, 0.99)] * 10).confidence == 0.95


def test_a_stored_result_is_reused_where_it_answers_the_question(base, table):
    def run(bounds, *rows, **options):
        deals = table("swing.strike,name", *rows)
        return book(deals, base, bounds=bounds, overrides=SAMPLES, **options)

    plain = run(False, "28,a")
    assert plain.bounds is None
    first = run(True, "28,a")
    assert (first.total, list(first.deals["reused"])) == (plain.total, [False])
    assert run(False, "28,a").deals.equals(plain.deals.assign(reused=True))
    larger = run(True, "28,a", "30,b")
    assert list(larger.deals["reused"]) == [True, False]
    assert larger.bounds == run(True, "28,a", "30,b", store=False).bounds


def test_every_kind_of_output_has_the_bounds(base, table, tmp_path):
    result = book(table("name,position", "a,1", "b,-3"), base, bounds=True, overrides=SAMPLES)
    for suffix in ("json", "html", "csv", "xlsx"):
        swingdesk.save(result, tmp_path / f"result.{suffix}")
    found = json.loads((tmp_path / "result.json").read_text())
    assert found["bounds"] == found["groups"][0]["bounds"] == vars(result.bounds)
    assert found["deals"][1]["bounds"]["lower"] == -3 * found["deals"][0]["bounds"]["upper"]
    assert "99% bounds" in (tmp_path / "result.html").read_text()
    assert "lower,upper,confidence" in (tmp_path / "result.csv").read_text()


def test_a_book_in_which_every_deal_fails_has_no_bounds(base, table, tmp_path):
    with pytest.warns(InputWarning, match="1 of 1 deal failed"):
        result = book(table("name,swing.total.min", "a,1e9"), base, bounds=True)
    swingdesk.save(result, tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["bounds"] is None
