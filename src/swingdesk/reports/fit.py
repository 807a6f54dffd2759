"""A fitted model, for the terminal and as JSON."""

import math
from typing import Any

import pandas as pd

from swingdesk.base.errors import printable
from swingdesk.desk.deal import Deal
from swingdesk.desk.fit import FittedModel
from swingdesk.reports.terminal import show_notes, show_table, show_title

COMPONENTS_SHOWN = (1, 2, 3, 4, 6, 8, 12)


def fit_json(result: FittedModel) -> dict[str, Any]:
    return {
        "model": result.model.parameters(),
        "parameters": _records(result.parameters),
        "implied_volatilities": _records(result.implied_volatilities),
        "comparison": _records(result.comparison),
        "explained_variance": _records(result.explained_variance),
        "notes": list(result.notes),
        "toml": result.toml,
    }


def _records(table: pd.DataFrame) -> list[Any]:
    rows = table.reset_index().astype(object)
    return rows.where(rows.notna(), None).to_dict("records")


def show_toml(result: FittedModel) -> None:
    print(printable(result.toml), end="")  # not through rich, which would wrap the lines


def show_fit(deal: Deal, result: FittedModel) -> None:
    described = result.model.parameters()
    traits = [described[key] for key in ("kind", "variant", "distribution") if key in described]
    show_title(f"{deal.name + ': ' if deal.name else ''}{', '.join(traits)}")
    _show_parameters(result.parameters)
    if not (shares := result.explained_variance).empty:
        show_table(
            ["Variance in components", *(f"1-{n}" if n > 1 else "1" for n in COMPONENTS_SHOWN)],
            (
                [str(name), *(_percent(shares[name][n]) for n in COMPONENTS_SHOWN)]
                for name in shares
            ),
        )
    if not (implied := result.implied_volatilities).empty:
        show_table(
            ["Option expiring at delivery", "Forward", "Black volatility", "Normal volatility"],
            (
                [str(name), _figure(forward), _percent(black), _figure(normal)]
                for name, forward, black, normal in implied.itertuples()
            ),
        )
    notes = list(result.notes)
    if not (comparison := result.comparison).empty:
        show_table(
            ["", "History", "Simulated", "90% of paths"],
            (
                [str(name), _figure(past), _figure(median), f"{_figure(low)} to {_figure(high)}"]
                for name, past, median, low, high in comparison.itertuples()
            ),
        )
        notes.append("Paths run over the delivery. Spreads and tails are around monthly means.")
    show_notes(notes)
    if described["kind"] == "hourly":  # some fifty long rows
        print("\nRun again with --toml for the [model] table to paste into a deal.")
    else:
        print("\nTo keep this model, paste into the deal:\n")
        show_toml(result)


def _show_parameters(table: pd.DataFrame) -> None:
    by_hour = [str(name).endswith("]") and "correlation" not in str(name) for name in table.index]
    single, hourly = table[[not flag for flag in by_hour]], table[by_hour]
    if not single.empty:
        show_table(
            ["Parameter, per year", "Value", "Standard error", "Half-life, days"],
            (
                [str(name), _figure(value, 5), _figure(error, 2) or "not fitted", _figure(life, 3)]
                for name, value, error, life in single.itertuples()
            ),
        )
    columns: dict[str, list[str]] = {}
    for name, value, error, life in hourly.itertuples():
        header = str(name).partition("[")[0].replace("_", " ").capitalize()
        spread = "" if math.isnan(error) else f" ± {_figure(error, 2)}"
        columns.setdefault(header, []).append(_figure(value) + spread)
        if header == "Mean reversion":
            columns.setdefault("Half-life, days", []).append(_figure(life, 3))
    if columns:
        rows = enumerate(zip(*columns.values(), strict=True))
        show_table(["Hour", *columns], ([f"{hour:02}:00", *row] for hour, row in rows))


def _figure(value: float, digits: int = 4) -> str:
    """To so many significant digits, without an exponent; blank where there is none."""
    if math.isnan(value):
        return ""
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{min(max(decimals, 0), 8)}f}"


def _percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.1%}"
