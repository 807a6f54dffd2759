"""The result of `bid`, for the terminal and as JSON."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import pandas as pd

from swingdesk.desk.bid import Quote
from swingdesk.desk.deal import Deal
from swingdesk.pricing.robust.violation import Violation
from swingdesk.reports.records import label, records
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title


def bid_json(deal: Deal, result: Quote, *, ask: bool, rules: bool) -> dict[str, Any]:
    found = {
        "name": deal.name,
        "currency": deal.currency,
        "bid": result.bid,
        "violation_probability": result.violation_probability,
        "violation": asdict(result.violation),
        "samples": result.samples,
        "variables": result.variables,
        "hedge": records(result.hedge),
    }
    if ask:
        found |= {
            "value": result.value,
            "ask": result.ask,
            "covers": result.covers,
            "ask_violation": asdict(result.ask_violation),
            "ask_hedge": records(result.ask_hedge),
        }
    if rules:
        names = ["rules", *(["ask_rules"] if ask else []), "drivers", "profiles"]
        found |= {name: records(getattr(result, name)) for name in names}
    return found | {"notes": list(result.notes)}


def show_bid(deal: Deal, result: Quote, *, ask: bool, rules: bool) -> None:
    unit = f" {deal.currency}" if deal.currency else ""
    prices, sides = {"Bid": result.bid}, {"Buyer": (result.violation, result.hedge)}
    if ask:
        prices |= {"Model value": result.value, "Ask": result.ask}
        sides["Seller"] = result.ask_violation, result.ask_hedge
    show_title(deal.name or "Hedged bid and ask")
    show_facts(
        [
            *((name, amount(price) + unit) for name, price in prices.items()),
            ("Scenarios", f"{result.samples:,}, for {result.variables:,} variables"),
        ]
    )
    if result.violation.confidence < 1:
        _show_violations({side: violation for side, (violation, _) in sides.items()})
    if len(result.hedge):
        positions = [hedge["position"] for _, hedge in sides.values()]
        table = pd.concat([result.hedge["price"], *positions], axis=1)
        show_table(
            ["Opening hedge", "Price", *sides],
            ([name, *map(amount, row)] for name, *row in table.itertuples()),
        )
    if rules:
        _show_rules(result, ask)
    show_notes([*([result.covers] if ask else []), *result.notes])


def _show_violations(sides: dict[str, Violation]) -> None:
    sure = f"{100 * next(iter(sides.values())).confidence:g}%"
    rows: dict[str, Callable[[Violation], str]] = {
        "Violation probability": lambda v: f"{v.probability:.2%}",
        f"  {sure} interval": lambda v: f"{v.lower:.2%} to {v.upper:.2%}",
        f"  {sure} Campi–Garatti bound": lambda v: f"{v.bound:.2%}",
        "Volumes beyond a limit": lambda v: f"{v.breach_probability:.2%}",
        "Shortfalls": lambda v: f"{v.shortfall_probability:.2%}",
        "  mean": lambda v: amount(v.mean_shortfall),
        "  worst": lambda v: amount(v.worst_shortfall),
    }
    show_table(
        ["In fresh scenarios", *sides],
        ([name, *map(cell, sides.values())] for name, cell in rows.items()),
    )


def _formula(coefficients: "pd.Series[float]") -> str:
    terms = [
        f"{factor:+.4g}" + ("" if name == "constant" else f" {name}")
        for name, factor in coefficients.items()
        if abs(factor) > 1e-9
    ]
    return " ".join(terms) or "0"


def _show_rules(result: Quote, ask: bool) -> None:
    profiles, drivers = result.profiles.groupby("stage").sum(), result.drivers
    show_table(
        ["Volume by profile", *(f"Stage {stage}" for stage in profiles.index)],
        ([str(name), *map(amount, volumes)] for name, volumes in profiles.items()),
    )
    show_facts(
        (
            f"p{number}",
            f"on {label(row['date'])}, the mean forward price of {label(row['first'])} to "
            f"{label(row['last'])}, less {row['mean']:.6g}",
        )
        for number, row in drivers.iterrows()
    )
    loadings = drivers.filter(regex=r"^u\d").rename(index="p{}".format)
    show_facts((str(name), f"tanh(({_formula(own)}) / 2)") for name, own in loadings.items())
    tables = {"Buyer": result.rules} | ({"Seller": result.ask_rules} if ask else {})
    for side, table in tables.items():
        show_title(f"{side}'s rules")
        show_facts(
            (f"{label(date)} {name}", _formula(row))
            for (_, date, name), (_, row) in zip(table.index, table.iterrows(), strict=True)
        )
