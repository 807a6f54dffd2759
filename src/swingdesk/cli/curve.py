"""`swingdesk curve`."""

from pathlib import Path
from typing import Annotated

import typer

from swingdesk.base.errors import InputError, printable
from swingdesk.cli.common import DealFile, Json, Settings, opened, print_json


def curve(
    path: DealFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write time,price to this CSV file.")
    ] = None,
    json: Json = False,
    settings: Settings = None,
) -> None:
    """Build each period's forward price from the quotes and the history."""
    from swingdesk.desk.curve import curve as forward_curve
    from swingdesk.files.writing import write_whole
    from swingdesk.reports.curve import curve_csv, curve_json, show_curve

    if out and out.suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(f"--out {out}: the curve is written as CSV. End the name with .csv.")
    with opened(path, settings) as deal:
        result = forward_curve(deal)
    if out:
        write_whole(out, curve_csv(result), deal._inputs)
    if json:
        print_json(curve_json(deal, result))
        return
    show_curve(deal, result)
    if out:
        print(f"Wrote {len(result.prices):,} prices to {printable(str(out))}.")
