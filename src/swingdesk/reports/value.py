"""The result of `value`."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from swingdesk.base.progress import announce
from swingdesk.desk.model_range import ModelRange
from swingdesk.desk.valuation import Valuation
from swingdesk.engines.bounds import Bounds
from swingdesk.reports.agreement import clause_table, year_tables
from swingdesk.reports.assumptions import model_facts
from swingdesk.reports.battery import battery_facts
from swingdesk.reports.figures import Figure, significant
from swingdesk.reports.page import Column, Fact, Facts, Page, ReportTable, Scope, Units
from swingdesk.reports.plant import plant_json, plant_parts
from swingdesk.reports.records import records
from swingdesk.reports.rolling import rolling_chart, rolling_facts, rolling_json
from swingdesk.reports.value_charts import value_charts

OPTIONS = {
    "bounds": True,
    "model_range": True,
    "rolling_intrinsic": False,
    "thresholds": False,
    "rights": False,
    "clauses": False,
    "energy_curve": False,
}


def as_json(result: Valuation, scope: Scope) -> dict[str, Any]:
    deal, energy_curve = result._deal, scope.wants("energy_curve")
    tables = {
        name: records(getattr(result, name))
        for name in ("rights", "thresholds", "clauses")
        if scope.wants(name)
    }
    if _has_years(result, scope):
        tables["years"] = records(result.years)
    rolling = result._rolling if scope.wants("rolling_intrinsic") else None
    plant = plant_json(result.plant, energy_curve) if deal.plant or energy_curve else None
    if scope.wants("bounds"):
        _prove(result, scope)
    months, proof = result.months.set_axis(result.months.index.astype(str)), {}
    if scope.wants("bounds"):
        proof = {
            "bounds": asdict(result.bounds),
            "hindsight": result.hindsight,
            "hindsight_standard_error": result.hindsight_standard_error,
        }
    if _wants_range(result, scope):
        found = result.model_range
        proof["model_range"] = vars(found) | {"alternatives": records(found.alternatives)}
    return {
        "name": deal.name,
        "currency": deal.currency,
        "value": result.value,
        "standard_error": result.standard_error,
        "intrinsic": result.intrinsic,
        "extrinsic": result.extrinsic,
        **(rolling_json(rolling) if rolling else {}),
        **proof,
        "expected_volume": result.expected_volume,
        **({"expected_cycles": months["expected_cycles"].sum()} if deal.battery else {}),
        "deltas": months["delta"].to_dict(),
        "months": records(months),
        **({"linked_deltas": _linked_json(result)} if result._policy.process.linked else {}),
        **tables,
        **({"plant": plant} if plant else {}),
        "engine": result.engine,
        "model": result.model.reported(),
        "notes": [*result.notes, *(rolling.notes if rolling else ())],
    }


def _prove(result: Valuation, scope: Scope) -> None:
    if "bounds" not in vars(result) and result.engine != "intrinsic":
        value = Figure(result.value, result.standard_error)
        announce(
            f"The value is {value} {result._deal.currency or ''}".rstrip() + ". Its bounds follow."
        )
    if _wants_range(result, scope):
        result.model_range  # noqa: B018  (other processes are still at work on the bounds)
    result._overlap()


def _has_years(result: Valuation, scope: Scope) -> bool:
    swing = result._deal.swing
    return bool(swing and swing.take_or_pay) and scope.has(result, "years")


def _linked_json(result: Valuation) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {}
    for price, month, delta, _ in result.linked_deltas.reset_index().itertuples(index=False):
        found.setdefault(price, {})[str(month)] = delta
    return found


def describe(result: Valuation, scope: Scope) -> Page:
    deal, units = result._deal, Units.of(result._deal)
    extras: list[ReportTable | Facts] = []
    # These first, since they can refuse the deal.
    if scope.wants("rights", result):
        extras.append(_rights(result.rights, units))
    if scope.wants("clauses", result):
        extras.append(clause_table(result.clauses, units))
    rolling = [result._rolling] if scope.wants("rolling_intrinsic", result, "_rolling") else []
    extras += [rolling_facts(found, units) for found in rolling]
    if deal.plant or scope.wants("energy_curve"):
        extras[:0] = plant_parts(result.plant, scope, units)
    if scope.wants("bounds"):
        _prove(result, scope)
    answer = list(_answer(result, scope, units))
    if scope.wants("thresholds", result):
        extras.append(_thresholds(result.thresholds, units))
    months = [_months(result.months, units)] if scope.has(result, "_expectations") else []
    if months:
        months += linked_tables(result.linked_deltas)
    if _has_years(result, scope):
        months[:0] = year_tables(result.years, units)
    notes = (*result.notes, *(note for found in rolling for note in found.notes))
    if _wants_range(result, scope):
        extras.insert(0, _alternatives(result.model_range.alternatives, units))
        notes = (result.model_range.covers, *notes)
    return Page(
        "Valuation",
        deal.name,
        answer,
        [*months, *extras],
        notes,
        result._given,
        charts=lambda: [*value_charts(result, units), *(rolling_chart(r, units) for r in rolling)],
        data=lambda: {"Schedule": result.schedule},
        csv=lambda: result.schedule,
        model=model_facts(deal),
    )


def bounds_fact(found: Bounds, value: Figure, money: str, *, headline: bool = True) -> Fact:
    """With the decimals of `value`."""
    lower, upper = (
        Figure(end, decimals=value.places).rounded_out(way)
        for end, way in ((found.lower, -1), (found.upper, 1))
    )
    if found.lower == found.upper:  # exact, so there is no interval to keep
        lower = upper = Figure(found.lower)
    name = f"{100 * found.confidence:g}% bounds"
    return Fact(name, lower, money, upper, "numerical error only", headline=headline)


def _answer(result: Valuation, scope: Scope, units: Units) -> Iterator[Fact]:
    money, value = units.money, Figure(result.value, result.standard_error)
    yield Fact("Value", value, money, headline=True)
    if scope.wants("bounds", result):
        yield bounds_fact(result.bounds, value, money)
    if _wants_range(result, scope):
        yield _model_range(result.model_range, result.value, money)
    if scope.has(result, "_best_on_curve"):
        yield Fact("Intrinsic", Figure(result.intrinsic), money)
        if scope.wants("rolling_intrinsic", result, "_rolling"):
            rolled = Figure(result.rolling_intrinsic, result.rolling_intrinsic_standard_error)
            yield Fact("Rolling intrinsic", rolled, money)
        yield Fact("Extrinsic", replace(value, value=result.extrinsic), money)
    if scope.wants("bounds", result, "_hindsight"):
        yield Fact("Hindsight", Figure(result.hindsight, result.hindsight_standard_error), money)
    if scope.has(result, "_expectations") and result._deal.battery:
        yield from battery_facts(result._deal, result.value, result.schedule, units)
    elif scope.has(result, "_expectations"):
        # The months' errors bound that of their sum, and so the decimals that it deserves.
        volume = Figure(result.expected_volume, result.months["volume_standard_error"].sum())
        name = "Expected net sale" if result._deal.storage else "Expected volume"
        yield Fact(name, Figure(volume.value, decimals=volume.places), units.volume)
    yield Fact("Engine", result.engine)


def _wants_range(result: Valuation, scope: Scope) -> bool:
    """It goes with the bounds: whoever leaves those out wants only the quick figures."""
    return scope.wants("model_range", result) and (scope.idle or scope.wants("bounds"))


def _model_range(found: ModelRange, value: float, money: str) -> Fact:
    if found.alternatives.empty:
        return Fact("Model range", "not estimated", remark="see the notes", headline=True)
    decimals = min(significant(found.upper - found.lower, 2).places, Figure(value).places)
    lower, upper = (Figure(end, decimals=decimals) for end in (found.lower, found.upper))
    remark = ""
    if found.lower > 0:
        remark = f"{found.lower / value - 1:+.1%} to {found.upper / value - 1:+.1%}"
    return Fact("Model range", lower, money, upper, remark, headline=True)


def _alternatives(alternatives: pd.DataFrame, units: Units) -> ReportTable:
    columns = {
        "value": Column("Value", units.money),
        "change": Column("Change", units.money, "standard_error"),
    }
    return ReportTable.of("The value under other models", "Model", alternatives, columns)


def _months(months: pd.DataFrame, units: Units) -> ReportTable:
    columns = {
        "forward": Column("Forward", units.price),
        "intrinsic_volume": Column("Intrinsic volume", units.volume),
        "expected_volume": Column("Expected volume", units.volume, "volume_standard_error"),
        "delta": Column("Delta", units.volume),
        "expected_inventory": Column("Expected inventory", units.volume),
    }
    if "expected_cycles" in months:  # a battery's net volumes are only its losses
        columns = {key: columns[key] for key in ("forward", "delta")}
        for kind in ("intrinsic", "expected"):
            columns[f"{kind}_cycles"] = Column(kind.capitalize(), "cycles")
    return ReportTable.of("Volumes and deltas", "Month", months, columns)


def linked_tables(deltas: pd.DataFrame) -> Iterator[ReportTable]:
    for price, table in deltas.groupby(level="price", sort=False):
        unit = "tonnes" if str(price) == "carbon" else "in its own units"
        columns = {"delta": Column("Delta", unit, "standard_error")}
        yield ReportTable.of(f"Deltas to {price}", "Month", table.droplevel("price"), columns)


def _rights(rights: pd.DataFrame, units: Units) -> ReportTable:
    names = ("Value", "Lower", "Upper", "n-th right", "At most")
    columns = {
        key: Column(name, units.money)
        for key, name in zip(list(rights.columns), names, strict=True)
    }
    return ReportTable.of("Value by number of rights", "Rights", rights, columns)


def _thresholds(thresholds: pd.DataFrame, units: Units) -> ReportTable:
    def price(level: float) -> Figure:
        beyond = "above range" if level > 0 else "below range"
        return Figure(level, instead=beyond if math.isinf(level) else "")

    columns = {
        "taken": Column("Taken", units.volume),
        "remaining": Column("Remaining", units.volume),
        "start": Column("Starts at", units.price, cell=price),
        "full": Column("Full at", units.price, cell=price),
    }
    return ReportTable.of("Exercise thresholds", "Time", thresholds, columns)
