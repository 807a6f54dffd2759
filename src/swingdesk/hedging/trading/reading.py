"""A model's factors, read off each day's real futures and spot prices.

The factors are regressed on the prices over a sample of the model's paths. What the reading leaves
unexplained of the futures is the residual.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from swingdesk.base.arrays import Flags, Floats
from swingdesk.engines.other_models import factors_behind
from swingdesk.engines.sampling import generator
from swingdesk.hedging.trading.days import Listing
from swingdesk.models.process import Process

_PATHS = 512
_RIDGE = 1e-3  # of the prices' variance: real quotes are noisier than a model's
_REACH = 1.25  # times the sample's range, beyond which a regression is not trusted

LaterFuture = Callable[[int, Floats], Floats | None]
"""From a stage and rows of factors: a later future's price on each, and then its real one."""


@dataclass(frozen=True, eq=False)
class Reading:
    """What one day's prices say. Arrays by period cover the whole deal."""

    stage: int
    factors: Floats
    curve: Floats
    """With the real prices of the periods so far."""
    residual: Floats
    modelled: Floats
    """The model's own curve, from today on."""


class FactorReader:
    """Reads one stage a call. The periods of `process` are the deal's last."""

    def __init__(self, process: Process, listing: Listing, seed: int, later: LaterFuture) -> None:
        self._process, self._listing, self._later = process, listing, later
        self._samples = enumerate(process.walk(_PATHS, generator(seed, "reading")))
        self._residual = np.zeros(len(listing.means))
        self._offset = len(self._residual) - len(process.curve)
        self._seen = np.empty((_PATHS + 1, 0))
        """The prices since the last fresh quotes: a row for each path, and then the real ones."""

    def read(self, live: Flags, quotes: Floats, curve: Floats, *, is_fresh: bool) -> Reading:
        """`curve` is the last one, with today's real prices. Those of later periods are renewed.

        Without fresh quotes, today's spot is read together with all prices since the last ones.
        """
        process, listing, (stage, sample) = self._process, self._listing, next(self._samples)
        priced = process.timeline.priced(stage)
        later, ahead = slice(priced.stop, len(process.curve)), self._offset + priced.stop
        live = live & ~listing.means[:ahead].any(axis=0)
        if is_fresh:
            futures = process.forwards(stage, sample, later) @ listing.means[ahead:, live]
            self._seen = np.vstack([futures, quotes[live]])
            if not live.any() and (prices := self._later(stage, sample)) is not None:
                self._seen = prices[:, None]
        if priced.stop > priced.start:  # the day's mean alone: real days have shapes of their own
            real = (curve - self._residual)[self._offset + priced.start : ahead]
            spots = np.vstack([process.forwards(stage, sample, priced), real])
            self._seen = np.column_stack([self._seen, spots.mean(axis=1)])
        factors = sample.mean(axis=0, keepdims=True)
        if self._seen.size:
            factors = factors_behind(self._seen, sample, _RIDGE)[-1:]
            factors = np.clip(factors, _REACH * sample.min(axis=0), _REACH * sample.max(axis=0))
        curve, modelled, first = curve.copy(), curve.copy(), self._offset + priced.start
        modelled[first:] = process.forwards(stage, factors, slice(priced.start, later.stop))[0]
        curve[ahead:] = (modelled + self._residual)[ahead:]
        errors = (quotes - curve @ listing.means) * listing.strip.totals
        change = is_fresh * errors[live] @ listing.power(live)
        self._residual = self._residual + change
        return Reading(stage, factors, curve + change, self._residual, modelled)
