"""The result of `risk`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from swingdesk.desk.risk.control import Caps
from swingdesk.desk.risk.measures import RiskProfile, Sides
from swingdesk.desk.risk.plant_hedge import SwingHedge
from swingdesk.files.notes import counted
from swingdesk.reports.assumptions import model_facts
from swingdesk.reports.charts import Chart, Trace, axis, distribution
from swingdesk.reports.figures import Figure, count, exact, share
from swingdesk.reports.page import (
    UNREAD_NOTES,
    Column,
    Fact,
    Facts,
    Page,
    ReportTable,
    Scope,
    Units,
)
from swingdesk.reports.rebalanced import rebalanced_charts, rebalanced_json, rebalanced_parts
from swingdesk.reports.records import plain, records
from swingdesk.reports.value import linked_tables

OPTIONS = {
    "greeks": True,
    "rebalanced": False,
    "caps": False,
    "search": False,
    "swing_hedge": False,
}

_BAND_ROWS = 12
_HEDGES = {"forward": "the forward hedge", "avar": "the AV@R hedge", "lots": "the hedge in lots"}
_BY_PRICE = ("linked_deltas", "fuel_hedge")
_SIDES = {"buyer": "Buyer", "seller": "Seller"}


def as_json(result: RiskProfile, scope: Scope) -> dict[str, Any]:
    deals = result._portfolio.deals
    controls: dict[str, Any] = {}  # first, since each can refuse the deal
    if scope.wants("rebalanced"):
        controls["rebalanced"] = rebalanced_json(result.rebalanced)
    if scope.wants("caps"):
        tables = {"policies": records(result.caps.policies), "band": records(result.caps.band)}
        controls["caps"] = {"r1": plain(result.caps.r1), **tables}
    if scope.wants("search"):
        controls["search"] = {"policies": records(result.search.policies)}
    if scope.wants("swing_hedge"):
        controls["swing_hedge"] = {
            "hedges": records(result.swing_hedge.hedges),
            "distance": result.swing_hedge.distance,
            "distance_standard_error": result.swing_hedge.distance_standard_error,
        }
    names = ["forward_delta", "volume_delta", *["gamma", "vega"] * scope.wants("greeks")]
    scalars = [key for name in names for key in (name, f"{name}_standard_error")]
    sides = ("earnings_at_risk", "avar", "total_option_value")
    frames = ("futures_deltas", "forward_deltas", "volume_deltas", "spot_deltas", "hedge")
    at_risk = result.value_at_risk
    return {
        "name": deals[0].name if len(deals) == 1 else None,
        "currency": Units.of(*deals).money or None,
        "unit": Units.of(*deals).volume,
        "value": result.value,
        "standard_error": result.standard_error,
        **{name: getattr(result, name) for name in scalars},
        **{name: asdict(getattr(result, name)) for name in sides},
        **{name: records(getattr(result, name)) for name in (*frames, "distribution", "positions")},
        **{name: records(table) for name in _BY_PRICE if len(table := getattr(result, name))},
        "value_at_risk": None if at_risk is None else records(at_risk),
        **controls,
        "settings": result.settings.model_dump(mode="json", exclude={"position"})
        | {"paths": result.paths},
        "model": deals[0]._fit.model.reported(),
        "notes": list(result.notes),
    }


def describe(result: RiskProfile, scope: Scope) -> Page:
    deals, terms = result._portfolio.deals, result.settings
    units, tail = Units.of(*deals), f"{100 * terms.alpha:g}%"
    controls = list(_controls(result, scope, units))  # first, since each can refuse the deal
    answer, details = list(_answer(result, scope, units)), []
    if len(deals) > 1 and scope.has(result, "positions"):
        names = [f"{n} {deal.name or ''}" for n, deal in enumerate(deals, start=1)]
        value = Column("Value", units.money, "standard_error")
        columns = {"position": Column("Position", cell=exact), "value": value}
        details.append(
            ReportTable.of("Positions", "Deal", result.positions.set_axis(names), columns)
        )
    details += _deltas(result, scope, units)
    notes: list[str] = []
    if scope.has(result, "distribution"):
        spread, tails = (
            {"deviation": "Deviation"} | _SIDES,
            {f"avar_{k}": v for k, v in _SIDES.items()},
        )
        details += [
            _table(f"Profit about its mean: {tail} quantiles", result.distribution, spread, units),
            _table(f"AV@R: the mean of each {tail} tail", result.distribution, tails, units),
        ]
        notes.append(
            f"Earnings-at-Risk is the {tail} quantile on each side, after {_hedge(result)}. Hedges "
            f"were fitted on one set of paths and judged on {result.paths:,} others. A [risk] "
            "table changes these choices."
        )
    if scope.has(result, "_value_moves"):
        notes[:0] = result.notes
        if result.value_at_risk is not None:
            title = f"{tail} Value-at-Risk over {counted(terms.holding_days, 'day')}, from deltas"
            details.append(_table(title, result.value_at_risk, _SIDES, units))
    else:
        notes.append(UNREAD_NOTES)
    moving = [result.rebalanced] if scope.wants("rebalanced", result) else []
    notes += [note for found in moving for note in found.notes]
    return Page(
        "Risk",
        deals[0].name if len(deals) == 1 else f"{len(deals)} deals",
        answer or [Fact("Deals", count(len(deals)))],
        [*details, *controls],
        notes,
        result._given,
        charts=lambda: [*_charts(result, units), *rebalanced_charts(moving, units)],
        data=lambda: {"Profits by path": result.profits},
        model=model_facts(deals[0]),
    )


def _hedge(result: RiskProfile) -> str:
    return _HEDGES[list(result._hedges.by_name)[-1]]


def _both(sides: Sides) -> tuple[Figure, Figure]:
    return (
        Figure(sides.buyer, sides.buyer_standard_error),
        Figure(sides.seller, sides.seller_standard_error),
    )


def _answer(result: RiskProfile, scope: Scope, units: Units) -> Iterator[Fact]:
    money = units.money
    if scope.has(result, "positions"):
        yield Fact("Value", Figure(result.value, result.standard_error), money, headline=True)
    if scope.has(result, "distribution"):
        for side, figure in zip(_SIDES, _both(result.earnings_at_risk), strict=True):
            yield Fact(f"Earnings-at-Risk, {side}", figure, money, headline=True)
        low, high = _both(result.total_option_value)
        yield Fact("Total option value", low, money, high)
    scalars = {
        "forward_delta": (units.volume, scope.has(result, "_forward_delta")),
        "volume_delta": (units.volume, scope.has(result._hedges, "volumes")),
        "gamma": (f"{units.volume} per unit of price", scope.wants("greeks", result, "_gamma")),
        "vega": (f"{money} per 1% of the volatilities", scope.wants("greeks", result, "_vega")),
    }
    for name, (unit, wanted) in scalars.items():
        if wanted and (found := getattr(result, name)) is not None:
            figure = Figure(found, getattr(result, f"{name}_standard_error"))
            yield Fact(name.replace("_", " ").capitalize(), figure, unit.strip())


def _table(title: str, frame: pd.DataFrame, names: Mapping[str, str], units: Units) -> ReportTable:
    """A table of sums of money."""
    columns = {key: Column(name, units.money) for key, name in names.items()}
    return ReportTable.of(title, str(frame.index.name).capitalize(), frame, columns)


def _hourly(units: Units) -> str:
    return "MW" if units.volume == "MWh" else f"{units.volume}/h"


def _deltas(result: RiskProfile, scope: Scope, units: Units) -> Iterator[ReportTable]:
    amounts = {"volume": Column("Volume", units.volume), "power": Column("Power", _hourly(units))}
    if scope.has(result, "futures_deltas"):
        yield ReportTable.of("Futures deltas", "Product", result.futures_deltas, amounts)
    if scope.has(result._hedges, "by_name"):
        volume = result.volume_deltas.add_prefix("volume_")
        hedges = result.hedge.join([volume, result.forward_deltas.add_prefix("forward_")])
        names = {"volume_power": "Volume hedge", "forward_power": "Forward hedge"}
        if _hedge(result) != _HEDGES["forward"]:
            names["power"] = _hedge(result).removeprefix("the ").replace("hedge in", "Hedge in")
        columns = {key: Column(name, _hourly(units)) for key, name in names.items()}
        yield ReportTable.of(
            "To sell", "Product", hedges, columns | {"lots": Column("Lots", cell=count)}
        )
    if scope.has(result, "linked_deltas"):
        yield from linked_tables(result.linked_deltas)
    if scope.has(result, "fuel_hedge"):
        columns = {"expected": Column("Volume hedge"), "forward": Column("Forward hedge")}
        if _hedge(result) != _HEDGES["forward"]:
            columns["volume"] = Column("Chosen hedge")
        for price, table in result.fuel_hedge.groupby(level="price", sort=False):
            yield ReportTable.of(f"To sell of {price}", "Month", table.droplevel("price"), columns)
    if scope.has(result, "spot_deltas"):
        yield ReportTable.of("Synthetic spot deltas", "Block", result.spot_deltas, amounts)


def _controls(result: RiskProfile, scope: Scope, units: Units) -> Iterator[ReportTable | Facts]:
    if scope.wants("rebalanced", result):
        yield from rebalanced_parts(result.rebalanced, units)
    if scope.wants("caps", result) and scope.has(result.caps, "policies", "band"):
        yield from _caps(result.caps, units)
    if scope.wants("search", result):
        policies = result.search.policies
        yield from _policies("Policy search: total option values", policies, units)
        columns = {key: Column(key.capitalize()) for key in ("eagerness", "reaction", "cap")}
        yield ReportTable.of("Policies found", "Policy", policies, columns)
    if scope.wants("swing_hedge", result):
        yield from _swing_hedge(result.swing_hedge, units)


def _swing_hedge(swing: SwingHedge, units: Units) -> Iterator[ReportTable | Facts]:
    columns = {"rights": Column("Rights", cell=count), "size": Column("Size", "MW")}
    columns |= {key: Column(name, units.money) for key, name in _SIDES.items()}
    yield ReportTable.of("Selling a swing", "Hedge", swing.hedges, columns)
    distance = share(swing.distance, error=swing.distance_standard_error)
    yield Facts("Spot deltas against the full search", [Fact("More risk", distance)])


def _policies(title: str, policies: pd.DataFrame, units: Units) -> Iterator[ReportTable | Facts]:
    yield _table(title, policies, {"value": "Value"} | _SIDES, units)
    gains = [
        Fact(
            f"{str(name).capitalize()}, {side}",
            Figure(row[f"{side}_gain"], row.get(f"{side}_gain_standard_error", 0.0)),
            units.money,
            remark="EaR-efficient" if row[f"{side}_efficient"] else "not EaR-efficient",
        )
        for name, row in policies.iloc[1:].iterrows()
        for side in _SIDES
        if side in str(name) or "best" not in str(name)
    ]
    yield Facts("Risk saved less value lost", gains)


def _caps(caps: Caps, units: Units) -> Iterator[ReportTable | Facts]:
    yield from _policies("Swing caps: total option values", caps.policies, units)
    band = caps.band[caps.band["rights"] == caps.band["rights"].max()]
    ends = zip(band.columns[1:], ("Exercise from", "Up to"), strict=True)
    columns = {"rights": Column("Rights left", cell=count)}
    columns |= {key: Column(name, units.price, cell=_band_end) for key, name in ends}
    times = band.index.unique()
    shown = band[band.index.isin(times[:: len(times) // _BAND_ROWS + 1])]
    yield ReportTable.of("The exercise band", "Time", shown, columns)
    fit = Figure(caps.r1, decimals=3, instead="none: no right is ever capped")
    yield Facts("The fit of the caps", [Fact("Mean R¹", fit)])


def _band_end(price: float) -> Figure:
    return Figure(price, instead="never" if math.isnan(price) else "no limit")


def _charts(result: RiskProfile, units: Units) -> Iterator[Chart]:
    profits, hedge, tail = result.profits, _hedge(result), f"{100 * result.settings.alpha:g}%"
    samples = {"Without a hedge": profits["none"], f"After {hedge}": profits.iloc[:, -1]}
    caption = f"On {result.paths:,} paths that no hedge was fitted to."
    yield distribution("Profit", samples, units.money, caption, {"Value": result.value})
    table = result.distribution.rename(index=lambda key: "AV@R" if key == "avar" else key.title())
    bars = [Trace(name, table[side], "bars") for side, name in _SIDES.items()]
    caption = f"The {tail} quantile on each side of the profit, less its mean."
    yield Chart("Earnings-at-Risk", "Hedge", axis("Profit", units.money), bars, caption)
    bars = [
        Trace(hedge.capitalize().replace("av@r", "AV@R"), result.hedge["power"], "bars"),
        Trace("Expected volume", result.volume_deltas["power"], "bars"),
    ]
    yield Chart(
        "What to sell", "Product", axis("Power", _hourly(units)), bars, "Negative means buy."
    )
