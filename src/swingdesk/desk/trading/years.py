"""One deal's backtest over many past years."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.errors import InputError
from swingdesk.base.progress import track
from swingdesk.base.terms import Terms
from swingdesk.desk.deal import Deal
from swingdesk.desk.result import Result, recorded
from swingdesk.desk.trading.costs import RealCosts
from swingdesk.desk.trading.history import obstacle, traded
from swingdesk.desk.trading.market import real_prices
from swingdesk.desk.trading.simulated import require_curves


@dataclass(frozen=True, eq=False, repr=False)
class BacktestYears(Result):
    """Each year's profits are discounted to its own valuation date."""

    years: pd.DataFrame
    """By valuation date: the figures of that year's `backtest`."""
    days: pd.DataFrame
    """By valuation date and day: each year's daily table."""
    notes: tuple[str, ...]
    _deal: Deal

    def __repr__(self) -> str:
        return f"BacktestYears(years={len(self.years)}, hedged={self.means['hedged']:.10g})"

    @property
    def means(self) -> "pd.Series[float]":
        return self.years.mean(skipna=False)

    @property
    def standard_errors(self) -> "pd.Series[float]":
        """Of the means, were the years independent."""
        return self.years.sem(skipna=False)

    @property
    def shortfall(self) -> "pd.Series[float]":
        """By year: the value first predicted, less what the hedged policy earned."""
        return self.years["value"] - self.years["hedged"]


@recorded
def backtest_years(deal: Deal, years: Iterable[int]) -> BacktestYears:
    """Move all the deal's dates so that it is valued in each of `years`, and trade it through."""
    wanted, market = list(years), deal._market
    if not wanted or not all(isinstance(year, Integral) and 1900 < year < 2199 for year in wanted):
        raise InputError(f"years is {wanted}. Give the years of valuation, such as 2011 to 2018.")
    if market.quote_history is None or market.history is None:
        raise InputError("market: many years need both quote_history and history. Add them.")
    given = {f"market.{key}": getattr(market, key) for key in ("curve", "quotes", "options")}
    if isinstance(market.rate, pd.Series):
        raise InputError("market.rate: a table is of one day. For many years, give one number.")
    for key, value in (given | {"taken": deal.taken}).items():
        if value is not None:
            raise InputError(
                f"{key}: is of one day, and cannot be moved to other years. Remove it."
            )
    ready = []
    for year in sorted(set(wanted)):  # faults come first, since each year takes a while
        try:
            moved = in_year(deal, int(year))._rest
            if reason := obstacle(moved):
                raise InputError(f"{reason}. Leave this year out.")
            ready.append((moved, real_prices(market.history, moved.delivery, "market.history")))
        except InputError as error:
            raise InputError(f"in {year}: {error}") from None
    figures, days, notes = {}, {}, list[str]()
    for moved, spots in track(ready, "Backtesting the years", len(ready)):
        require_curves(moved, "a backtest")
        costs, date = RealCosts(moved), pd.Timestamp(moved.valuation_date)
        found = traded(moved, costs, spots)
        figures[date], days[date] = found.figures, found.days
        notes += [*found.notes, *costs.notes, *spots.notes]
    table = pd.DataFrame.from_dict(figures, orient="index", dtype=float)
    daily = pd.concat(days, names=["valuation_date"])
    return BacktestYears(
        table.rename_axis("valuation_date"), daily, tuple(dict.fromkeys(notes)), deal
    )


def in_year(deal: Deal, year: int) -> Deal:
    """Valued on the same day of `year`, or on the next trading day. Tables keep their dates."""
    years, delivery, history = (
        year - deal.valuation_date.year,
        deal.delivery,
        deal.market.quote_history,
    )
    assert history is not None
    start, today = _later(delivery.start, years), _later(deal.valuation_date, years)
    following = history.days[history.days >= np.datetime64(today)][:1].tolist()
    today = (
        following[0] if following and following[0] <= min(start, today + dt.timedelta(5)) else today
    )
    history.strip_on(today)  # it refuses a date before the first
    end = _later(delivery.end + dt.timedelta(1), years) - dt.timedelta(1)
    contracts = {key: _later(own, years) for key, own in deal if own is deal._contract and own}
    return deal.replace(
        valuation_date=today, delivery=delivery.replace(start=start, end=end), **contracts
    )


def _later(part: Any, years: int) -> Any:
    """With every date in it so many years later."""
    if isinstance(part, dt.date):
        return (pd.Timestamp(part) + pd.DateOffset(years=years)).date()
    if isinstance(part, Terms):
        return part.model_copy(
            update={k: _later(getattr(part, k), years) for k in part.model_fields_set}
        )
    return tuple(_later(each, years) for each in part) if isinstance(part, tuple) else part
