"""The result of `risk`, for the terminal and as JSON."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from swingdesk.desk.deal import Deal
from swingdesk.desk.risk import RiskProfile, Sides
from swingdesk.desk.risk_control import Caps, Search, SwingHedge
from swingdesk.reports.records import label, plain, records
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title

_BAND_ROWS = 12
_HEDGES = {"forward": "the forward hedge", "avar": "the AV@R hedge", "lots": "the hedge in lots"}
_SIDES = {"buyer": "Buyer", "seller": "Seller"}
_SPREAD = {"deviation": "Deviation"} | _SIDES


@dataclass(frozen=True)
class Extras:
    """Which of the costly parts to compute."""

    greeks: bool = True
    caps: bool = False
    search: bool = False
    swing_hedge: bool = False

    def controls(self, result: RiskProfile) -> tuple[Caps | None, Search | None, SwingHedge | None]:
        """Read before anything else, since each can refuse the deal."""
        return (
            result.caps if self.caps else None,
            result.search if self.search else None,
            result.swing_hedge if self.swing_hedge else None,
        )


def _currency(deals: Sequence[Deal]) -> str | None:
    return next((deal.currency for deal in deals if deal.currency), None)


def _scalars(extras: Extras) -> list[str]:
    return ["forward_delta", "volume_delta", *(["gamma", "vega"] if extras.greeks else [])]


def risk_json(deals: Sequence[Deal], result: RiskProfile, extras: Extras) -> dict[str, Any]:
    caps, search, swing = extras.controls(result)
    controls: dict[str, Any] = {}
    if caps is not None:
        tables = {"policies": records(caps.policies), "band": records(caps.band)}
        controls["caps"] = {"r1": plain(caps.r1), **tables}
    if search is not None:
        controls["search"] = {"policies": records(search.policies)}
    if swing is not None:
        controls["swing_hedge"] = {
            "hedges": records(swing.hedges),
            "distance": swing.distance,
            "distance_standard_error": swing.distance_standard_error,
        }
    scalars = [key for name in _scalars(extras) for key in (name, f"{name}_standard_error")]
    sides = ("earnings_at_risk", "avar", "total_option_value")
    frames = ("futures_deltas", "forward_deltas", "volume_deltas", "spot_deltas", "hedge")
    at_risk = result.value_at_risk
    return {
        "name": deals[0].name if len(deals) == 1 else None,
        "currency": _currency(deals),
        "value": result.value,
        "standard_error": result.standard_error,
        **{name: getattr(result, name) for name in scalars},
        **{name: asdict(getattr(result, name)) for name in sides},
        **{name: records(getattr(result, name)) for name in (*frames, "distribution", "positions")},
        "value_at_risk": None if at_risk is None else records(at_risk),
        **controls,
        "settings": result.settings.model_dump(mode="json", exclude={"position"})
        | {"paths": result.paths},
        "model": deals[0]._fit.model.parameters(),
        "notes": list(result.notes),
    }


def _sampled(figure: float, error: float) -> str:
    """With as many decimals as the error leaves meaningful."""
    if error < 5e-5:
        return amount(round(figure, 4))
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 4)
    return f"{round(figure, decimals) + 0.0:,.{decimals}f} ± {error:,.{decimals}f}"


def _cell(row: "pd.Series[Any]", name: str) -> str:
    figure = row[name]
    if name in ("rights", "lots"):
        return f"{figure:,.0f}"
    return _sampled(figure, row.get(f"{name}_standard_error", 0.0))


def _show(title: str, table: pd.DataFrame, columns: Mapping[str, str]) -> None:
    show_title(title)
    show_table(
        [str(table.index.name).capitalize(), *columns.values()],
        ([str(key), *(_cell(row, name) for name in columns)] for key, row in table.iterrows()),
    )


def _both(sides: Sides) -> tuple[str, str]:
    return (
        _sampled(sides.buyer, sides.buyer_standard_error),
        _sampled(sides.seller, sides.seller_standard_error),
    )


def show_risk(deals: Sequence[Deal], result: RiskProfile, extras: Extras) -> None:
    caps, search, swing = extras.controls(result)
    terms, currency = result.settings, _currency(deals)
    unit, share = f" {currency}" if currency else "", f"{100 * terms.alpha:g}%"
    hedge = _HEDGES[str(result.distribution.index[-1])]
    facts = [
        ("Value", _sampled(result.value, result.standard_error) + unit),
        ("Earnings-at-Risk", "buyer {}, seller {}".format(*_both(result.earnings_at_risk)) + unit),
        ("Total option value", " to ".join(_both(result.total_option_value)) + unit),
    ]
    units = {"gamma": " MWh per unit of price", "vega": f"{unit} per 1% of the volatilities"}
    for name in _scalars(extras):
        if (figure := getattr(result, name)) is not None:
            shown = _sampled(figure, getattr(result, f"{name}_standard_error"))
            facts.append((name.replace("_", " ").capitalize(), shown + units.get(name, " MWh")))

    show_title((deals[0].name or "Risk") if len(deals) == 1 else f"{len(deals)} deals")
    show_facts(facts)
    if len(deals) > 1:
        positions = result.positions.rename(columns={"standard_error": "value_standard_error"})
        names = [f"{n} {deal.name or ''}" for n, deal in enumerate(deals, start=1)]
        columns = {"position": "Position", "value": "Value"}
        _show("Positions", positions.set_axis(pd.Index(names, name="deal")), columns)
    _show_deltas(result, hedge)
    _show(f"Profit about its mean: {share} quantiles", result.distribution, _SPREAD)
    columns = {f"avar_{side}": name for side, name in _SIDES.items()}
    _show(f"AV@R: the mean of each {share} tail", result.distribution, columns)
    if result.value_at_risk is not None:
        days = f"{terms.holding_days} day{'s' * (terms.holding_days > 1)}"
        _show(f"{share} Value-at-Risk over {days}, from deltas", result.value_at_risk, _SIDES)
    if caps is not None:
        _show_caps(caps)
    if search is not None:
        _show_policies("Policy search: total option values", search.policies)
        parameters = {"eagerness": "Eagerness", "reaction": "Reaction", "cap": "Cap"}
        _show("Policies found", search.policies, parameters)
    if swing is not None:
        _show("Selling a swing", swing.hedges, {"rights": "Rights", "size": "MW"} | _SIDES)
        distance = f"{swing.distance:.1%} ± {swing.distance_standard_error:.1%}"
        show_facts([("Spot deltas against the full search", f"{distance} more risk")])
    method = (
        f"Earnings-at-Risk is the {share} quantile on each side, after {hedge}. Hedges were "
        f"fitted on one set of paths and judged on {result.paths:,} others. A [risk] table "
        "changes these choices. ± marks one standard error."
    )
    show_notes([*result.notes, method])


def _show_deltas(result: RiskProfile, hedge: str) -> None:
    amounts = {"mwh": "MWh", "mw": "MW"}
    _show("Futures deltas", result.futures_deltas, amounts)
    volume, forward = (
        table.add_prefix(f"{name}_")
        for name, table in (("volume", result.volume_deltas), ("forward", result.forward_deltas))
    )
    columns = {"volume_mw": "Volume hedge", "forward_mw": "Forward hedge"}
    if hedge != _HEDGES["forward"]:
        columns["mw"] = hedge.removeprefix("the ").replace("hedge in", "Hedge in")
        columns |= {"lots": "Lots"} if "lots" in result.hedge else {}
    _show("MW to sell", result.hedge.join([volume, forward]), columns)
    if len(result.spot_deltas):
        _show("Synthetic spot deltas", result.spot_deltas, amounts)


def _show_policies(title: str, policies: pd.DataFrame) -> None:
    _show(title, policies, {"value": "Value"} | _SIDES)
    show_facts(
        (
            f"{str(name).capitalize()}, {side}",
            f"{'EaR-efficient' if row[f'{side}_efficient'] else 'not EaR-efficient'}: risk saved "
            f"less value lost is {_cell(row, f'{side}_gain')}",
        )
        for name, row in policies.iloc[1:].iterrows()
        for side in _SIDES
        if side in str(name) or "best" not in str(name)
    )


def _show_caps(caps: Caps) -> None:
    _show_policies("Swing caps: total option values", caps.policies)
    band = caps.band[caps.band["rights"] == caps.band["rights"].max()]
    show_table(
        ["Time", "Rights left", "Exercise from", "Up to"],
        (
            [label(time), f"{rights:,}", *("never" if math.isnan(x) else amount(x) for x in ends)]
            for time, rights, *ends in band.iloc[:: len(band) // _BAND_ROWS + 1].itertuples()
        ),
    )
    fit = "none: no right is ever capped" if math.isnan(caps.r1) else f"{caps.r1:.3f}"
    show_facts([("Mean R¹ of the caps", fit)])
