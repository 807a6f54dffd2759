"""The forward curve on the terminal, as JSON and as a `time,price` table."""

import math
from typing import Any

import pandas as pd

from swingdesk.desk.curve import ForwardCurve
from swingdesk.desk.deal import Deal
from swingdesk.reports.terminal import show_facts, show_notes, show_table, show_title


def show_curve(deal: Deal, curve: ForwardCurve) -> None:
    delivery, mean = deal.delivery, _mean(deal, curve)
    decimals = 2 if curve.prices.abs().max() >= 10 else 4

    def price(value: float) -> str:
        return "" if math.isnan(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}"

    show_title(f"Forward curve: {deal.name}" if deal.name else "Forward curve")
    show_facts(
        [
            ("Valuation date", str(deal.valuation_date)),
            ("Delivery", f"{delivery.start} to {delivery.end}, {delivery.timezone}"),
            ("Periods", f"{delivery.periods:,} ({delivery.period})"),
            ("Mean price", f"{price(mean)} {deal.currency or ''}".strip()),
        ]
    )
    show_table(
        ["Month", *(column.capitalize() for column in curve.months.columns)],
        ([str(month), *map(price, row)] for month, row in curve.months.iterrows()),
    )
    if len(curve.quotes):
        rows = (
            [
                f"{row['product']} {row['profile']}",
                f"{row['hours']:,.0f}",
                *(f"{round(row[key], 4) + 0.0:,.4f}" for key in ("quote", "curve", "residual")),
            ]
            for row in curve.quotes.to_dict("records")
        )
        show_table(["Product", "Hours", "Quote", "Curve", "Residual"], rows)
    show_notes(curve.notes)


def curve_json(deal: Deal, curve: ForwardCurve) -> dict[str, Any]:
    months = curve.months.reset_index().astype(object)
    return {
        "periods": len(curve.prices),
        "mean": _mean(deal, curve),
        "min": float(curve.prices.min()),
        "max": float(curve.prices.max()),
        "months": months.where(months.notna(), None).to_dict("records"),
        "quotes": curve.quotes.astype({"start": str, "end": str}).to_dict("records"),
        "notes": list(curve.notes),
        "time": _stamps(curve),
        "price": curve.prices.tolist(),
    }


def curve_csv(curve: ForwardCurve) -> bytes:
    """With UTC offsets and every digit, so that it reads back as the same curve."""
    rows = zip(_stamps(curve), curve.prices.tolist(), strict=True)
    return ("time,price\n" + "".join(f"{time},{price!r}\n" for time, price in rows)).encode()


def _stamps(curve: ForwardCurve) -> list[str]:
    times = pd.DatetimeIndex(curve.prices.index)
    if times.tz is None:
        return [day.isoformat() for day in times.date]
    return [time.isoformat(timespec="minutes") for time in times.to_pydatetime()]


def _mean(deal: Deal, curve: ForwardCurve) -> float:
    hours = deal.delivery.hours
    return float(hours @ curve.prices.to_numpy() / hours.sum())
