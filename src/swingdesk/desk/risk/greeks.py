"""Gamma and vega: central differences between deals that are solved again on the same paths."""

from collections.abc import Callable

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import withheld
from swingdesk.desk.deal import Deal
from swingdesk.desk.risk.portfolio import Portfolio
from swingdesk.engines.sampling import Estimate
from swingdesk.hedging.common_market import deviations, market_of

_PRICE_STEP = 0.1  # of a price's standard deviation: the error is about 0.2% of gamma
_VOLATILITY_STEP = 0.05
_MOST_PATHS = 1000  # in each set; common paths leave a difference little noise


def _difference(
    portfolio: Portfolio,
    move: Callable[[Deal, int], Deal],
    measure: Callable[[Portfolio], Floats],
    width: float,
) -> Estimate:
    paths = min(portfolio.paths, max(_MOST_PATHS, 10 * len(portfolio.products.names)))
    found = []
    for sign in (1, -1):
        deals = [move(deal, sign) for deal in portfolio.deals]
        with withheld():  # they would repeat the deals' own warnings, with the moved numbers
            moved = Portfolio(deals, portfolio.sizes, paths)
        found.append(measure(moved))
    return Estimate.of((found[0] - found[1]) / width)


def gamma(portfolio: Portfolio) -> Estimate:
    """The change in the sum of all deltas when the whole curve rises by one."""
    market = market_of(portfolio.market.process)
    step = _PRICE_STEP * float(deviations(market, portfolio.seed)[portfolio.market.covered].mean())
    if market.certain or not step:
        return Estimate(0.0, 0.0, 1)
    lowest = min(float(deal._curve.prices.min()) for deal in portfolio.deals)
    lowest += getattr(market, "shift", 0.0)
    if lowest > 0 and getattr(market, "lognormal", True):
        step = min(step, lowest / 2)
    return _difference(
        portfolio, lambda deal, sign: deal._moved(sign * step), lambda p: p.deltas[-1], 2 * step
    )


def _values(portfolio: Portfolio) -> Floats:
    """By path: the engines' own values, or profits less a hedge that takes out most noise."""
    own = [policy.value() for policy in portfolio.policies]
    pairs = list(zip(portfolio.sizes, own, strict=True))
    known = sum(size * value for size, value in pairs if value is not None)
    if None not in own:
        return np.full(2, float(known))
    runs = zip(pairs, portfolio.outcomes.exercises, strict=True)
    profits = np.sum([size * run.profits for (size, value), run in runs if value is None], axis=0)
    return known + portfolio.hedged(profits)


def vega(portfolio: Portfolio) -> Estimate:
    """The change in value when each of the model's volatilities rises by a hundredth of itself."""
    if portfolio.market.process.certain:
        return Estimate(0.0, 0.0, 1)
    return _difference(
        portfolio,
        lambda deal, sign: deal._moved(volatility=1 + sign * _VOLATILITY_STEP),
        _values,
        200 * _VOLATILITY_STEP,
    )
