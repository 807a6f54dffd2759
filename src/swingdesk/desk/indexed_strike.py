"""An indexed strike laid onto a deal's market: what is expected of it, and how it moves."""

from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.errors import InputError, number
from swingdesk.contracts.swing.fixings import Fixings, fixings
from swingdesk.contracts.swing.indexation import Component, Index
from swingdesk.delivery.alignment import TimeSeries, by_period
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.desk.deal import Deal
from swingdesk.desk.month_forwards import month_forwards, next_month_prices, whole_months
from swingdesk.engines.sampling import generator
from swingdesk.models.gaussian import MAX_LOG_DEVIATION, accumulated
from swingdesk.models.indexed.expected import collar_on, on_tree
from swingdesk.models.indexed.process import IndexedProcess
from swingdesk.models.indexed.sources import MonthForward, OutsidePrice, Source
from swingdesk.models.joint.model import Joint
from swingdesk.models.links import Link
from swingdesk.models.process import Process
from swingdesk.models.spread_process import Cost, SpreadProcess
from swingdesk.models.tree.model import Tree
from swingdesk.models.tree.process import TreeProcess

_OIL = 1  # its place among the joint model's factors


@dataclass(frozen=True, eq=False)
class _Part:
    """One index of the strike."""

    name: str
    key: str
    terms: Component
    fixed: Fixings | None
    """None if each period pays the index of its own day."""
    curve: "float | TimeSeries"
    curve_key: str
    moves: bool
    """Whether the model has to move it."""


def indexed_strike(
    deal: Deal, timeline: Timeline, index: Index, fixed_part: Floats
) -> tuple[Floats, Process]:
    """Each period's expected strike, and the process of the spot price net of its moves."""
    parts = [_part(deal, name, *each) for name, each in index.components().items()]
    moving = [part for part in parts if part.moves]
    strike = fixed_part + sum(p.terms.weight * (_expected(deal, p) - p.terms.base) for p in parts)
    floor, cap = strike_limits(deal, index)
    paid, inside = np.clip(strike, floor, cap), ((strike > floor) & (strike < cap)).astype(float)
    if not moving:
        spot = deal._fit.model.process(timeline, deal._curve.prices)
        return paid, spot.linked_to(_link(deal, part, inside) for part in parts)

    net = _process(deal, _with_fixing_days(deal, timeline, moving), index, moving)
    errors = 0.0 * strike
    if index.cap is not None or index.floor is not None:
        rng = generator(deal.engine.seed, "collar")
        net.collar, errors = collar_on(net, strike, floor, cap, rng)
        paid, inside = net.collar.expected, net.collar.inside
    process = on_tree(net, net.spot) if isinstance(net.spot, TreeProcess) else net
    process.curve_errors = errors
    for source in (source for source in net.sources if isinstance(source, MonthForward)):
        passed_on = inside * source.amount * source.open_shares[source.of_period]
        process.mean_sensitivities = process.mean_sensitivities - passed_on
    if net.collar is not None and not net.known_when_chosen and process is net:
        process.assumptions += (
            "Some volumes are chosen before their strike is fixed. The value and its bounds then "
            "price the cap and the floor as if the rest of the fixing were normal.",
        )
    if any(part.terms.follows for part in moving):
        process.assumptions += (
            "The deltas by month are net of the index that follows the market, whose own deltas "
            "are therefore not to be hedged again.",
        )
    return paid, process.linked_to(_link(deal, part, inside) for part in parts)


