"""The result of `strike`, for the terminal and as JSON."""

import math
from decimal import Decimal
from typing import Any

import pandas as pd

from swingdesk.desk.deal import Deal
from swingdesk.desk.strike import Bargaining, Offer
from swingdesk.reports.records import plain, records
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title

_ABREAST = 6  # futures in one table


def strike_json(deal: Deal, offer: Offer, bargaining: Bargaining | None) -> dict[str, Any]:
    check, extra = offer.check, {}
    if bargaining is not None:
        rows = records(bargaining.strikes)
        for row, positions in zip(rows, bargaining.hedges.to_numpy().tolist(), strict=True):
            row["hedge"] = list(map(plain, positions))
        extra["bargaining"] = {"strikes": rows, "intervals": bargaining.intervals}
    return {
        "name": deal.name,
        "currency": deal.currency,
        "strike": offer.strike,
        "standard_error": plain(offer.standard_error),
        "acceptability": offer.acceptability,
        "threshold": plain(offer.threshold),
        "check": check
        and {"acceptability": check.mean, "standard_error": plain(check.standard_error)},
        "expected_profit": offer.expected_profit,
        "buyer_value": offer.buyer_value,
        "buyer_signs": offer.buyer_signs,
        "buyer_limit": offer.buyer_limit,
        "expected_volume": offer.expected_volume,
        "hedge": records(offer.hedge),
        "quantiles": offer.quantiles.to_dict(),
        "volumes": records(offer.volumes),
        **extra,
        "method": offer.method,
        "proven": offer.proven,
        "solves": offer.solves,
        "engine": offer.engine,
        "tree": records(offer.tree),
        "model": offer.model.parameters(),
        "notes": list(offer.notes),
    }


def _price(deal: Deal, strike: float) -> str:
    """With as many decimals as the tick has."""
    assert deal.seller is not None
    decimals = -int(Decimal(repr(deal.seller.tick)).normalize().as_tuple().exponent)
    return f"{strike:,.{max(decimals, 2)}f}"


def _facts(deal: Deal, offer: Offer) -> list[tuple[str, str]]:
    assert deal.seller is not None
    unit, error = f" {deal.currency}" if deal.currency else "", offer.standard_error
    doubt = f" ± {error:.2g}" if math.isfinite(error) else " (too few paths exercise for an error)"
    facts = [
        ("Strike", _price(deal, offer.strike) + (doubt if error else "")),
        ("Acceptability", f"{amount(offer.acceptability)}{unit} ({offer.measure})"),
    ]
    if (check := offer.check) is not None:
        facts.append(
            ("On fresh paths", f"{amount(check.mean)} ± {amount(check.standard_error)}{unit}")
        )
    if offer.method != "quasigradient":
        name = "Without the deal" if deal.seller.threshold is None else "Threshold"
        facts.append((name, amount(offer.threshold) + unit))
    limit = offer.buyer_limit
    reach = "at any strike" if limit is None else f"the limit is {_price(deal, limit)}"
    proof = (
        "proven best" if offer.proven else "not proven" if offer.method == "majorant" else "local"
    )
    solves = "{buyer:,} solves for the buyer, {seller:,} for the seller".format(**offer.solves)
    return [
        *facts,
        ("Expected profit", amount(offer.expected_profit) + unit),
        ("Buyer's value", amount(offer.buyer_value) + unit),
        ("Buyer signs", f"{'yes' if offer.buyer_signs else 'NO'}, {reach}"),
        ("Expected volume", amount(offer.expected_volume)),
        ("Method", f"{offer.method}, {proof}: {solves}"),
        ("Engine", offer.engine),
    ]


def show_strike(deal: Deal, offer: Offer, bargaining: Bargaining | None) -> None:
    facts = _facts(deal, offer)
    show_title(deal.name or "The seller's strike")
    show_facts(facts)
    tables = (
        (["Future", "Per period", "Volume", "Price"], offer.hedge),
        (["Quantile", "Seller's profit", "Buyer's profit"], offer.quantiles),
        (["Tree", "Distance", "Model's deviation", "Share captured"], offer.tree),
    )
    for headers, table in tables:
        if len(table):
            show_table(
                headers, ([str(name), *map(amount, row)] for name, *row in table.itertuples())
            )
    if bargaining is not None:
        _show_bargaining(deal, bargaining)
    show_notes([*offer.notes, *(["± marks one standard error."] if offer.check else [])])


def _show_bargaining(deal: Deal, bargaining: Bargaining) -> None:
    table, hedges = bargaining.strikes, bargaining.hedges
    labels = [_price(deal, strike) for strike in table.index]

    def cells(part: pd.DataFrame) -> list[list[str]]:
        return [
            [label, *(amount(cell) if math.isfinite(cell) else "no plan" for cell in row)]
            for label, row in zip(labels, part.to_numpy().tolist(), strict=True)
        ]

    verdicts = {(1, 1): "both", (1, 0): "seller", (0, 1): "buyer", (0, 0): "neither"}
    suits = map(verdicts.__getitem__, zip(table["acceptable"], table["buyer_signs"], strict=True))
    means = cells(table[["acceptability", "expected_profit", "buyer_value"]])
    show_table(
        ["Strike", "Acceptability", "Expected profit", "Buyer's value", "Suits"],
        ([*row, whom] for row, whom in zip(means, suits, strict=True)),
    )
    parts = [table[["seller 5%", "seller 50%", "seller 95%"]].rename(columns=str.capitalize)]
    parts += [hedges.iloc[:, at : at + _ABREAST] for at in range(0, hedges.shape[1], _ABREAST)]
    for part in parts:
        show_table(["Strike", *part.columns], cells(part))
    runs = (f"{_price(deal, low)} to {_price(deal, high)}" for low, high in bargaining.intervals)
    show_facts([("The seller accepts", ", ".join(runs) or "none of these")])
