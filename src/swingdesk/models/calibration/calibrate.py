"""A fitted model, with its volatilities scaled so that it reprices the quoted options."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from swingdesk.base.arrays import Flags, Floats
from swingdesk.base.errors import InputError, warn, withheld
from swingdesk.market.option_board import Board
from swingdesk.market.options.black import Option
from swingdesk.market.quotes import some_of
from swingdesk.models.calibration.multipliers import KINDS, Multipliers
from swingdesk.models.calibration.pricing import model_volatility, process_for
from swingdesk.models.factor import SLOW_BELOW, typical
from swingdesk.models.factor_model import FactorModel
from swingdesk.models.model import Fit, Model
from swingdesk.models.tree.model import Tree

TOLERANCE = 0.005  # in volatility: a quote that is missed by more is named
_CLOSE = 0.001  # near enough to need no further kind of multiplier
_SETTLED = 2e-5  # the change at which the corrections stop
_ROUNDS = 15
_SUSPECT_SCALE = 4.0
_STIFFNESS = 4.0  # of the scale by delivery month, in the alternative that leans on the calendar
_HOW = (
    "The slow factors are scaled by delivery month",
    "The slow factors are scaled by delivery month, and their volatilities by calendar month",
    "The slow factors are scaled by delivery month, and all volatilities by calendar month",
)


def require_calibratable(model: Model) -> None:
    """Before any fit: refuse a model that has no volatility by delivery month to set."""
    dynamics = dynamics_of(model)
    if not isinstance(dynamics, FactorModel):
        what = "a tree from a file" if isinstance(dynamics, Tree) else f'kind = "{dynamics.kind}"'
        raise InputError(
            f"model: {what} cannot be calibrated to market.options, since it has no volatility by "
            'delivery month. Use kind = "multi-factor" (which takes spikes too) or "hourly", or '
            "remove the options."
        )


def dynamics_of(model: Model) -> Model:
    return model.source or model if isinstance(model, Tree) else model


def calibrated(fit: Fit, board: Board) -> Fit:
    """The fit, calibrated to the options. So are its alternatives, when they are asked for."""
    model, notes = _calibrated(fit.model, board)
    return replace(
        fit,
        model=model,
        notes=(*fit.notes, *board.notes, *notes),
        alternatives=partial(_alternatives, fit, board),
    )


def _alternatives(fit: Fit, board: Board) -> Mapping[str, Model]:
    with withheld():  # the model itself has raised these warnings
        models = {name: _calibrated(other, board)[0] for name, other in fit.alternatives().items()}
        # Quotes do not say whether a month is volatile for its season or for its expiry.
        if len(board.at_the_money) > 1:
            by_calendar, _ = _calibrated(fit.model, board, by_calendar=True)
            if by_calendar != fit.model:
                models["the quotes met more by calendar month"] = by_calendar
    return models


def volatilities_under(model: Model, options: list[Option], board: Board) -> Floats:
    process = process_for(dynamics_of(model), options, board.delivery, board.valuation_date)
    return np.array([model_volatility(process, option) for option in options])


def _calibrated(model: Model, board: Board, by_calendar: bool = False) -> tuple[Model, list[str]]:
    if isinstance(model, Tree) and model.source is not None:
        source, notes = _calibrated(model.source, board, by_calendar)
        return model.replace(source=source), notes
    require_calibratable(model)
    assert isinstance(model, FactorModel)
    if not any(
        factor.is_slow and typical(factor.volatility).any() for factor in model.common_factors
    ):
        raise InputError(
            f'model: this "{model.kind}" model has no slow factor for market.options to scale. Add '
            f"one with some volatility and a mean_reversion under {SLOW_BELOW:g}, or remove the "
            "options."
        )
    rows = board.at_the_money
    options = [row.option for row in rows if row.option]
    quoted = np.array([row.volatility for row in rows])
    if (np.abs(volatilities_under(model, options, board) - quoted) < _CLOSE / 2).all():
        return model, ["The model already reprices the options, so it is unchanged."]
    multipliers = Multipliers(model, options, board.delivery, board.valuation_date)
    found = _search(multipliers, options, quoted, board, by_calendar)
    _warn_of_misses([str(row.quote) for row in rows], quoted, found.volatilities)
    scales = multipliers.scales(found.logs)
    furthest = int(np.abs(np.log(scales.to_numpy())).argmax())
    if not 1 / _SUSPECT_SCALE <= (scale := scales.iloc[furthest]) <= _SUSPECT_SCALE:
        warn(
            f"market.options: the quotes need {scale:.2g} times the model's own slow volatility "
            f"for {scales.index[furthest]:%b-%y}. Check that both are of one market."
        )
    met = int((np.abs(found.volatilities - quoted) <= TOLERANCE).sum())
    how = _HOW[multipliers.kinds_in(found.logs) - 1]
    notes = [
        f"{how}, to meet {met} of {len(rows)} at-the-money quotes. The scale runs from "
        f"{scales.min():.2f} to {scales.max():.2f}."
    ]
    return found.model, notes + _unquoted_note(options, board)


@dataclass(frozen=True, eq=False)
class _Found:
    logs: Floats
    model: FactorModel
    volatilities: Floats
    """By option, from its exact price."""


def _search(
    multipliers: Multipliers, options: list[Option], quoted: Floats, board: Board, by_calendar: bool
) -> _Found:
    """Meet all the quotes. If they conflict, give up the one that is furthest off, and so on."""
    used, gaps = np.ones(len(options), np.bool_), np.zeros(len(options))
    rounds = 0
    while True:
        # `gaps` are what the exact volatilities add to the first-order ones.
        logs, misses = _simplest(multipliers, quoted - gaps, used, by_calendar)
        if rounds and np.abs(misses).max() > TOLERANCE and used.sum() > 1:
            used[np.abs(misses).argmax()] = False
            continue
        model = multipliers.model(logs)
        exact = volatilities_under(model, options, board)
        gaps, earlier = np.nan_to_num(exact - multipliers.volatilities(logs)), gaps
        rounds += 1
        if rounds > _ROUNDS // 3:  # at very high volatilities a whole correction overshoots
            gaps = (gaps + earlier) / 2
        if rounds == _ROUNDS or (rounds > 1 and np.abs(gaps - earlier)[used].max() < _SETTLED):
            return _Found(logs, model, exact)


def _simplest(
    multipliers: Multipliers, targets: Floats, used: Flags, by_calendar: bool
) -> tuple[Floats, Floats]:
    """The logarithms and their misses. A further kind of multiplier must halve the misses."""
    best = np.zeros(0), np.full(len(targets), np.inf)
    for kinds in range(1 + by_calendar, KINDS + 1):
        logs = multipliers.solve(targets, used, kinds, _STIFFNESS if by_calendar else 1.0)
        misses = np.where(used, multipliers.volatilities(logs) - targets, 0.0)
        if np.abs(misses).max() < np.abs(best[1]).max() / 2:
            best = logs, misses
        if np.abs(best[1]).max() <= _CLOSE:
            break
    return best


def _warn_of_misses(names: list[str], quoted: Floats, found: Floats) -> None:
    missed = [
        f"{name} ({own:.1%} in the model, {target:.1%} quoted)"
        for name, target, own in zip(names, quoted, found, strict=True)
        if not abs(own - target) <= TOLERANCE
    ]
    if missed:
        warn(
            f"market.options: the model cannot meet {some_of(missed)}. Such a quote contradicts "
            "others on the same delivery, or lies below what the model's spikes alone give. "
            "Correct it, or leave it out."
        )


def _unquoted_note(options: list[Option], board: Board) -> list[str]:
    """Of the months whose options are still alive."""
    months = board.delivery.months.unique()
    bare = [
        month.strftime("%b-%y")
        for month in months[months.start_time > pd.Timestamp(board.valuation_date)]
        if not any(
            o.product.start <= month.end_time.date() and month.start_time.date() <= o.product.end
            for o in options
        )
    ]
    text = f"No option covers {some_of(bare)}. There the scale fades towards 1."
    return [text] if bare else []
