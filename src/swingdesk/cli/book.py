"""`swingdesk book`."""

from pathlib import Path
from typing import Annotated

import typer

import swingdesk
from swingdesk.base.errors import InputError
from swingdesk.cli.common import Shared, with_shared


@with_shared
def book(
    shared: Shared,
    path: Annotated[
        Path,
        typer.Argument(
            metavar="FOLDER-OR-TABLE", help="Deal files, or a CSV or workbook with a row for each."
        ),
    ],
    base: Annotated[
        Path | None, typer.Option(metavar="DEAL", help="A deal file with what the deals leave out.")
    ] = None,
    bounds: Annotated[
        bool, typer.Option("--bounds", help="Also bound each deal, each group and the total.")
    ] = False,
    shock: Annotated[
        list[str] | None,
        typer.Option(metavar="CHANGE", help="Revalue at price=+5, price=-10% or volatility=+20%."),
    ] = None,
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
) -> None:
    """What are all of these deals worth?"""
    from swingdesk.desk.book.run import named_files

    if store and no_store:
        raise InputError("--store and --no-store contradict each other. Keep one.")
    table = {"sheet": sheet, "date_order": date_order, "decimal": decimal, "encoding": encoding}
    deals = {"file": path, **table}
    if any(target.exists() for target in shared.targets):
        shared.spare(named_files(deals, base, shared.overrides))
    result = swingdesk.book(
        deals,
        base,
        bounds=bounds,
        shocks=shock or (),
        overrides=shared.overrides,
        workers=workers,
        scheduler=scheduler,
        store=store or not no_store,
    )
    shared.deliver(result)
    if len(result.failed):
        raise typer.Exit(2 if (result.failed["cause"] == "input").all() else 1)
