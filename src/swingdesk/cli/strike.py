"""`swingdesk strike`."""

from typing import Annotated

import typer

from swingdesk.cli.common import DealFile, EngineKind, Json, Seed, Settings, opened, print_json


def strike(
    path: DealFile,
    json: Json = False,
    bargaining: Annotated[
        bool, typer.Option("--bargaining", help="Add the whole bargaining range, by strike.")
    ] = False,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What strike should the seller ask?"""
    from swingdesk.desk.strike import strike as find_strike
    from swingdesk.reports.strike import show_strike, strike_json

    with opened(path, settings, engine, seed) as deal:
        offer = find_strike(deal)
        table = offer.bargaining() if bargaining else None
        if json:
            print_json(strike_json(deal, offer, table))
        else:
            show_strike(deal, offer, table)
