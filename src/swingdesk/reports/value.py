"""The result of `value`, for the terminal and as JSON."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from swingdesk.desk.deal import Deal
from swingdesk.desk.valuation import Valuation
from swingdesk.reports.plant import plant_json, show_plant
from swingdesk.reports.records import label, records
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title

_MOST_FIGURES = 12  # the hourly model has hundreds, which `fit` lists


@dataclass(frozen=True)
class Extras:
    """Which of the costly parts to compute."""

    bounds: bool = True
    thresholds: bool = False
    rights: bool = False
    energy_curve: bool = False


def value_json(deal: Deal, result: Valuation, extras: Extras) -> dict[str, Any]:
    tables = {
        name: records(getattr(result, name))
        for name in ("rights", "thresholds")
        if getattr(extras, name)
    }
    plant = result.plant if deal.plant or extras.energy_curve else None
    months, proof = result.months.set_axis(result.months.index.astype(str)), {}
    if extras.bounds:
        proof = {
            "bounds": asdict(result.bounds),
            "hindsight": result.hindsight,
            "hindsight_standard_error": result.hindsight_standard_error,
        }
    return {
        "name": deal.name,
        "currency": deal.currency,
        "value": result.value,
        "standard_error": result.standard_error,
        "intrinsic": result.intrinsic,
        "extrinsic": result.extrinsic,
        **proof,
        "expected_volume": result.expected_volume,
        "deltas": months["delta"].to_dict(),
        "months": records(months),
        **tables,
        **({"plant": plant_json(plant, extras.energy_curve)} if plant else {}),
        "engine": result.engine,
        "model": result.model.parameters(),
        "notes": list(result.notes),
    }


def _with_error(figure: float, error: float) -> str:
    return f"{amount(figure)} ± {amount(error)}" if error else amount(figure)


def _threshold(price: float) -> str:
    return amount(price) if math.isfinite(price) else "above range" if price > 0 else "below range"


def show_value(deal: Deal, result: Valuation, extras: Extras) -> None:
    rights = result.rights if extras.rights else None  # first, since it can refuse the deal
    plant = result.plant if deal.plant or extras.energy_curve else None
    unit = f" {deal.currency}" if deal.currency else ""
    facts = [("Value", _with_error(result.value, result.standard_error) + unit)]
    if extras.bounds:
        found = result.bounds
        span = f"{amount(found.lower)} to {amount(found.upper)}{unit}"
        facts.append((f"{100 * found.confidence:g}% bounds", span))
    facts += [
        ("Intrinsic", amount(result.intrinsic) + unit),
        ("Extrinsic", amount(result.extrinsic) + unit),
    ]
    if extras.bounds:
        facts.append(
            ("Hindsight", _with_error(result.hindsight, result.hindsight_standard_error) + unit)
        )
    facts += [("Expected volume", amount(result.expected_volume)), ("Engine", result.engine)]

    show_title(deal.name or "Valuation")
    show_facts(facts)
    stocks = list(result.months.filter(["expected_inventory"]))
    show_table(
        ["Month", "Forward", "Intrinsic volume", "Expected volume", "Delta"]
        + ["Expected inventory" for _ in stocks],
        (
            [
                str(month),
                amount(row["forward"]),
                amount(row["intrinsic_volume"]),
                _with_error(row["expected_volume"], row["volume_standard_error"]),
                _with_error(row["delta"], row["delta_standard_error"]),
                *(amount(row[name]) for name in stocks),
            ]
            for month, row in result.months.iterrows()
        ),
    )
    if plant is not None:
        show_plant(plant, unit, extras.energy_curve)
    if rights is not None:
        show_table(
            ["Rights", "Value", "Lower", "Upper", "n-th right", "At most"],
            ([str(count), *map(amount, row)] for count, *row in rights.itertuples()),
        )
    if extras.thresholds:
        show_table(
            ["Time", "Taken", "Remaining", "Starts at", "Full at"],
            (
                [label(time), amount(taken), amount(remaining), *map(_threshold, prices)]
                for time, taken, remaining, *prices in result.thresholds.itertuples()
            ),
        )
    show_facts(_model_facts(deal, result))
    sampled = extras.bounds or result.standard_error or result.months["delta_standard_error"].any()
    show_notes([*result.notes, *(["± marks one standard error."] if sampled else [])])


def _model_facts(deal: Deal, result: Valuation) -> list[tuple[str, str]]:
    named = [word for word in result.model.parameters().values() if isinstance(word, str)]
    figures, errors = list(result.model.figures().items()), deal._fit.standard_errors
    facts = [("Model", ", ".join(named))]
    for name, figure in figures[: _MOST_FIGURES if len(figures) <= _MOST_FIGURES else 2]:
        facts.append((name, f"{figure:.6g}" + (" (fitted)" if name in errors else "")))
    if len(figures) > _MOST_FIGURES:
        facts.append(("", f"and {len(figures) - 2} more, which `swingdesk fit` lists"))
    return facts
