"""`swingdesk risk`."""

from pathlib import Path
from typing import Annotated

import typer

from swingdesk.base.errors import InputError
from swingdesk.cli.common import EngineKind, Json, Seed, Settings, opened, print_json


def risk(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="DEAL...", help="The deals that are held.")
    ] = None,
    short: Annotated[
        list[Path] | None, typer.Option("--short", metavar="DEAL", help="A deal that was sold.")
    ] = None,
    json: Json = False,
    greeks: Annotated[
        bool, typer.Option(help="Give gamma and vega, which solve each deal four more times.")
    ] = True,
    caps: Annotated[
        bool, typer.Option("--caps", help="Add a swing's policy under dynamic caps.")
    ] = False,
    search: Annotated[
        bool, typer.Option("--search", help="Search for a policy with less risk for its value.")
    ] = False,
    swing_hedge: Annotated[
        bool, typer.Option("--swing-hedge", help="Hedge a plant by selling a swing.")
    ] = False,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What can be lost, and how is it hedged?"""
    held, files = len(paths or []), [*(paths or []), *(short or [])]
    if not files:
        raise InputError("there is no deal. Name one, as in `swingdesk risk deal.toml`.")
    from swingdesk.desk.risk import risk as measure
    from swingdesk.reports.risk import Extras, risk_json, show_risk

    deals = []
    for path in files:
        with opened(path, settings, engine, seed) as deal:
            deals.append(deal)
    try:
        result = measure(*deals[:held], short=deals[held:])
        extras = Extras(greeks, caps, search, swing_hedge)
        if json:
            print_json(risk_json(deals, result, extras))
        else:
            show_risk(deals, result, extras)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, files))}: {error}") from None
