"""`swingdesk strike`."""

from typing import Annotated

import typer

import swingdesk
from swingdesk.cli.common import DealFile, Shared, with_shared


@with_shared
def strike(
    shared: Shared,
    path: DealFile,
    bargaining: Annotated[
        bool, typer.Option("--bargaining", help="Add the whole bargaining range, by strike.")
    ] = False,
) -> None:
    """What strike should the seller ask?"""
    shared.answer(path, swingdesk.strike, bargaining=bargaining)
