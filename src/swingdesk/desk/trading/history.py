"""A deal traded through its `quote_history`: rolling intrinsic, and the policy with its hedge."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from swingdesk.base.arrays import Flags
from swingdesk.contracts.replay import earned
from swingdesk.delivery.holidays import LONGEST_GAP
from swingdesk.desk.deal import Deal
from swingdesk.desk.trading.costs import END, RealCosts
from swingdesk.desk.trading.market import Spots, real_days, terms_of
from swingdesk.desk.trading.rehedge import Rehedging
from swingdesk.desk.trading.simulated import can_trade_spot, is_revealed_by_day, unquoted_notes
from swingdesk.hedging.terms import Risk
from swingdesk.hedging.trading.days import TradingDays
from swingdesk.hedging.trading.rolling import NoFlatPlanError, RollingIntrinsic


@dataclass(frozen=True, eq=False)
class Traded:
    """Profits are discounted to the valuation date."""

    days: pd.DataFrame
    positions: pd.DataFrame
    alpha: float
    """The share of trading days on which the loss should pass the Value-at-Risk."""
    notes: tuple[str, ...]

    @property
    def figures(self) -> dict[str, float | None]:
        """None for a strategy that could not be followed."""
        last = self.days.iloc[-1]
        names = ("rolling_intrinsic", "rolling_intrinsic_with_spot")
        return {
            "value": float(self.days["profit"].iloc[0] + self.days["costs"].iloc[0]),
            "hedged": float(last["profit"]),
            "unhedged": float(last["cash"]),
            "trading_costs": float(last["costs"]),
            **{name: float(last[name]) if name in last else None for name in names},
            "breaches": int(self.days["breach"].sum()),
            "expected_breaches": self.alpha * int(self.days["value_at_risk"].count()),
        }


def obstacle(deal: Deal) -> str | None:
    """Why a deal with a `quote_history` cannot be traded through it, if so."""
    history = deal.market.quote_history
    assert history is not None
    if not is_revealed_by_day(deal):
        return 'reveal = "period" needs prices of futures within the day'
    starts = np.array([product.start for product in history.products], "datetime64[D]")
    needed = history.expiries[starts <= deal.delivery.days[-1]].max(initial=history.days[0])
    if history.days[-1] + LONGEST_GAP < needed:
        return f"market.quote_history ends on {history.days[-1]}, but is needed up to {needed}"
    if needed < np.datetime64(deal.valuation_date):
        return "market.quote_history has no future that still trades for this delivery"
    return None


def traded(deal: Deal, costs: RealCosts, spots: Spots) -> Traded:
    first = costs.rules(0)
    days, quotes = real_days(deal, first.timeline)
    found = Rehedging(deal, costs, days, quotes, spots.prices).run()
    table, notes = found.days, [*found.notes, *_gap_notes(days)]
    strategies: dict[str, Flags | None] = {"rolling_intrinsic": None}
    if can_trade_spot(deal):
        strategies["rolling_intrinsic_with_spot"] = spots.published
    if not costs.can_be_locked:
        strategies = {}
        notes.append(
            "There is no rolling intrinsic: futures cannot lock in swing.index.cap or floor."
        )
    # Futures also lock in an index that follows the market, so its moves come off their prices.
    quotes = quotes - (found.hub_strikes - costs.hub_strike(0) @ days.listing.means)
    locked = costs.hub_strike(END) - costs.hub_strike(0)
    for name, spot in strategies.items():
        strategy = RollingIntrinsic(first, days, terms_of(deal), deal._curve.prices, spot)
        words = name.replace("_", " ")
        if reason := strategy.too_long(1):
            notes.append(f"There is no {words}: {reason}")
            continue
        try:
            rolled = strategy.run(quotes[None], (spots.prices - locked)[None])
        except NoFlatPlanError as error:
            notes.append(f"There is no {error}")
            break
        profits, volumes = rolled.profits[0], rolled.volumes[0]
        # The plans were made at the other costs as they were first expected.
        profits[-1] += earned(costs.rules(), volumes, locked) - earned(first, volumes, 0 * locked)
        table[name] = profits
        notes += unquoted_notes(strategy)
    alpha = (deal.risk or Risk()).alpha
    notes += breach_notes(int(table["breach"].sum()), int(table["value_at_risk"].count()), alpha)
    return Traded(table, found.positions, alpha, tuple(dict.fromkeys(notes)))


def breach_notes(breaches: int, days: int, alpha: float) -> list[str]:
    """A note if a true Value-at-Risk would be passed this often less than once in 100 backtests."""
    if bdtrc(breaches - 1, days, alpha) >= 0.01:
        return []
    return [
        f"The Value-at-Risk is too low: it was passed on {breaches} of {days} days, where "
        f"{alpha * days:.1f} were expected. The market has moved more than the model and the "
        "earlier days suggested."
    ]


def _gap_notes(days: TradingDays) -> list[str]:
    dates = days.dates[days.is_open & (days.dates <= days.listing.expiries.max())]
    gaps = np.flatnonzero(np.diff(dates).astype(int) > LONGEST_GAP)
    return [
        f"market.quote_history has no day between {dates[at]} and {dates[at + 1]}. The positions "
        "were held, and the last quotes kept."
        for at in gaps
    ]
