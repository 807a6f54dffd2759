"""Numbers that vary by date or by season, and that a fitted model prints in full."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, WrapValidator

from swingdesk.base.errors import InputError
from swingdesk.base.terms import LARGEST
from swingdesk.delivery.alignment import TimeSeries, is_daily
from swingdesk.files.entry import Varying


def _from_months(given: object, handler: Any) -> Any:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple) or any(isinstance(x, list | tuple) for x in given):
        return handler(given)
    numbers = [x for x in given if isinstance(x, int | float) and not isinstance(x, bool)]
    if not len(given) == sum(abs(x) <= LARGEST for x in numbers) == 12:
        raise InputError(
            "must be 12 numbers, from January to December, or rows such as "
            "[[2027-01-01, 1.2], [2027-02-01, 1.1]]."
        )
    return tuple(map(float, numbers))


def to_rows(given: "float | tuple[float, ...] | TimeSeries") -> Any:
    if not isinstance(given, pd.Series):
        return given
    index = pd.DatetimeIndex(given.index)
    index = index.tz_convert("UTC") if index.tz else index
    times = index.strftime("%Y-%m-%d") if is_daily(given) else map(pd.Timestamp.isoformat, index)
    return [[time, value] for time, value in zip(times, given.tolist(), strict=True)]


# `Dated` is as `Varying`, and is written out again as rows of a date and a value.
# `Seasonal` can also be 12 numbers, one for each month of every year.
if TYPE_CHECKING:
    Dated = float | pd.Series[float]
    Seasonal = float | tuple[float, ...] | pd.Series[float]
else:
    Dated = Annotated[Varying, PlainSerializer(to_rows)]
    Seasonal = Annotated[Varying, WrapValidator(_from_months), PlainSerializer(to_rows)]
