"""How values move over a holding period, for Value-at-Risk.

The model gives each period's forward price at the horizon, or its spot price if it is known by
then. To first order a deal's value moves by Σ delta × (that price − today's), as in Enge's
(3.11). An uncertain fuel or index moves it by the expected volume times its own change.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from swingdesk.base.arrays import Floats
from swingdesk.base.compiled import blocks, serial_blas
from swingdesk.base.errors import InputError
from swingdesk.hedging.common_market import CommonMarket, Follower, days_of, market_of, walk
from swingdesk.hedging.fuel import price_moves
from swingdesk.models.process import Process

_NUMBERS_IN_A_BLOCK = 2_000_000


@dataclass(frozen=True, eq=False)
class CostExposure:
    """A deal whose price is net of a fuel or an index."""

    process: Process
    volumes: Floats
    """By period: expected and discounted."""
    sold: Mapping[str, Floats] = field(default_factory=dict)
    """By the name of a fuel: what each hedge has sold of it, by period and discounted."""


def _due(process: Process, stage: int, last: bool, paths: int) -> list[slice]:
    """The periods whose prices count at a stage, in blocks: at the horizon, all that are left."""
    priced = process.timeline.priced(stage)
    count = (len(process.curve) if last else priced.stop) - priced.start
    parts = blocks(count, max(_NUMBERS_IN_A_BLOCK // paths, 1))
    return [slice(priced.start + part.start, priced.start + part.stop) for part in parts]


def value_moves(
    market: CommonMarket,
    deltas: Floats,
    costs: Sequence[CostExposure],
    days: int,
    paths: int,
    seed: int,
) -> Floats:
    """By path and row of `deltas`, which has a column for each of the market's periods."""
    if not market.process.branches:
        raise InputError('kind = "scenarios" gives no later forward prices. Use a fitted model.')
    horizon = min(float(days), days_of(market.process.timeline)[-1])
    for cost in costs:
        own = days_of(cost.process.timeline)
        if horizon < own[-1] and horizon not in own:
            raise InputError(
                "the deal's fuel or index is modelled only on the days on which it needs it. Set "
                f"risk.holding_days to {own[own > horizon][0]:.0f}."
            )
    try:
        process = market.stopping_at([horizon])
    except InputError as error:
        stages = days_of(market.process.timeline)
        raise InputError(
            f"the model has no prices for day {horizon:g} ({error}) Or set risk.holding_days to "
            f"{np.ceil(stages[stages > horizon][0]):.0f}."
        ) from None
    followers = [Follower(cost.process, process, paths, seed, "holding") for cost in costs]
    moves = np.zeros((paths, len(deltas)))
    with serial_blas():
        for stage, factors in enumerate(walk(process, process.start(paths), seed, "holding")):
            last = bool(days_of(process.timeline)[stage] >= horizon)
            for part in _due(process, stage, last, paths):
                changes = process.spots(stage, factors, part) - process.curve[part]
                moves += changes @ deltas[:, part].T
            for cost, follower in zip(costs, followers, strict=True):
                if (own_stage := follower.follow(stage, factors)) is not None:
                    moves += _cost_moves(cost, own_stage, follower.factors, last)
            if last:
                break
    return moves


def _cost_moves(cost: CostExposure, stage: int, factors: Floats, last: bool) -> Floats:
    """By path and hedge, or in one column for all hedges."""
    process, moves = cost.process, np.zeros((len(factors), 1))
    assert market_of(process) is not process
    for part in _due(process, stage, last, len(factors)):
        spots = process.spots(stage, factors, part)
        net = process.forwards(stage, factors, part) - spots
        # The deltas already hold the share of the spot's move that the strike takes back.
        passed_on = np.broadcast_to(1 - process.mean_sensitivities, len(process.curve))[part]
        net += passed_on * (spots - process.curve[part])
        moves += net @ cost.volumes[part, None]
        for name, sold in cost.sold.items():
            moves = moves - price_moves(process, name, stage, factors, part) @ sold[:, part].T
    return moves
