"""An index that follows the market's own month, as a backtest's quotes fix it day by day."""

import datetime as dt

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError
from swingdesk.contracts.swing.fixings import fixings, published_indices
from swingdesk.contracts.swing.indexation import Component
from swingdesk.delivery.alignment import row_days
from swingdesk.delivery.holidays import LONGEST_GAP
from swingdesk.delivery.products import product_on
from swingdesk.desk.deal import Deal
from swingdesk.desk.month_forwards import month_forwards, next_month_prices
from swingdesk.hedging.trading.days import expiries_of


class HubIndex:
    """A month's index is the mean, or the last, of its settlements in the month before."""

    def __init__(self, deal: Deal, name: str, key: str, terms: Component) -> None:
        delivery, self._today = deal.delivery, np.datetime64(deal.valuation_date)
        history = next_month_prices(deal, dt.date.max)
        if isinstance(terms.history, pd.Series):
            history = terms.history if history is None else terms.history.combine_first(history)
        self.terms = terms = terms.model_copy(update={"history": history, "name": name})
        fixed = fixings(terms, delivery, deal.valuation_date, deal._whole.start, key)
        self._months, self._of_period = fixed.resets, fixed.of_period
        self._opening, self._forwards = deal._curve.prices, month_forwards(deal, fixed, key)
        self._hours = delivery.hours / np.bincount(fixed.of_period, delivery.hours)[fixed.of_period]
        rows = pd.Series(np.empty(0), pd.DatetimeIndex([])) if history is None else history
        self._dates, self._prices = row_days(rows, delivery), rows.to_numpy()
        months = [
            product_on(month.astype("datetime64[D]").item(), "month") for month in fixed.resets
        ]
        expiries = expiries_of(months, deal._market.quote_history)
        self._last_days = np.array(list(expiries.values()), "datetime64[D]")
        is_fixed = ~fixed.weights.any(axis=1)
        self._real = np.where(is_fixed, fixed.past, np.nan)
        if isinstance(terms.published, pd.Series):
            given = published_indices(terms, fixed.resets, delivery, delivery.end, key)
            self._real = np.where(is_fixed, self._real, given)
        for at in np.flatnonzero(np.isnan(self._real)).tolist():
            self._real[at] = self._from_settlements(at, key)

    def _settled(self, at: int, today: np.datetime64) -> Ints:
        """The rows that count for a month, up to `today`."""
        before = self._dates.astype("datetime64[M]") + 1 == self._months[at]
        return np.flatnonzero(before & (self._dates <= today))

    def _from_settlements(self, at: int, key: str) -> float:
        month = self._months[at]
        first, last = (month - 1).astype("datetime64[D]"), self._last_days[at]
        rows = self._settled(at, month.astype("datetime64[D]"))
        if self.terms.follows == "first-of-month":
            rows, first = rows[-1:], last - LONGEST_GAP
        edges = np.concatenate([[first - 1], self._dates[rows], [last + 1]])
        if not len(rows) or np.diff(edges).astype(int).max() > LONGEST_GAP + 1:
            raise InputError(
                f"{key}: a backtest needs the real index of {month}, but that month's settlements "
                f"from {first} to {last} are missing. Give them in market.quote_history or "
                f"{key}.history, or give {key}.published."
            )
        return float(self._prices[rows].mean())

    def on(self, day: int, curve: Floats | None = None) -> tuple[Floats, Floats]:
        """By period, on the evening of a day: the expected index, and its share that is open.

        `curve` is that day's, and by default the first.
        """
        today, moves = self._today + day, 0.0 if curve is None else curve - self._opening
        expected = self._forwards + np.bincount(self._of_period, self._hours * moves)
        shares = (today < self._last_days).astype(float)
        for at in np.flatnonzero(self._months - 1 == today.astype("datetime64[M]")).tolist():
            left = max(int(np.busday_count(today + 1, self._last_days[at] + 1)), 0)
            past = self._prices[self._settled(at, today)]
            if not left:
                shares[at] = 0.0
            elif self.terms.follows == "month-ahead":
                shares[at] = left / (left + len(past))
                expected[at] = (past.sum() + left * expected[at]) / (left + len(past))
        return np.where(shares, expected, self._real)[self._of_period], shares[self._of_period]

    def component(self) -> Component:
        """For the deal of a later day, which reads only the indices that are fixed by then."""
        published = pd.Series(self._real, pd.DatetimeIndex(self._months.astype("datetime64[D]")))
        keys = {key: getattr(self.terms, key) for key in Component.model_fields}
        return Component(**keys | {"published": published})
