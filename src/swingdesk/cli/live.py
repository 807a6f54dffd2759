"""`swingdesk nominate` and `swingdesk backtest`, which take real prices."""

from typing import Annotated, Any

import typer

from swingdesk.base.errors import InputError
from swingdesk.cli.common import (
    DealFile,
    EngineKind,
    Json,
    Seed,
    Settings,
    opened,
    print_json,
    toml_value,
)

Prices = Annotated[
    str | None,
    typer.Option(
        "--prices",
        metavar="FILE",
        help="""Real prices: a file, one number, or '{ file = "x.csv", sheet = 2 }'.""",
    ),
]
Column = Annotated[str | None, typer.Option(metavar="NAME", help="Their column in the file.")]


def _prices(given: str | None, column: str | None) -> Any:
    entry = None if given is None else toml_value(given)
    if not isinstance(entry, int | float | dict | None):
        entry = {"file": given}
    if column is None:
        return entry
    if not isinstance(entry, dict):
        raise InputError("--column needs a file. Give it with --prices.")
    return entry | {"column": column}


def nominate(
    path: DealFile,
    prices: Prices = None,
    column: Column = None,
    json: Json = False,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What should be taken next, and at which prices would that change?"""
    from swingdesk.desk import live as desk
    from swingdesk.reports.live import nomination_json, show_nomination

    with opened(path, settings, engine, seed) as deal:
        result = desk.nominate(deal, _prices(prices, column))
        if json:
            print_json(nomination_json(result))
        else:
            show_nomination(result)


def backtest(
    path: DealFile,
    prices: Prices = None,
    column: Column = None,
    json: Json = False,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What would the policy have earned on real prices?"""
    from swingdesk.desk import live as desk
    from swingdesk.reports.live import backtest_json, show_backtest

    with opened(path, settings, engine, seed) as deal:
        result = desk.backtest(deal, _prices(prices, column))
        if json:
            print_json(backtest_json(result))
        else:
            show_backtest(result)
