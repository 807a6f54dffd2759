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
    thresholds: Annotated[
        bool, typer.Option("--thresholds", help="Add exercise thresholds by date and volume.")
    ] = False,
    rights: Annotated[
        bool, typer.Option("--rights", help="Add the value of the n-th right, with its bound.")
    ] = False,
    energy_curve: Annotated[
        bool, typer.Option("--energy-curve", help="Add a plant's value by limit on energy.")
    ] = False,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What is the deal worth?"""
    from swingdesk.desk.valuation import value as value_deal
    from swingdesk.reports.value import Extras, show_value, value_json

    with opened(path, settings, engine, seed) as deal:
        result, extras = value_deal(deal), Extras(bounds, thresholds, rights, energy_curve)
        if json:
            print_json(value_json(deal, result, extras))
        else:
            show_value(deal, result, extras)
