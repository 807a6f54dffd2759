"""The result of `backtest`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from swingdesk.desk.live import Backtest
from swingdesk.reports.assumptions import model_facts
from swingdesk.reports.battery import cycle_fact
from swingdesk.reports.charts import Chart, TimeAxis, Trace, axis
from swingdesk.reports.figures import Figure
from swingdesk.reports.page import Column, Fact, Page, ReportTable, Scope, Units
from swingdesk.reports.records import records
from swingdesk.reports.trading import (
    daily_table,
    month_ends,
    traded_charts,
    traded_facts,
    traded_json,
)

_PROFITS = {
    "realised": "Realised by the policy",
    "static": "The intrinsic schedule",
    "hindsight": "With hindsight",
}
_VOLUMES = {"volume": "Policy", "static_volume": "Intrinsic", "hindsight_volume": "Hindsight"}


def as_json(result: Backtest, scope: Scope) -> dict[str, Any]:
    return {
        "name": result._deal.name,
        "currency": result._deal.currency,
        **{key: getattr(result, key) for key in _PROFITS},
        **(traded_json(result._traded) if result._traded else {}),
        "months": records(result.months),
        "engine": result.engine,
        "notes": list(result.notes),
    }


def describe(result: Backtest, scope: Scope) -> Page:
    units, found = Units.of(result._deal), result._traded
    answer = [
        Fact(name, Figure(getattr(result, key)), units.money, headline=not found)
        for key, name in _PROFITS.items()
    ]
    columns = {"forward": Column("Forward", units.price), "price": Column("Real", units.price)}
    columns |= {key: Column(name, units.volume) for key, name in _VOLUMES.items()}
    if result._deal.battery:
        used = float(result.schedule["cycles"].sum())
        answer.append(cycle_fact("Cycles of the policy", used, result._deal))
        columns = {key: column for key, column in columns.items() if key not in _VOLUMES}
        for key, name in _VOLUMES.items():
            columns[key.replace("volume", "cycles")] = Column(name, "cycles")
    tables = [ReportTable.of("Prices and volumes", "Month", result.months, columns)]
    sheets = {"Schedule": result.schedule}
    if found:
        answer[0] = replace(answer[0], name="The first day's policy, unhedged")
        answer[:0], tables[:0] = traded_facts(found, units), [month_ends(found, units)]
        sheets["Days"] = daily_table(found)
    return Page(
        "Backtest",
        result._deal.name,
        [*answer, Fact("Engine", result.engine)],
        tables,
        result.notes,
        result._given,
        charts=lambda: _charts(result, units),
        data=lambda: sheets,
        csv=lambda: sheets.get("Days", result.schedule),
        model=model_facts(result._deal),
    )


def _charts(result: Backtest, units: Units) -> Iterator[Chart]:
    if result._traded:
        yield from traded_charts(result._traded, units)
    clock, table = TimeAxis(result._deal.delivery), result.schedule
    profits = pd.Series({name: getattr(result, key) for key, name in _PROFITS.items()})
    y = axis("Discounted profit", units.money)
    caption = "Only the policy and the intrinsic schedule could have been followed."
    caption += " Both are those of the first day." * bool(result._traded)
    title = "Profits without a hedge" if result._traded else "Profits at the real prices"
    yield Chart(title, "", y, [Trace("", profits, "bars")], caption)
    prices = [
        Trace("Real", clock.means(table["price"])),
        Trace("Forward curve", clock.means(table["forward"])),
    ]
    yield Chart("Prices", clock.title, axis("Price", units.price), prices, clock.averaged)
    if result._deal.battery:
        cycles = {name: table[key.replace("volume", "cycles")] for key, name in _VOLUMES.items()}
        used = [Trace(name, clock.sums(own).cumsum()) for name, own in cycles.items()]
        yield Chart("Cycles so far", clock.title, "Cycles", used)
        return
    taken = [Trace(name, clock.sums(table[key]).cumsum()) for key, name in _VOLUMES.items()]
    name = "Net sales so far" if result._deal.storage else "Volume so far"
    yield Chart(name, clock.title, axis("Volume", units.volume), taken)
