"""Other models that the same data support, from which the range of a value is found.

Sampling error moves the fitted sizes, and then the fitted speeds, to the ends of their 90%
intervals. A market also changes, which no standard error shows, so the model is fitted again to
the last year alone, and to the years before it.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from swingdesk.base.errors import InputError, withheld
from swingdesk.base.terms import Terms
from swingdesk.models.model import Evidence, Fit, Model

_Z = 1.645  # standard errors
_WIDEST = 3.0  # a parameter that the data leaves wide open moves by this factor
_GROUPS = {
    "volatilities": ("volatility", "spikes_per_year"),
    "mean reversions": ("mean_reversion", "spike_decay"),
}
_YEAR = np.timedelta64(366, "D")
_TWO_WINDOWS = np.timedelta64(600, "D")


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The other models that the same data support, for the model range."""

    asked: Model
    """The model as the user gave it."""
    evidence: Evidence
    fit: Fit

    def __call__(self) -> Mapping[str, Model]:
        return self._models

    @cached_property
    def _models(self) -> dict[str, Model]:
        models = dict(self._within_errors())
        asked = _in_units_of(self.asked, self.fit.model)
        for name, evidence in self._windows():
            # A window can be too short for a model. The others still stand.
            with withheld(), suppress(InputError):
                models[name] = asked.fit(evidence).model
        return models

    def _within_errors(self) -> Iterator[tuple[str, Model]]:
        figures, errors = self.fit.model.figures(), self.fit.standard_errors
        for group, words in _GROUPS.items():
            ratios = {
                name: min(1 + _Z * error / figures[name], _WIDEST)
                for name, error in errors.items()
                if any(word in name for word in words) and figures[name] > 0
            }
            for side, power in (("lower", -1), ("higher", 1)) if ratios else ():
                moved = _multiplied(self.fit.model, {k: x**power for k, x in ratios.items()}, "")
                yield f"{side} {group}, within their sampling error", moved

    def _windows(self) -> Iterator[tuple[str, Evidence]]:
        evidence = self.evidence
        history, settlements = evidence.history, evidence.settlements
        dates = None if history is None else pd.DatetimeIndex(history.index).tz_localize(None)
        known = [] if dates is None else [dates.to_numpy().astype("datetime64[D]")]
        known += [settlements.days] if settlements is not None and self.fit.futures else []
        spans = [(days[0], days[-1]) for days in known if len(days)]
        # A source that is too short to split goes whole into both windows.
        cuts = [last - _YEAR if last - first >= _TWO_WINDOWS else None for first, last in spans]
        if all(cut is None for cut in cuts):
            return
        for name, recent in (("the last year alone", True), ("the years before the last", False)):
            window = evidence
            if history is not None and len(history) and cuts[0] is not None:
                window = replace(window, history=history[(known[0] > cuts[0]) == recent])
            if settlements is not None and self.fit.futures and cuts[-1] is not None:
                outside = ((settlements.days > cuts[-1]) != recent)[:, None]
                marked = replace(settlements, stale=settlements.stale | outside)
                window = replace(window, settlements=marked)
            yield f"fitted to {name}", window


def _in_units_of(asked: Model, found: Model) -> Model:
    """The model that was asked for, with the distribution that the whole history gave it."""
    if asked._dynamics is not asked:
        return asked.replace(source=_in_units_of(asked._dynamics, found._dynamics))
    kept = "distribution", "shift", "within_hour"  # earlier years may have only hourly prices
    keys = {key: getattr(found, key) for key in kept if hasattr(found, key)}
    return asked.replace(**keys)


def _multiplied(part: Any, ratios: Mapping[str, float], name: str) -> Any:
    """`part` with its numbers multiplied, by their names in `Model.figures`."""
    if name.endswith(("weekday", "weekend")) and part is not None:  # rows of shocks by hour
        hours = range(1, len(part[0]) + 1)
        rows = np.array(part) * [ratios.get(f"{name}_volatility[{hour}]", 1.0) for hour in hours]
        return tuple(map(tuple, rows.tolist()))
    if isinstance(part, Terms):
        changes = {key: _multiplied(x, ratios, f"{name}.{key}".lstrip(".")) for key, x in part}
        return part.model_copy(update=changes)
    if isinstance(part, tuple):
        return tuple(_multiplied(x, ratios, f"{name}[{at}]") for at, x in enumerate(part, start=1))
    return part * ratios[name] if name in ratios else part