def _part(deal: Deal, name: str, key: str, terms: Component) -> _Part:
    model, fixed = deal._fit.model, None
    if terms.follows and terms.history is None:
        terms = terms.model_copy(update={"history": next_month_prices(deal, deal.valuation_date)})
    if terms.formula or terms.follows:
        start = deal._whole.start
        fixed = fixings(terms, deal.delivery, deal.valuation_date, start, key)
    is_open = fixed is None or len(fixed.days) > 0
    curve, curve_key, is_oil = terms.forward, f"{key}.forward", False
    if curve is None and is_open and not terms.follows:
        if not isinstance(model, Joint) or model.oil is None:
            raise InputError(
                f'{key}: the model "{model.kind}" has no oil price for the strike to follow. For '
                'the market\'s own price, give follows = "month-ahead" or "first-of-month". For '
                f"another one, give {key}.forward with its volatility, or use "
                'kind = "joint" with an oil table.'
            )
        curve, curve_key, is_oil = model.oil.curve, "model.oil.curve", True
    moves = is_open and terms.weight != 0 and bool(is_oil or terms.follows or terms.volatility)
    return _Part(name, key, terms, fixed, np.nan if curve is None else curve, curve_key, moves)


def _expected(deal: Deal, part: _Part) -> Floats:
    """Each period's fixing on today's curves."""
    fixed, delivery = part.fixed, deal.delivery
    if fixed is None:
        return by_period(part.curve, delivery, part.curve_key)
    if part.terms.follows:
        ahead = fixed.weights.sum(axis=1) * month_forwards(deal, fixed, part.key)
    else:
        ahead = fixed.weights @ fixed.ahead(part.curve, delivery, part.curve_key)
    return np.asarray((fixed.past + ahead)[fixed.of_period])


def strike_limits(deal: Deal, index: Index) -> tuple[Floats, Floats]:
    floor, cap = (
        np.full(deal.delivery.periods, absent)
        if given is None
        else by_period(given, deal.delivery, f"swing.index.{key}")
        for key, given, absent in (("floor", index.floor, -np.inf), ("cap", index.cap, np.inf))
    )
    for period in np.flatnonzero(floor > cap)[:1]:
        raise InputError(
            f"swing.index: floor {number(floor[period])} is above cap {number(cap[period])} on "
            f"{deal.delivery.label(int(period))}. Swap or correct them."
        )
    return floor, cap


def _link(deal: Deal, part: _Part, inside: Floats) -> Link:
    fixed, amount = part.fixed, part.terms.weight * inside
    if fixed is None:
        return Link.same_day(part.name, amount, deal.delivery)
    if part.terms.follows:
        shares = np.diag(fixed.weights.sum(axis=1))
        return Link(part.name, amount, fixed.of_period, fixed.resets, shares)
    months, own = np.unique(fixed.days.astype("datetime64[M]"), return_inverse=True)
    return Link(
        part.name, amount, fixed.of_period, months, fixed.weights @ np.eye(len(months))[own]
    )


def _times(fixed: Fixings, timeline: Timeline) -> Floats:
    days: Floats = (fixed.days - np.datetime64(timeline.valuation_date)).astype(float)
    return days / DAYS_PER_YEAR


def _with_fixing_days(deal: Deal, timeline: Timeline, parts: list[_Part]) -> Timeline:
    if isinstance(deal._fit.model, Tree) and deal._fit.model.file is not None:
        return timeline  # it has its own stages, and nothing is learnt before the first
    times = [_times(part.fixed, timeline) for part in parts if part.fixed]
    if any(part.terms.correlation for part in parts):
        timeline = timeline.with_early_days()
    if any(part.terms.follows for part in parts):  # the month's forward needs its first days too
        opening = deal.delivery.start.replace(day=1) - timeline.valuation_date
        days = opening.days + np.arange(deal.delivery.start.day - 1)
        times.append(days[days >= max(timeline.head_start, 1)] / DAYS_PER_YEAR)
    return timeline.with_stages(np.concatenate([[], *times]))


def _weights(fixed: Fixings, timeline: Timeline) -> Floats:
    """By fixing and stage: each day counts at the last stage that is not after it."""
    stages = np.searchsorted(timeline.times, _times(fixed, timeline) + 1e-12) - 1
    weights = np.zeros((timeline.stages, len(fixed.past)))
    np.add.at(weights, stages[stages >= 0], fixed.weights.T[stages >= 0])
    return weights.T


