"""The result of `nominate`."""

from functools import partial
from typing import Any

from swingdesk.desk.live import Nomination
from swingdesk.reports.assumptions import model_facts
from swingdesk.reports.battery import nominated_facts
from swingdesk.reports.charts import Chart, Trace, axis
from swingdesk.reports.figures import Figure
from swingdesk.reports.page import Column, Fact, Page, ReportTable, Scope, Units
from swingdesk.reports.records import label, plain


def as_json(result: Nomination, scope: Scope) -> dict[str, Any]:
    table = result.schedule
    return {
        "name": result._deal.name,
        "times": [label(time) for time in table.index],
        **{f"{name}s": [plain(cell) for cell in table[name].tolist()] for name in table},
        "engine": result.engine,
        "notes": list(result.notes),
    }


def describe(result: Nomination, scope: Scope) -> Page:
    deal, table, units = result._deal, result.schedule, Units.of(result._deal)
    volume = partial(Figure, decimals=2 if result.volumes.abs().max() >= 1 else 4)
    columns = {
        "price": Column("Price", units.price),
        "volume": Column("Volume", units.volume, cell=volume),
        "power": Column("Power", "MW", cell=volume),
        "charge": Column("Stored", "MWh", cell=volume),
        "trigger_price": Column("Starts at", units.price, cell=_trigger),
        "full_price": Column("Full at", units.price, cell=_trigger),
    }
    answer = [Fact("Volume", volume(result.volumes.sum()), units.volume, headline=True)]
    if deal.battery:
        answer = list(nominated_facts(deal, result.volumes))
        columns["volume"] = Column("Net sale", units.volume, cell=volume)
    return Page(
        "Nomination",
        deal.name,
        [*answer, Fact("Engine", result.engine)],
        [ReportTable.of("Volumes and trigger prices", "Time", table, columns)],
        result.notes,
        result._given,
        charts=lambda: [_chart(result, units)] * (len(table) > 1),
        data=lambda: {"Schedule": table},
        csv=lambda: table,
        model=model_facts(deal),
    )


def _trigger(price: float) -> Figure:
    return Figure(
        price, instead="above range" if price > 0 else "below range" if price < 0 else "no choice"
    )


def _chart(result: Nomination, units: Units) -> Chart:
    traces = [
        Trace("Volume", result.volumes, "area"),
        Trace("Price", result.schedule["price"], "steps", right=True),
        Trace("Trigger price", result.trigger_prices, "steps", right=True),
    ]
    x, y = f"Time ({result._deal.delivery.timezone})", f"Volume ({units.volume} per period)"
    return Chart("Volumes and prices", x, y, traces, second=axis("Price", units.price))
