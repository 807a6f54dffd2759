"""The result of `value`, for the terminal and as JSON."""

from dataclasses import asdict
from typing import Any

from swingdesk.desk.deal import Deal
from swingdesk.desk.valuation import Valuation
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title

_MOST_FIGURES = 12  # the hourly model has hundreds, which `fit` lists


def value_json(deal: Deal, result: Valuation, bounds: bool = True) -> dict[str, Any]:
    months = result.months.set_axis(result.months.index.astype(str))
    proof = {}
    if bounds:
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
        "months": months.reset_index().to_dict("records"),
        "engine": result.engine,
        "model": result.model.parameters(),
        "notes": list(result.notes),
    }


def _with_error(figure: float, error: float) -> str:
    return f"{amount(figure)} ± {amount(error)}" if error else amount(figure)


def show_value(deal: Deal, result: Valuation, bounds: bool = True) -> None:
    unit = f" {deal.currency}" if deal.currency else ""
    facts = [("Value", _with_error(result.value, result.standard_error) + unit)]
    if bounds:
        found = result.bounds
        span = f"{amount(found.lower)} to {amount(found.upper)}{unit}"
        facts.append((f"{100 * found.confidence:g}% bounds", span))
    facts += [
        ("Intrinsic", amount(result.intrinsic) + unit),
        ("Extrinsic", amount(result.extrinsic) + unit),
    ]
    if bounds:
        facts.append(
            ("Hindsight", _with_error(result.hindsight, result.hindsight_standard_error) + unit)
        )
    facts += [("Expected volume", amount(result.expected_volume)), ("Engine", result.engine)]

    show_title(deal.name or "Valuation")
    show_facts(facts)
    show_table(
        ["Month", "Forward", "Intrinsic volume", "Expected volume", "Delta"],
        (
            [
                str(month),
                amount(row["forward"]),
                amount(row["intrinsic_volume"]),
                _with_error(row["expected_volume"], row["volume_standard_error"]),
                _with_error(row["delta"], row["delta_standard_error"]),
            ]
            for month, row in result.months.iterrows()
        ),
    )
    show_facts(_model_facts(deal, result))
    sampled = bounds or result.standard_error or result.months["delta_standard_error"].any()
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
