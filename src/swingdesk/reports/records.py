"""Data frames as plain JSON values."""

import math
from typing import Any

import pandas as pd


def label(key: object) -> str:
    """A row's name: a date, an ISO time with its offset, or the text itself."""
    if isinstance(key, pd.Timestamp):
        return key.isoformat(timespec="minutes") if key.tz else key.date().isoformat()
    return str(key)


def plain(cell: object) -> object:
    """JSON has no NaN or infinity: the first becomes null, the second "inf" or "-inf"."""
    if isinstance(cell, float) and not math.isfinite(cell):
        return None if math.isnan(cell) else str(cell)
    return label(cell) if isinstance(cell, pd.Timestamp | pd.Period) else cell


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """One object for each row, with the index first."""
    rows = table.reset_index().to_dict("records")
    return [{str(name): plain(cell) for name, cell in row.items()} for row in rows]
