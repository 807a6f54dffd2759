"""What rolling intrinsic is expected to earn, on the model's own curves."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import serial_blas
from swingdesk.base.errors import InputError
from swingdesk.base.limits import require_memory
from swingdesk.desk.deal import Deal
from swingdesk.desk.position import rules_and_process
from swingdesk.desk.trading.market import listed_days, terms_of
from swingdesk.engines.sampling import Estimate, generator
from swingdesk.hedging.common_market import market_of
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.rolling import RollingIntrinsic
from swingdesk.hedging.trading.terms import FEWEST_PATHS
from swingdesk.models.process import Process
from swingdesk.models.tree.model import Tree

_SECONDS, _USUAL_PATHS = 20.0, 1000
_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass(frozen=True, eq=False)
class RollingProfits:
    """Discounted, and after the costs of trading."""

    profits: "pd.Series[float]"
    """By path."""
    opening: float
    """Locked in on the valuation date: the intrinsic value in the listed products."""
    notes: tuple[str, ...]

    @property
    def estimate(self) -> Estimate:
        return Estimate.of(np.asarray(self.profits, float))

    @property
    def quantiles(self) -> "pd.Series[float]":
        return self.profits.quantile(_QUANTILES).rename_axis("quantile")


def require_curves(deal: Deal, what: str) -> None:
    """Refuse what has no forward curve on later days."""
    if deal._contract is None:
        raise InputError(
            "there is no contract to trade. Add [swing], [storage], [battery] or [plant]."
        )
    if deal.swing is not None and deal.swing.window_days is not None:
        raise InputError(f"swing.window_days: has no volumes by period, which {what} trades.")
    model = deal._fit.model
    if deal.engine.kind == "tree":
        raise InputError(f"engine.kind: a tree has no curves for {what}. Use lattice or lsmc.")
    if isinstance(model, Tree) or not model.has_volatility:
        raise InputError(
            f'model: kind = "{model.kind}" gives no later forward curves, which {what} needs. '
            "Use a fitted model."
        )


def rolling_profits(deal: Deal) -> RollingProfits:
    require_curves(deal, "rolling intrinsic")
    assert deal._contract is not None
    terms, (rules, process) = terms_of(deal), rules_and_process(deal, deal._contract, daily=True)
    if terms.spot and not can_trade_spot(deal):
        raise InputError(
            "trading.spot: needs a day's prices before its volumes are chosen, which notice, "
            'nominations on working days and reveal = "period" rule out. Remove it.'
        )
    days = listed_days([deal], rules.timeline)
    spot = np.ones(len(process.curve), bool) if terms.spot else None
    strategy = RollingIntrinsic(rules, days, terms, process.curve, spot)
    usual = int(np.clip(_SECONDS / strategy.seconds, FEWEST_PATHS, _USUAL_PATHS)) // 8 * 8
    paths = terms.paths or usual
    if reason := strategy.too_long(paths):
        raise InputError(f"rolling intrinsic: {reason}")
    with serial_blas():
        rolled = strategy.run(*_curves(process, days, paths, deal.engine.seed))
    notes = [
        f"Rolling intrinsic trades {len(days.listing.products)} products on "
        f"{strategy.trades.sum():,} days{', and the spot,' * terms.spot} along {paths:,} paths, "
        f"at a bid-ask spread of {terms.spread:g}. A [trading] table changes these choices.",
        *unquoted_notes(strategy),
    ]
    if market_of(process) is not process:
        notes.append("Rolling intrinsic also locks in the index or the fuel, at no cost.")
    if process.with_strike_moves:
        notes.append("It pays for the fuel of starts and of no-load at today's forward price.")
    profits = pd.Series(rolled.profits[:, -1], name="profit").rename_axis("path")
    return RollingProfits(profits, float(rolled.profits[:, 0].mean()), tuple(notes))


def is_revealed_by_day(deal: Deal) -> bool:
    return deal.delivery.period == "day" or getattr(deal._contract, "reveal", "day") == "day"


def can_trade_spot(deal: Deal) -> bool:
    timeline = deal._timeline(deal.delivery, deal.delivery.start - dt.timedelta(1))
    return is_revealed_by_day(deal) and np.array_equal(timeline.chosen_at, timeline.priced_at)


def unquoted_notes(strategy: RollingIntrinsic) -> list[str]:
    count = int(strategy.unquoted.sum())
    note = (
        f"No product that still trades covers {count:,} of the periods. Rolling intrinsic takes "
        "them as traded on the valuation date, at the curve."
    )
    return [note] * bool(count)


def _curves(process: Process, days: TradingDays, paths: int, seed: int) -> tuple[Floats, Floats]:
    """The products' prices by path, day and product, and the spots by path and period."""
    timeline, means = process.timeline, days.listing.means
    require_memory(
        1.0 * paths * (days.live.size + 4 * len(means)), f"{paths:,} paths", "Lower trading.paths"
    )
    prices, spots = np.zeros((paths, *days.live.shape)), np.empty((paths, len(means)))
    day_of = {int(stage): day for day, stage in enumerate(days.first_stages(timeline))}
    for stage, factors in enumerate(process.walk(paths, generator(seed, "rolling intrinsic"))):
        priced = timeline.priced(stage)
        spots[:, priced] = process.forwards(stage, factors, priced)
        if stage in day_of and days.live[day_of[stage]].any():
            prices[:, day_of[stage]] = days.prices(process, day_of[stage], stage, factors)
    return prices, spots
