"""The tables of docs/validation/plant.md: Enge's plant on a model fitted to German prices.

    SWINGDESK_MARKET_DATA=FOLDER python scripts/plant_tables.py [results] [limits] [engines]

The folder holds two SMARD exports. Without a name, all three tables are printed.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import swingdesk

DEAL = Path(__file__).parents[1] / "benchmarks" / "german-plant.toml"
EXPORTS = ("smard_de_hourly_2023_2024.csv", "smard_de_hourly_2025_2026feb.csv")
COSTS = {"In": 65, "At": 90, "Out": 115}
ENGINES = ("auto", "enumerated", "candidates", "quadratic", "quantile")


def german_plant(folder: Path) -> swingdesk.Deal:
    """With the curve built and the model fitted once."""
    history = [{"file": str(folder / name), "column": "Deutschland/Luxemburg"} for name in EXPORTS]
    deal = swingdesk.load(DEAL, {"market.history": history})
    prices = deal.market.forward_curve(deal.delivery, deal.valuation_date).prices
    market = swingdesk.Market(curve=pd.Series(prices, deal.delivery.starts))
    return deal.replace(model=swingdesk.fit(deal).model, market=market)


def valued(deal: swingdesk.Deal, cost: float, share: float = 1.0, **engine: object):
    most = share * deal.plant.power.max * deal.delivery.hours.sum()
    plant = deal.plant.replace(variable_cost=cost, energy={"max": most})
    return swingdesk.value(deal.replace(plant=plant, engine=engine))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def thousands(amount: float) -> str:
    return f"{amount / 1e3:,.0f}"


def results(deal: swingdesk.Deal) -> None:
    names = "Value", "Intrinsic", "On flat prices", "Hindsight", "Inflexibility", "GWh"
    header("The money", *names, "Starts")
    for name, cost in COSTS.items():
        found = valued(deal, cost)
        plant = found.plant
        amounts = found.value, found.intrinsic, plant.flat_intrinsic, found.hindsight
        amounts += plant.inflexibility, found.expected_volume
        row(name, *map(thousands, amounts), f"{plant.expected_starts:.1f}")


def limits(deal: swingdesk.Deal) -> None:
    header("Energy", *(f"{name}: bounds (width)" for name in COSTS))
    for share in (0.1, 0.25, 0.5, 1.0):
        cells = []
        for cost in COSTS.values():
            found = valued(deal, cost, share)
            lower, upper = found.bounds.lower, found.bounds.upper
            width = (upper - lower) / found.value
            cells.append(f"{thousands(lower)} to {thousands(upper)} ({width:.2%})")
        row(f"{share:.0%}", *cells)


def engines(deal: swingdesk.Deal) -> None:
    shares, defaults = (1.0, 0.5, 0.1), {}
    sizes = {"paths": 400, "upper_paths": 16, "fitting_paths": 1000, "branches": 8}
    header("Engine", *(f"{share:.0%} of the energy" for share in shares))
    for engine in ENGINES:
        cells = []
        for share in shares:
            found = valued(deal, COSTS["At"], share, kind=engine, **sizes)
            earned = f"{thousands(found.value)} ± {thousands(found.standard_error)}"
            cells.append(f"{earned} ({found.value / defaults.setdefault(share, found.value):.1%})")
        row(f"`{engine}`", *cells)


if __name__ == "__main__":
    if not (folder := os.environ.get("SWINGDESK_MARKET_DATA")):
        sys.exit("Set SWINGDESK_MARKET_DATA to the folder of SMARD exports.")
    german = german_plant(Path(folder).resolve())
    for table in (results, limits, engines):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table(german)
