"""The user's own price paths, equally likely and moved onto the forward curve.

A path cannot branch, and what it will do next must stay hidden from a policy. So the process
shows only what a path has done so far, and it refuses to price later periods.
"""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from swingdesk.base.arrays import Floats, Ints
from swingdesk.base.errors import InputError, warn
from swingdesk.base.terms import LARGEST
from swingdesk.delivery.alignment import by_period
from swingdesk.delivery.calendar import Delivery
from swingdesk.delivery.timeline import DAYS_PER_YEAR, Timeline
from swingdesk.files.entry import FileEntry, Source, time_series
from swingdesk.models.model import Evidence, Fit, Model
from swingdesk.models.process import Process

MEMORIES = np.array([3.0, 30.0]) / DAYS_PER_YEAR  # half-lives of the running means in `features`
FEW = 200  # paths; a policy fitted on half of fewer learns mostly noise


def _read(given: object, info: ValidationInfo) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        frame, written = given, given.attrs.get("entry")
    elif isinstance(given, str | PathLike | Mapping | FileEntry):
        from swingdesk.files.series import read_frame

        source, entry = Source.of(info), FileEntry.of(given)
        path = source.locate(entry.file)
        frame = read_frame(entry.replace(file=path), source.timezone)
        frame.attrs["sources"] = source.record(path)
        written = entry.model_dump(mode="json", exclude_defaults=True)
    else:
        raise InputError("must be a file or a data frame, with one column for each path.")
    if frame.shape[1] < 2:
        raise InputError(f"has {frame.shape[1]} path. Give one column for each of two or more.")
    rows = time_series(pd.Series(np.arange(len(frame)), frame.index), info)  # checks and sorts
    try:
        prices = frame.to_numpy(dtype=float)[np.asarray(rows, dtype=np.int64)]
    except (TypeError, ValueError):
        raise InputError("must hold numbers only, with the times as its index.") from None
    checked = pd.DataFrame(prices, rows.index, frame.columns)
    checked.attrs = {"entry": written, "sources": frame.attrs.get("sources", {})}
    return checked


def _described(frame: pd.DataFrame) -> Any:
    return frame.attrs["entry"] or f"a data frame of {frame.shape[1]} paths"


if TYPE_CHECKING:
    Paths = pd.DataFrame
else:
    Paths = Annotated[Any, PlainValidator(_read), PlainSerializer(_described)]


class Scenarios(Model):
    kind: Literal["scenarios"] = "scenarios"
    paths: Paths
    """Spot prices, with a row for each time and a column for each path."""
    adjust: Literal["shift", "scale"] = "shift"
    """How each period's mean is brought to the curve: by adding, or by multiplying."""

    def _by_period(self, delivery: Delivery) -> Floats:
        """By period and path."""

        def laid(values: Floats) -> Floats:
            return by_period(pd.Series(values, self.paths.index), delivery, "model.paths")

        table, numbers = self.paths.to_numpy(), np.arange(len(self.paths), dtype=np.float64)
        rows = laid(numbers)
        first = np.round(rows).astype(np.int64)
        if np.array_equal(rows, first) and np.array_equal(laid(numbers**2), rows**2):
            prices = table[first]  # one row a period, so all paths are laid out at once
        else:
            prices = np.column_stack([laid(column) for column in table.T])
        if not (usable := np.abs(prices) <= LARGEST).all():
            period, path = np.argwhere(~usable)[0]
            raise InputError(
                f"model.paths: path '{self.paths.columns[path]}' has no finite price for "
                f"{delivery.label(period)}. Fill it in, or remove the path."
            )
        return np.asarray(prices)

    def fit(self, evidence: Evidence) -> Fit:
        prices, count = self._by_period(evidence.delivery), self.paths.shape[1]
        moves = evidence.curve - prices.mean(axis=1)
        note = (
            f"The {count:,} paths were moved so that their mean is the forward curve: by "
            f"{moves.mean():+.4g} on average, and by {np.abs(moves).max():.4g} at most."
        )
        if abs(moves.mean()) > 0.1 * np.abs(evidence.curve).mean():
            warn(f"{note} Check that paths and curve are for the same market and unit.")
        if count < FEW:
            warn(f"model.paths has only {count} paths. Give {FEW} or more for a steady value.")
        return Fit(self, notes=(note,))

    def process(self, timeline: Timeline, curve: Floats) -> "ScenarioProcess":
        if (timeline.chosen_at != timeline.priced_at).any():
            raise _cannot_look_ahead("notice needs")
        prices = self._by_period(timeline.delivery)
        means = prices.mean(axis=1, keepdims=True)
        if self.adjust == "shift":
            return ScenarioProcess(timeline, curve, prices - means + curve[:, None])
        lowest = np.minimum(means[:, 0], curve)
        if lowest.min() <= 0:
            raise InputError(
                f'model: adjust = "scale" needs a positive curve and a positive mean of the paths, '
                f"but one is {lowest.min():.6g} for {timeline.delivery.label(int(lowest.argmin()))}"
                '. Set adjust = "shift".'
            )
        return ScenarioProcess(timeline, curve, prices / means * curve[:, None], scaled=True)


def _cannot_look_ahead(need: str) -> InputError:
    return InputError(
        f'model: {need} the prices expected for later periods, which kind = "scenarios" cannot '
        "give, since a path does not branch. Use a fitted model."
    )


class ScenarioProcess(Process):
    """The one factor is the scenario's number, which never changes."""

    dimension, shocks, branches = 1, 0, False

    def __init__(
        self, timeline: Timeline, curve: Floats, spots: Floats, scaled: bool = False
    ) -> None:
        """`spots` is by period and scenario."""
        self.timeline, self.curve, self._spots, self._scaled = timeline, curve, spots, scaled
        self.count: int = spots.shape[1]
        """The number of scenarios."""

    def start(self, paths: int) -> Floats:
        """The scenarios in turn, over and over."""
        return self.start_on(np.arange(paths) % self.count)

    def start_on(self, scenarios: Ints) -> Floats:
        """The factors of one path on each of the chosen scenarios, numbered from zero."""
        return scenarios.astype(np.float64)[:, None]

    @property
    def certain(self) -> bool:
        return bool((self._spots == self._spots[:, :1]).all())

    def advance(
        self, stage: int, factors: Floats, normals: Floats, rng: np.random.Generator
    ) -> Floats:
        return factors

    def forwards(self, stage: int, factors: Floats, periods: slice) -> Floats:
        if (self.timeline.priced_at[periods] > stage).any():
            raise _cannot_look_ahead("futures and hedges need")
        return self._spots[periods].T[factors[:, 0].astype(np.int64)]

    def sensitivities(self, stage: int, factors: Floats, periods: slice) -> Floats:
        spots = self.forwards(stage, factors, periods)
        return spots / self.curve[periods] if self._scaled else np.ones_like(spots)

    def features(self, stage: int, factors: Floats) -> Floats:
        """The stage's mean distance from the curve, and two running means of that."""
        return np.asarray(self._features[stage, factors[:, 0].astype(np.int64)])

    @cached_property
    def _features(self) -> Floats:
        features = np.zeros((self.timeline.stages, self.count, 1 + len(MEMORIES)))
        known = np.zeros_like(features[0])
        for stage, step in enumerate(self.timeline.steps):
            periods = self.timeline.priced(stage)
            if periods.stop > periods.start:
                now = self._spots[periods].mean(axis=0) - self.curve[periods].mean()
                kept = np.append(0, 0.5 ** (step / MEMORIES))
                known = kept * known + (1 - kept) * now[:, None]
            features[stage] = known
        return features
