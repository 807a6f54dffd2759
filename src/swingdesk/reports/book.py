"""The result of `book`, for the terminal and as JSON."""

import math
from typing import Any

import pandas as pd
from rich.console import Console
from rich.text import Text

from swingdesk.base.errors import number, printable
from swingdesk.desk.book.totals import Book
from swingdesk.files.notes import counted
from swingdesk.reports.records import records
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title
from swingdesk.reports.value import _with_error

_MOST_DEALS, _MOST_NOTES = 40, 15  # on a terminal


def book_json(result: Book) -> dict[str, Any]:
    def with_shocks(table: pd.DataFrame) -> list[dict[str, Any]]:
        rows = records(table)
        for row in rows:
            row["shocks"] = {name: row.pop(name) for name in result.shocks}
        return rows

    groups = with_shocks(result.groups)
    for group in groups:
        group["deltas"] = records(_deltas(result, group["group"]))
    return {
        "total": result.total,
        "groups": groups,
        "deals": with_shocks(result.deals),
        "failed": records(result.failed),
        "notes": list(result.notes),
    }


def _deltas(result: Book, group: int) -> pd.DataFrame:
    return result.deltas[result.deltas.index.get_level_values("group") == group].droplevel("group")


def _unit(currency: object) -> str:
    return f" {currency}" if isinstance(currency, str) else ""


def _change(figure: float) -> str:
    return "no result" if math.isnan(figure) else amount(figure)


def _called(place: object, name: object) -> str:
    return f"{name} ({place})" if isinstance(name, str) else str(place)


def show_book(result: Book) -> None:
    deals, failed = result.deals, result.failed
    total = "none; see the notes"
    if result.total is not None:
        total = _with_error(result.total, deals["standard_error"].sum())
        total += _unit(result.groups["currency"].iloc[0])
        total += f", without {counted(len(failed), 'failed deal')}" if len(failed) else ""
    valued = f"{len(deals):,} valued ({int(deals['reused'].sum()):,} from the store)"
    show_title("Book")
    show_facts([("Total", total), ("Deals", f"{valued}, {len(failed):,} failed")])
    for group in records(result.groups):
        _show_group(result, group)
    if len(failed):
        show_title("Failed")
        for place, name, error, _ in failed.itertuples():
            Console().print(Text(printable(f"{_called(place, name)}: {error}")), soft_wrap=True)
        Console().print()
    notes = list(result.notes[:_MOST_NOTES])
    if len(result.notes) > _MOST_NOTES:
        notes.append(f"--json has {counted(len(result.notes) - _MOST_NOTES, 'more note')}.")
    if deals["standard_error"].any() or result.deltas["standard_error"].any():
        notes.append("± marks one standard error; beside a sum, the most that it can be.")
    show_notes(notes)


def _show_group(result: Book, group: dict[str, Any]) -> None:
    unit, sums = _unit(group["currency"]), result.groups.loc[group["group"]]
    show_title(f"{counted(group['deals'], 'deal')} on {group['market']}, {group['valuation_date']}")
    show_facts(
        [
            ("Value", _with_error(group["value"], group["standard_error"]) + unit),
            ("Intrinsic", amount(group["intrinsic"]) + unit),
            ("Extrinsic", amount(group["extrinsic"]) + unit),
            *((f"Change at {name}", _change(sums[name])) for name in result.shocks),
        ]
    )
    show_table(
        ["Month", "Delta", "Base", "Peak"],
        (
            [str(month), _with_error(delta, error), amount(base), amount(peak)]
            for month, delta, error, base, peak in _deltas(result, group["group"]).itertuples()
        ),
    )
    deals, heading = result.deals[result.deals["group"] == group["group"]], "Deal"
    if len(deals) > _MOST_DEALS:
        deals = deals.loc[deals["value"].abs().nlargest(_MOST_DEALS).index]
        heading = f"The {_MOST_DEALS} largest; --json has all"
    show_table(
        [heading, "Position", "Value", *result.shocks],
        (
            [
                row["name"] if isinstance(row["name"], str) else str(place),
                number(row["position"]),
                _with_error(row["value"], row["standard_error"]),
                *(_change(row[name]) for name in result.shocks),
            ]
            for place, row in deals.iterrows()
        ),
    )
