"""`swingdesk book`."""

from pathlib import Path
from typing import Annotated

import typer

from swingdesk.base.errors import InputError
from swingdesk.cli.common import EngineKind, Json, Seed, Settings, _setting, print_json


def book(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER-OR-TABLE", help="Deal files, or a CSV or workbook with a row for each."
        ),
    ],
    base: Annotated[
        Path | None, typer.Option(metavar="DEAL", help="A deal file with what the deals leave out.")
    ] = None,
    shock: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANGE", help="Revalue at price=+5, price=-10% or volatility=+20%."),
    ] = None,
    json: Json = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep finished results here.")
    ] = None,
    no_store: Annotated[
        bool, typer.Option("--no-store", help="Value every deal again, and keep nothing.")
    ] = False,
    sheet: Annotated[str | None, typer.Option(help="The one sheet to read.")] = None,
    date_order: Annotated[str | None, typer.Option(help="Of the table: dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The table's decimal mark.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The table's code page.")] = None,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What are all of these deals worth?"""
    from swingdesk.desk.book.run import book as value_book
    from swingdesk.reports.book import book_json, show_book

    if store and no_store:
        raise InputError("--store and --no-store contradict each other. Keep one.")
    table = {"sheet": sheet, "date_order": date_order, "decimal": decimal, "encoding": encoding}
    shorthands = {"engine.kind": engine, "engine.seed": seed}
    result = value_book(
        {"file": path, **table},
        base,
        shocks=shock or (),
        overrides=dict(map(_setting, settings or []))
        | {key: given for key, given in shorthands.items() if given is not None},
        workers=workers,
        scheduler=scheduler,
        store=store or not no_store,
    )
    if json:
        print_json(book_json(result))
    else:
        show_book(result)
    if len(result.failed):
        raise typer.Exit(2 if (result.failed["cause"] == "input").all() else 1)
