"""`swingdesk value`."""

from importlib import import_module
from typing import Annotated

import typer

from swingdesk.cli.common import DealFile, Shared, naming, with_shared


@with_shared
def value(
    shared: Shared,
    path: DealFile,
    bounds: Annotated[
        bool, typer.Option(help="Prove the value with bounds, and give the hindsight value.")
    ] = True,
    model_range: Annotated[
        bool, typer.Option(help="Beside the bounds, revalue under other models that fit the data.")
    ] = True,
    rolling_intrinsic: Annotated[
        bool, typer.Option("--rolling-intrinsic", help="Add what re-trading futures would earn.")
    ] = False,
    thresholds: Annotated[
        bool, typer.Option("--thresholds", help="Add exercise thresholds by date and volume.")
    ] = False,
    rights: Annotated[
        bool, typer.Option("--rights", help="Add the value of the n-th right, with its bound.")
    ] = False,
    clauses: Annotated[
        bool, typer.Option("--clauses", help="Add the value of each of a swing's clauses.")
    ] = False,
    energy_curve: Annotated[
        bool, typer.Option("--energy-curve", help="Add a plant's value by limit on energy.")
    ] = False,
) -> None:
    """What is the deal worth?"""
    tables = {"thresholds": thresholds, "rights": rights, "energy_curve": energy_curve}
    tables |= {"rolling_intrinsic": rolling_intrinsic, "clauses": clauses}
    deal = shared.load(path, meanwhile=_start_engines)
    from swingdesk.desk import valuation

    with naming(path):
        result = valuation.value_before_bounds(deal) if bounds else valuation.value(deal)
    shared.deliver(result, [path], {"bounds": bounds, "model_range": model_range} | tables)


def _start_engines() -> None:
    from swingdesk.base.kernel_cache import start_runtime

    import_module("swingdesk.reports.value")
    start_runtime()
