"""`swingdesk value`."""

from typing import Annotated

import typer

from swingdesk.cli.common import DealFile, EngineKind, Json, Seed, Settings, opened, print_json


def value(
    path: DealFile,
    json: Json = False,
    bounds: Annotated[
        bool, typer.Option(help="Prove the value with bounds, and give the hindsight value.")
    ] = True,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What is the deal worth?"""
    from swingdesk.desk.valuation import value as value_deal
    from swingdesk.reports.value import show_value, value_json

    with opened(path, settings, engine, seed) as deal:
        result = value_deal(deal)
        if json:
            print_json(value_json(deal, result, bounds))
        else:
            show_value(deal, result, bounds)
