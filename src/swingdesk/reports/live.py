"""The results of `nominate` and `backtest`, for the terminal and as JSON."""

import math
from typing import Any

from swingdesk.desk.live import Backtest, Nomination
from swingdesk.reports.records import label, plain, records
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title


def nomination_json(result: Nomination) -> dict[str, Any]:
    table = result.schedule
    return {
        "name": result._deal.name,
        "times": [label(time) for time in table.index],
        **{f"{name}s": [plain(cell) for cell in table[name].tolist()] for name in table},
        "engine": result.engine,
        "notes": list(result.notes),
    }


def show_nomination(result: Nomination) -> None:
    show_title(result._deal.name or "Nomination")
    show_facts([("Volume", amount(result.volumes.sum())), ("Engine", result.engine)])
    show_table(
        ["Time", "Price", "Volume", "Starts at", "Full at"],
        (
            [label(time), *("no choice" if math.isnan(cell) else amount(cell) for cell in row)]
            for time, *row in result.schedule.itertuples()
        ),
    )
    show_notes(result.notes)


def backtest_json(result: Backtest) -> dict[str, Any]:
    return {
        "name": result._deal.name,
        "currency": result._deal.currency,
        "realised": result.realised,
        "static": result.static,
        "hindsight": result.hindsight,
        "months": records(result.months),
        "engine": result.engine,
        "notes": list(result.notes),
    }


def show_backtest(result: Backtest) -> None:
    unit = f" {result._deal.currency}" if result._deal.currency else ""
    show_title(result._deal.name or "Backtest")
    show_facts([
        ("Realised by the policy", amount(result.realised) + unit),
        ("The intrinsic schedule", amount(result.static) + unit),
        ("With hindsight", amount(result.hindsight) + unit),
        ("Engine", result.engine),
    ])  # fmt: skip
    show_table(
        ["Month", "Forward", "Real price", "Volume", "Static volume", "Hindsight volume"],
        ([str(month), *map(amount, row)] for month, *row in result.months.itertuples()),
    )
    show_notes(result.notes)
