"""The basis for several contract years, judged on paths to which it was not fitted."""

import datetime as dt

import numpy as np
import pytest

import swingdesk
from swingdesk.desk.position import resolve
from swingdesk.engines.yearly_basis import YearlyBasis, year_ends

FACTORS = [(0.0, 0.15), (1.4, 0.4), (60.0, 0.6)]


@pytest.mark.parametrize("other", [slice(730, 1095), slice(401, 402)])
def test_it_follows_an_option_on_a_spread_over_this_year(other):
    factors = [{"mean_reversion": speed, "volatility": size} for speed, size in FACTORS]
    deal = swingdesk.Deal(
        valuation_date=dt.date(2029, 1, 1),
        delivery={"start": "2029-01-01", "end": "2031-12-31", "period": "day", "timezone": "UTC"},
        swing={"strike": 30, "volume": {"max": 1}, "annual": {"max": 200}},
        market={"curve": 30},
        model={"kind": "multi-factor", "distribution": "lognormal", "factors": factors},
    )
    problem, process = resolve(deal)
    ends, rng = year_ends(problem.rules), np.random.default_rng(0)
    assert ends.tolist() == [365, 730, 1095]
    sample = rng.multivariate_normal(np.zeros(3), process.covariance[400], 3000)
    spans = other, slice(401, 730)
    high, low = (np.log(process.forwards(400, sample, span).mean(axis=1)) for span in spans)
    spread = (high - low - np.mean(high - low)) / np.std(high - low)
    payoff = np.logaddexp(0, 3 * (spread - 0.5))
    terms = YearlyBasis.over(process, 400, sample[:2000], ends)(sample)
    fitted = terms[2000:] @ np.linalg.lstsq(terms[:2000], payoff[:2000])[0]
    assert np.std(fitted - payoff[2000:]) < 0.03 * np.std(payoff)
