"""The fields of a deal that accept a number, a series or a file, and the record of files read."""

import datetime as dt
import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator, ValidationInfo

from swingdesk.base.errors import InputError
from swingdesk.base.terms import LARGEST
from swingdesk.delivery.alignment import Coverage, TimeSeries
from swingdesk.files.file_entry import FileEntry as FileEntry
from swingdesk.files.series import read_series


@dataclass
class Source:
    """Where a deal comes from. It travels with validation, so fields can read their files."""

    folder: Path = field(default_factory=Path)
    timezone: str | None = None
    hashes: dict[Path, str] = field(default_factory=dict)
    """The SHA-256 of every file read."""

    @classmethod
    def of(cls, info: ValidationInfo) -> "Source":
        return info.context if isinstance(info.context, Source) else cls()

    @contextmanager
    def part(self) -> "Iterator[Source]":
        """A source that holds only the files read within the block, and then passes them on."""
        part = Source(self.folder, self.timezone)
        yield part
        self.hashes |= part.hashes

    def locate(self, file: Path) -> Path:
        return self.folder / file.expanduser()

    def record(self, path: Path) -> dict[Path, str]:
        """Note a file that has been read. Its data keep the returned entry as `sources`."""
        with path.open("rb") as stream:
            entry = {path.resolve(): hashlib.file_digest(stream, "sha256").hexdigest()}
        self.hashes |= entry
        return entry


def time_series(given: object, info: ValidationInfo, *, prices: bool = False) -> TimeSeries:
    """A sorted series of finite numbers, from a pandas series, rows or a file entry."""
    return _read(given, Source.of(info), prices)


def _read(
    given: object, source: Source, prices: bool, largest_fraction: float | None = None
) -> TimeSeries:
    if isinstance(given, pd.Series):
        return _checked(given)
    if isinstance(given, list | tuple):
        return _checked(_from_rows(given))
    if not isinstance(given, str | PathLike | Mapping | FileEntry):
        shown = repr(given) if len(repr(given)) <= 60 else f"a {type(given).__name__}"
        raise InputError(f"is {shown}, but must be a number, a file or a pandas series.")
    entry = FileEntry.of(given)
    path = source.locate(entry.file)
    reading = read_series(
        entry.replace(file=path), source.timezone, prices=prices, largest_fraction=largest_fraction
    )
    series = _checked(reading.series)
    series.attrs["sources"] = source.record(path)
    series.attrs |= {
        "file": str(entry.file),
        "coverage": reading.coverage,
        "ranges": reading.ranges,
    }
    return series


def _from_rows(rows: Sequence[Any]) -> "pd.Series[Any]":
    """A table that is written in the deal itself."""
    try:
        times = pd.DatetimeIndex([dt.datetime.fromisoformat(str(time)) for time, _ in rows])
    except (TypeError, ValueError):
        raise InputError(
            "write its rows as [[2027-01-01, 0.5], [2027-02-01, 0.4]], or give a number or a file."
        ) from None
    return pd.Series([value for _, value in rows], times)


def _checked(given: "pd.Series[Any]") -> TimeSeries:
    index = given.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type not in ("datetime64", "datetime", "date") or index.hasnans:
        raise InputError("the series needs an index of dates or times, with none missing.")
    if pd.api.types.infer_dtype(given) in ("boolean", "datetime64", "timedelta64"):
        raise InputError(f"the series holds {given.dtype} values. Give numbers.")
    try:
        series = pd.Series(given.to_numpy(dtype=float, copy=True), pd.DatetimeIndex(index))
    except (TypeError, ValueError):
        raise InputError("the series must hold numbers only, on times of one zone.") from None
    if series.index.has_duplicates:
        twice = series.index[series.index.duplicated()][0]
        raise InputError(f"the series has two rows for {twice}. Keep one, or give it a time zone.")
    huge = series[np.abs(series) > LARGEST]
    if len(huge):
        raise InputError(f"the series is {huge.iloc[0]} at {huge.index[0]}. Give a finite number.")
    rows = series.sort_index()
    series = rows.dropna()  # a missing value is a gap, reported where it is needed
    if series.empty:
        raise InputError("the series holds no numbers.")
    series.attrs = dict(given.attrs)
    if len(series) < len(rows):
        series.attrs["coverage"] = Coverage(pd.DatetimeIndex(rows.index), rows.notna().to_numpy())
    return series


def _number_or_series(given: object, info: ValidationInfo) -> "float | TimeSeries":
    return varying(given, Source.of(info))


def _price_or_series(given: object, info: ValidationInfo) -> "float | TimeSeries":
    return varying(given, Source.of(info), prices=True)


def varying(
    given: object, source: Source, *, prices: bool = False, largest_fraction: float | None = None
) -> "float | TimeSeries":
    """A number, or the series that `given` is or names. The options are those of `read_series`."""
    if isinstance(given, bool | np.bool_):
        raise InputError(f"must be a number or a file, not {str(given).lower()}.")
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d[\d.,]*", given.strip()):
        raise InputError(
            f"is the text '{given}'. Write a number without quotes or commas, as in 1234.5."
        )
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d[\d.,]* ?%", given.strip()):
        raise InputError(
            f"is the text '{given}'. Write the amount itself, or a fraction as in 0.02 for 2%."
        )
    if not isinstance(given, Real):
        return _read(given, source, prices, largest_fraction)
    if not abs(float(given)) <= LARGEST:
        raise InputError(f"is {given}. Give a finite number within ±{LARGEST:g}.")
    return float(given)


if TYPE_CHECKING:
    Varying = float | pd.Series[float]
    VaryingPrice = Varying
else:
    VaryingPrice = Annotated[Any, PlainValidator(_price_or_series)]
    Varying = Annotated[Any, PlainValidator(_number_or_series)]
