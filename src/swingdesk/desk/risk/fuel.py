"""A position's risk in the prices that it pays: fuel, carbon and indices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.desk.risk.hedges import Hedges
from swingdesk.desk.risk.portfolio import Portfolio
from swingdesk.desk.valuation import Valuation
from swingdesk.hedging.common_market import market_of
from swingdesk.hedging.fuel import PlantRun
from swingdesk.hedging.holding import CostExposure


def linked_deltas(portfolio: Portfolio, valuations: Sequence[Valuation]) -> pd.DataFrame:
    tables = [
        own.linked_deltas * [size, abs(size)]
        for size, own in zip(portfolio.sizes, valuations, strict=True)
        if own._policy.process.linked
    ]
    if not tables:
        return _by_month([], delta=np.empty(0), standard_error=np.empty(0))
    return pd.concat(tables).groupby(level=["price", "month"], sort=False).sum()


def hedge_table(portfolio: Portfolio, hedges: Hedges) -> pd.DataFrame:
    futures = slice(len(portfolio.products.names), None)
    return _by_month(
        portfolio.fuel_futures,
        volume=hedges.chosen[futures],
        expected=hedges.expected[0][futures],
        expected_standard_error=hedges.expected[1][futures],
        forward=hedges.slopes[0][futures],
        forward_standard_error=hedges.slopes[1][futures],
    )


def cost_exposures(portfolio: Portfolio, sold: Floats) -> list[CostExposure]:
    """Of the deals whose price is net of a cost. `sold` is by hedge and fuel future."""
    costs = []
    for place, (size, policy) in enumerate(zip(portfolio.sizes, portfolio.policies, strict=True)):
        if market_of(policy.process) is policy.process:
            continue
        volumes, hedges = portfolio.by_period(place)[0], {}
        if isinstance(run := portfolio.outcomes.exercises[place], PlantRun):
            volumes = run.mean_paying
            if portfolio.fuel_futures and place == portfolio.plants[0]:
                parts = zip(run.links, run.stakes, np.hsplit(sold, len(run.links)), strict=True)
                hedges = {link.name: own @ stakes for link, stakes, own in parts}
        paid = size * volumes * policy.problem.rules.discount
        costs.append(CostExposure(policy.process, paid, hedges))
    return costs


def notes(portfolio: Portfolio) -> list[str]:
    """Which of these prices the hedges cover."""
    found, hedged = [], portfolio.plants if portfolio.fuel_futures else []
    if hedged:
        found.append(
            "The held hedges include monthly futures on fuel and carbon, at the first plant's "
            "prices. Set risk.hedge_fuel = false to leave them out."
        )
    for place, policy in enumerate(portfolio.policies):
        if market_of(policy.process) is not policy.process and place not in hedged:
            what = "Fuel and carbon are" if place in portfolio.plants else "An index is"
            found.append(f"{what} part of the risk, but not hedged.")
    return found


def _by_month(rows: list[tuple[str, pd.Period]], **columns: Floats) -> pd.DataFrame:
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(rows, names=["price", "month"]))
