"""`swingdesk fit`."""

from typing import Annotated

import typer

from swingdesk.base.errors import InputError
from swingdesk.cli.common import DealFile, Json, Seed, Settings, opened, print_json


def fit(
    path: DealFile,
    json: Json = False,
    toml: Annotated[
        bool, typer.Option("--toml", help="Print only the [model] table, to paste into a deal.")
    ] = False,
    settings: Settings = None,
    seed: Seed = None,
) -> None:
    """Fit the price model to the history, and compare the two."""
    from swingdesk.desk.fit import fit as fit_model
    from swingdesk.reports.fit import fit_json, show_fit, show_toml

    if json and toml:
        raise InputError("--json and --toml each print one thing only. Keep one.")
    with opened(path, settings, seed=seed) as deal:
        result = fit_model(deal)
        if json:
            print_json(fit_json(result))
        elif toml:
            show_toml(result)
        else:
            show_fit(deal, result)
