"""The risk that is left when the futures hedge follows the deltas."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from swingdesk.base.errors import InputError
from swingdesk.desk.risk.portfolio import Portfolio
from swingdesk.desk.trading.market import listed_days
from swingdesk.desk.trading.policies import quick_policy
from swingdesk.desk.trading.simulated import require_curves
from swingdesk.engines.sampling import Estimate
from swingdesk.engines.sizes import paths_within
from swingdesk.hedging import tails
from swingdesk.hedging.common_market import CommonMarket
from swingdesk.hedging.outcomes import Sample
from swingdesk.hedging.trading.rebalanced import rebalanced_profits
from swingdesk.hedging.trading.terms import Trading

_PERIODS, _USUAL_PATHS, _FITTING_PATHS = 1e9, 4000, 1000


@dataclass(frozen=True, eq=False)
class Rebalanced:
    profits: pd.DataFrame
    """By path: with the hedge `none`, and `rebalanced` after its costs."""
    distribution: pd.DataFrame
    """By hedge: the profit's `mean` and `deviation`, and its quantiles and AV@R about the mean."""
    costs: float
    """The mean that the hedge pays in bid-ask spreads."""
    costs_standard_error: float
    notes: tuple[str, ...]


def rebalanced(portfolio: Portfolio) -> Rebalanced:
    deals, alpha = portfolio.deals, portfolio.terms.alpha
    terms, *others = [deal.trading for deal in deals if deal.trading] or [Trading()]
    if any(other != terms for other in others):
        raise InputError("trading: differs between the deals. Give it in one deal only.")
    for deal in deals:
        require_curves(deal, "a rebalanced hedge")
    policies = [quick_policy(deal, paths=_FITTING_PATHS) for deal in deals]
    market = CommonMarket(policies, deals[0]._fit.model)
    days = listed_days(deals, market.process.timeline, market.covered)
    trades = int(days.trades(terms.every).sum())
    usual = paths_within(_PERIODS, trades * market.delivery.periods, 1000, _USUAL_PATHS)
    paths = terms.paths or portfolio.terms.paths or max(usual, tails.paths_needed(alpha))
    tails.check_tail(paths, alpha, "raise trading.paths")
    held = list(zip(policies, portfolio.sizes, strict=True))
    profits, hedge, costs = rebalanced_profits(
        Sample(market, paths, portfolio.seed), held, days, terms
    )
    table = pd.DataFrame({"none": profits, "rebalanced": profits + hedge - costs})
    rows = {}
    # A hedge earns nothing on average, so the steadier profit gives the mean of both.
    for name, steady in (("none", profits + hedge), ("rebalanced", profits + hedge - costs)):
        centre = tails.mean(steady)
        rows[name] = centre.columns("mean") | tails.summary(np.asarray(table[name]), centre, alpha)
    note = (
        f"The rebalanced hedge trades {len(days.listing.products)} products on {trades:,} days, at "
        f"a bid-ask spread of {terms.spread:g}. Its deltas are regressions, judged on {paths:,} "
        "other paths. It shows only the risk within the model: real curves move in more ways, so a "
        "real hedge leaves more. A backtest shows how much."
    )
    left = (
        "It trades only the deals' own products, so the last month's balance, any fuel and any "
        "outside index stay unhedged."
    )
    paid, distribution = Estimate.of(costs), pd.DataFrame.from_dict(rows, orient="index")
    return Rebalanced(
        table.rename_axis(index="path", columns="hedge"),
        distribution.rename_axis("hedge"),
        paid.mean,
        paid.standard_error,
        (note, left),
    )
