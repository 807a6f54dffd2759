"""A plant's own results, for the terminal and as JSON."""

from itertools import groupby
from typing import Any

import pandas as pd

from swingdesk.desk.plant import PlantResults
from swingdesk.reports.records import label, records
from swingdesk.reports.terminal import amount, show_facts, show_table

_FIGURES = (
    "flat_intrinsic",
    "swing_value",
    "inflexibility",
    "inflexibility_standard_error",
    "expected_starts",
    "starts_standard_error",
)


def plant_json(plant: PlantResults, energy_curve: bool) -> dict[str, Any]:
    tables = ("next_day", "energy_curve") if energy_curve else ("next_day",)
    figures = {name: getattr(plant, name) for name in _FIGURES}
    return figures | {name: records(getattr(plant, name)) for name in tables}


def _sampled(figure: float, error: float) -> str:
    return "" if pd.isna(figure) else amount(figure) + (f" ± {amount(error)}" if error else "")


def show_plant(plant: PlantResults, unit: str, energy_curve: bool) -> None:
    cost = _sampled(plant.inflexibility, plant.inflexibility_standard_error)
    show_facts(
        [
            ("Intrinsic on flat base and peak", amount(plant.flat_intrinsic) + unit),
            ("Value as a free swing", amount(plant.swing_value) + unit),
            ("Cost of inflexibility", cost + unit),
            ("Expected starts", _sampled(plant.expected_starts, plant.starts_standard_error)),
        ]
    )
    rows = []
    for power, group in groupby(plant.next_day.itertuples(), lambda period: period[2]):
        times, prices, _, volumes = zip(*group, strict=True)
        figures = sum(prices) / len(prices), power, sum(volumes)
        rows.append([label(times[0]), *map(amount, figures)])
    show_table(["First day, on the curve, from", "Mean price", "MW", "MWh"], rows)
    if energy_curve:
        show_table(
            ["Energy limit", "Value", "Worth of one more MWh"],
            (
                [amount(limit), _sampled(*figures[:2]), _sampled(*figures[2:])]
                for limit, *figures in plant.energy_curve.itertuples()
            ),
        )
