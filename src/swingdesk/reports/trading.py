"""A backtest through a `quote_history`, as a part of the result of `backtest`."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from swingdesk.desk.trading.history import Traded
from swingdesk.reports.charts import Chart, Trace, axis
from swingdesk.reports.figures import Figure, count
from swingdesk.reports.page import Column, Fact, ReportTable, Units
from swingdesk.reports.records import records

PROFITS = {
    "value": "Value first predicted",
    "hedged": "Hedged policy",
    "rolling_intrinsic": "Rolling intrinsic",
    "rolling_intrinsic_with_spot": "Rolling intrinsic with spot",
    "unhedged": "Without its hedge",
    "trading_costs": "Costs of hedging",
}


def traded_json(found: Traded) -> dict[str, Any]:
    return found.figures | {"days": records(found.days), "positions": records(found.positions)}


def traded_facts(found: Traded, units: Units) -> Iterator[Fact]:
    figures = found.figures
    for place, (key, name) in enumerate(PROFITS.items()):
        if (amount := figures[key]) is not None:
            yield Fact(name, Figure(amount), units.money, headline=place < 4)
    remark = f"{figures['expected_breaches']:.1f} expected"
    name = f"Losses beyond the {100 * found.alpha:g}% Value-at-Risk"
    yield Fact(name, count(figures["breaches"] or 0), "days", remark=remark)


def month_ends(found: Traded, units: Units) -> ReportTable:
    days = found.days
    ends = days.groupby(pd.DatetimeIndex(days.index).to_period("M")).last().round(2)
    names = {"value": "Value left", "cash": "Cash", "hedge": "Hedge", "profit": "Profit"}
    columns = {key: Column(name, units.money) for key, name in names.items()}
    return ReportTable.of("The hedged policy at each month's end", "Month", ends, columns)


def daily_table(found: Traded) -> pd.DataFrame:
    """With each product's position."""
    return found.days.join(found.positions.add_prefix("sold "))


def traded_charts(found: Traded, units: Units) -> Iterator[Chart]:
    days, money = found.days, axis("Discounted profit", units.money)
    traces = [
        Trace(PROFITS["hedged"], days["profit"]),
        *(
            Trace(name, days[key])
            for key, name in PROFITS.items()
            if "rolling" in key and key in days
        ),
        Trace(PROFITS["value"], pd.Series(found.figures["value"], days.index), "dashed"),
        Trace(PROFITS["unhedged"], days["cash"] + days["value"], "faint"),
    ]
    caption = (
        "The policy's profit is its cash so far, the value of the rest and the hedge's result. "
        "That of rolling intrinsic is what it has locked in."
    )
    yield Chart("Profit against the value first predicted", "Day", money, traces, caption)
    risky = days.dropna(subset="value_at_risk")
    moves = risky["profit"].shift(-1, fill_value=days["profit"].iloc[-1]) - risky["profit"]
    traces = [
        Trace("Change in profit", moves, "bars"),
        Trace("Value-at-Risk", -risky["value_at_risk"]),
    ]
    caption = (
        "From each trading day to the next, with the hedge. The change that a new policy or fit "
        "brings is known the evening before, and is in both."
    )
    yield Chart(
        "Daily profit and Value-at-Risk", "Day", axis("Change", units.money), traces, caption
    )
    if len(found.positions.columns):
        caption = (
            "By product. Negative means bought. A position stays once its product has expired."
        )
        unit = axis("Sold", units.volume)
        yield Chart(
            "The hedge", "Day", "Product", caption=caption, second=unit, heat=found.positions
        )
