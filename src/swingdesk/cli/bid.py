"""`swingdesk bid`."""

from pathlib import Path
from typing import Annotated

import typer

from swingdesk.base.errors import printable
from swingdesk.cli.common import DealFile, EngineKind, Json, Seed, Settings, opened, print_json


def bid(
    path: DealFile,
    json: Json = False,
    ask: Annotated[
        bool, typer.Option(help="Add the model value and the ask, which take the longest.")
    ] = True,
    rules: Annotated[
        bool, typer.Option("--rules", help="Add the decision rules and the exercise profiles.")
    ] = False,
    program: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the bid's program as .lp or .mps.")
    ] = None,
    settings: Settings = None,
    engine: EngineKind = None,
    seed: Seed = None,
) -> None:
    """What price can be locked in by hedging?"""
    from swingdesk.desk.bid import bid as bid_for
    from swingdesk.desk.bid import program_format
    from swingdesk.reports.bid import bid_json, show_bid

    if program:
        program_format(program)  # before the work, not after it
    with opened(path, settings, engine, seed) as deal:
        result = bid_for(deal)
        if program:
            result.write_program(program)
        if json:
            print_json(bid_json(deal, result, ask=ask, rules=rules))
            return
        show_bid(deal, result, ask=ask, rules=rules)
    if program:
        print(f"Wrote the program to {printable(str(program))}.")
