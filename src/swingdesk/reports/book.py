"""The result of `book`."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from swingdesk.desk.book.bounds import BOUNDS
from swingdesk.desk.book.totals import Book
from swingdesk.engines.bounds import Bounds
from swingdesk.files.notes import counted
from swingdesk.reports.charts import Chart, Trace, axis
from swingdesk.reports.figures import Figure, count, exact
from swingdesk.reports.page import Column, Fact, Facts, Page, ReportTable, Scope
from swingdesk.reports.records import records
from swingdesk.reports.value import bounds_fact

_MOST_DEALS = 40  # on a terminal
_MOST_BARS, _MOST_GROUPS, _LONGEST_NAME = 15, 8, 24  # in the charts


def as_json(result: Book, scope: Scope) -> dict[str, Any]:
    bounded = "lower" in result.deals

    def nested(table: pd.DataFrame) -> list[dict[str, Any]]:
        rows = records(table)
        for row in rows:
            row["shocks"] = {name: row.pop(name) for name in result.shocks}
            if bounded:
                row["bounds"] = {name: row.pop(name) for name in BOUNDS}
        return rows

    groups = nested(result.groups)
    for group in groups:
        group["deltas"] = records(_deltas(result, group["group"]))
    return {
        "total": result.total,
        **({"bounds": result.bounds and asdict(result.bounds)} if bounded else {}),
        "groups": groups,
        "deals": nested(result.deals),
        "failed": records(result.failed),
        "notes": list(result.notes),
    }


def _deltas(result: Book, group: int) -> pd.DataFrame:
    return result.deltas[result.deltas.index.get_level_values("group") == group].droplevel("group")


def describe(result: Book, scope: Scope) -> Page:
    deals, failed, notes = result.deals, result.failed, list(result.notes)
    stored = f"{int(deals['reused'].sum()):,} from the store"
    faults = [
        Fact(_called(place, name), error.replace("\n", " "))
        for place, name, error, _ in failed.itertuples()
    ]
    if deals["standard_error"].any() or result.deltas["standard_error"].any():
        notes.append("Beside a sum, the standard error is the most that it can be.")
    return Page(
        "Book",
        None,
        [
            *_total(result),
            Fact("Deals valued", count(len(deals)), remark=stored, headline=True),
            Fact("Deals failed", count(len(failed)), headline=True),
        ],
        [
            *(part for group in result.groups.index for part in _group(result, group)),
            Facts("Failed", faults),
        ],
        notes,
        charts=lambda: _charts(result),
        data=lambda: {
            "Deals": _all_deals(result),
            "Groups": result.groups,
            "Deltas": result.deltas,
        },
        csv=lambda: _all_deals(result),
    )


def _total(result: Book) -> Iterator[Fact]:
    if result.total is None:
        yield Fact("Total", "none; see the notes", headline=True)
        return
    total = Figure(result.total, result.deals["standard_error"].sum())
    money, failed = _money(result.groups["currency"].iloc[0]), len(result.failed)
    remark = f"without {counted(failed, 'failed deal')}" if failed else ""
    yield Fact("Total", total, money, remark=remark, headline=True)
    if result.bounds is not None:
        yield bounds_fact(result.bounds, total, money)


def _all_deals(result: Book) -> pd.DataFrame:
    """With each one's currency, and with those that failed, so that none goes unnoticed."""
    groups = result.deals["group"]
    shared = {key: groups.map(result.groups[key]) for key in ("currency", "valuation_date")}
    deals = result.deals.assign(**shared)
    return pd.concat([deals.astype({"group": "Int64"}), result.failed[["name", "error"]]])


def _money(currency: object) -> str:
    return currency if isinstance(currency, str) else ""


def _called(place: object, name: object) -> str:
    return f"{name} ({place})" if isinstance(name, str) else str(place)


def _largest_first(result: Book, group: int) -> pd.DataFrame:
    """By name. Deals that share one are told apart by their place."""
    deals = result.deals[result.deals["group"] == group]
    own = deals["name"].notna() & ~deals["name"].duplicated(keep=False)
    names = [
        n if unique else _called(at, n)
        for at, n, unique in zip(deals.index, deals["name"], own, strict=True)
    ]
    return deals.set_axis(names).sort_values("value", key=abs, ascending=False, kind="stable")


def _group(result: Book, group: int) -> Iterator[ReportTable | Facts]:
    sums: Any = result.groups.loc[group]
    money, value = _money(sums["currency"]), Figure(sums["value"], sums["standard_error"])
    changes = {name: Figure(sums[name], instead="no result") for name in result.shocks}
    bounds = [Bounds(*sums[list(BOUNDS)])] if "lower" in sums else []
    yield Facts(
        f"{counted(sums['deals'], 'deal')} on {sums['market']}, {sums['valuation_date']}",
        [
            Fact("Value", value, money),
            *(bounds_fact(found, value, money, headline=False) for found in bounds),
            Fact("Intrinsic", Figure(sums["intrinsic"]), money),
            Fact("Extrinsic", replace(value, value=sums["extrinsic"]), money),
            *(Fact(f"Change at {name}", change, money) for name, change in changes.items()),
        ],
    )
    columns = {
        "delta": Column("Delta", error="standard_error"),
        "base": Column("Base"),
        "peak": Column("Peak"),
    }
    yield ReportTable.of("Their deltas, as volumes", "Month", _deltas(result, group), columns)
    columns = {
        "position": Column("Position", cell=exact),
        "value": Column("Value", money, "standard_error"),
        "lower": Column("Lower bound", money, cell=lambda end: Figure(end).rounded_out(-1)),
        "upper": Column("Upper bound", money, cell=lambda end: Figure(end).rounded_out(1)),
        **{name: Column(f"Change at {name}", money, instead="no result") for name in result.shocks},
    }
    table = ReportTable.of(
        "The deals, largest first", "Deal", _largest_first(result, group), columns
    )
    yield replace(table, most=_MOST_DEALS)


def _charts(result: Book) -> Iterator[Chart | str]:
    if len(result.groups) > _MOST_GROUPS:
        yield f"The charts show the first {_MOST_GROUPS} of {len(result.groups):,} groups."
    for sums in records(result.groups.head(_MOST_GROUPS)):
        group, money = sums["group"], _money(sums["currency"])
        where = f"On {sums['market']}, {sums['valuation_date']}."
        deals = _largest_first(result, group).head(_MOST_BARS)
        # Numbered, since names that are cut short could fall onto one bar.
        names = [f"{n}. {name[:_LONGEST_NAME]}" for n, name in enumerate(deals.index, start=1)]
        bars = [Trace("", deals["value"].set_axis(names), "bars")]
        yield Chart("The largest deals", "", axis("Value", money), bars, where)
        bars = [Trace("", _deltas(result, group)["delta"], "bars")]
        yield Chart("Deltas", "Month", "Delta (units of volume)", bars, where)
        if result.shocks:
            bars = [Trace("", result.groups[list(result.shocks)].T[group], "bars")]
            yield Chart("Shocks", "", axis("Change in value", money), bars, where)
