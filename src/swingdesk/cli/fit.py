"""`swingdesk fit`."""

from typing import Annotated

import typer

import swingdesk
from swingdesk.base.errors import InputError
from swingdesk.cli.common import DealFile, Shared, naming, with_shared


@with_shared
def fit(
    shared: Shared,
    path: DealFile,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print only the [model] table, to paste into a deal.")
    ] = False,
) -> None:
    """Fit the price model to the history, and compare the two."""
    if shared.json and toml:
        raise InputError("--json and --toml each print one thing only. Keep one.")
    deal = shared.load(path)
    with naming(path):
        result = swingdesk.fit(deal)
    shared.deliver(result, [path], text=result.toml if toml else "")
