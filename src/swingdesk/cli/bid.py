"""`swingdesk bid`."""

from pathlib import Path
from typing import Annotated

import typer

import swingdesk
from swingdesk.base.errors import printable
from swingdesk.cli.common import DealFile, Shared, naming, with_shared
from swingdesk.files.writing import check_writable


@with_shared
def bid(
    shared: Shared,
    path: DealFile,
    ask: Annotated[
        bool, typer.Option(help="Add the model value and the ask, which take the longest.")
    ] = True,
    rules: Annotated[
        bool, typer.Option("--rules", help="Add the decision rules and the exercise profiles.")
    ] = False,
    program: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the bid's program as .lp or .mps.")
    ] = None,
) -> None:
    """What price can be locked in by hedging?"""
    from swingdesk.desk.bid import program_format

    if program:  # before the work, not after it
        program_format(program)
    deal = shared.load(path)
    if program:
        check_writable(program, deal._inputs)
    with naming(path):
        result = swingdesk.bid(deal)
        if program:
            result.write_program(program)
    shared.deliver(result, [path], {"ask": ask, "rules": rules})
    if program and not shared.json:
        print(f"Wrote the program to {printable(str(program))}.")