def _process(deal: Deal, timeline: Timeline, index: Index, parts: list[_Part]) -> IndexedProcess:
    spot = driver = deal._fit.model.process(timeline, deal._curve.prices)
    own = [part for part in parts if part.terms.volatility]
    if not spot.branches or (own and isinstance(spot, TreeProcess)):
        raise InputError(
            f'{(own or parts)[0].key}: cannot move under a model of kind "{deal._fit.model.kind}". '
            "Use a fitted model, or give the expected strike as a table."
        )
    if own:
        _require_possible_correlations(own, index.basket_correlation)
        driver = SpreadProcess(spot, [_cost(p, timeline) for p in own], index.basket_correlation)
    sources: list[Source] = []
    for part in parts:
        fixed, terms = part.fixed, part.terms
        if terms.follows:
            assert fixed is not None
            market, months = whole_months(deal, spot, fixed, part.key)
            paid = part.name, terms.weight, fixed.of_period, _weights(fixed, timeline)
            sources.append(MonthForward(*paid, market=market, months=months))
        else:
            column = spot.dimension + own.index(part) if part in own else _OIL
            sources.append(_outside(deal, part, timeline, column))
    return IndexedProcess(spot, driver, sources)


def _cost(part: _Part, timeline: Timeline) -> Cost:
    """It brings only the index's factor, so its amount is zero."""
    terms, ones = part.terms, np.ones(timeline.delivery.periods)
    horizon = accumulated(2 * terms.mean_reversion, timeline.times[-1:])[0]
    if terms.volatility * horizon**0.5 > MAX_LOG_DEVIATION or terms.volatility > 10:
        raise InputError(
            f"{part.key}.volatility: is {number(terms.volatility)}, which is too large for a "
            "lognormal price. Give a fraction: 0.4 for 40%."
        )
    if np.min(part.curve) <= 0:
        raise InputError(
            f"{part.curve_key}: falls to {number(np.min(part.curve))}, but with a volatility the "
            "index is lognormal. Keep it above zero, or set volatility = 0."
        )
    return Cost(part.name, 0.0, ones, terms.mean_reversion, terms.volatility, terms.correlation)


def _require_possible_correlations(parts: list[_Part], between: float) -> None:
    with_spot = np.array([part.terms.correlation for part in parts])
    rest = np.where(np.eye(len(parts)), 1, between) - np.outer(with_spot, with_spot)
    if np.linalg.eigvalsh(rest)[0] < -1e-12:
        raise InputError(
            f"swing.index.basket_correlation: is {number(between)}, which cannot hold together "
            f"with the indices' correlations of {', '.join(map(number, with_spot))} with the "
            f"market. Try {number(round(float(np.mean(np.outer(with_spot, with_spot))), 2))}."
        )


def _outside(deal: Deal, part: _Part, timeline: Timeline, column: int) -> OutsidePrice:
    model, fixed = deal._fit.model, part.fixed
    rate, volatility = part.terms.mean_reversion, part.terms.volatility
    if not volatility:
        assert isinstance(model, Joint)
        assert model.oil is not None
        rate, volatility = model.oil.mean_reversion or 0.0, model.oil.volatility or 0.0
    if fixed is None:
        curve = np.ones(timeline.stages)
        curve[timeline.priced_at] = by_period(part.curve, deal.delivery, part.curve_key)
        of_period, weights = timeline.priced_at, None
    else:
        ahead = fixed.ahead(part.curve, deal.delivery, part.curve_key)
        curve = np.interp(timeline.times, _times(fixed, timeline), ahead)
        of_period, weights = fixed.of_period, _weights(fixed, timeline)
    return OutsidePrice(
        *(part.name, part.terms.weight, of_period, weights),
        column=column,
        mean_reversion=rate,
        times=timeline.times,
        variances=volatility**2 * accumulated(2 * rate, timeline.times),
        curve=curve,
    )
