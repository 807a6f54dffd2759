"""A file as values over time."""

from dataclasses import dataclass

import pandas as pd

from swingdesk.delivery.alignment import TimeSeries
from swingdesk.files.entry import FileEntry
from swingdesk.files.table import Table, read_table


@dataclass(frozen=True, eq=False)
class Reading:
    series: TimeSeries
    notes: tuple[str, ...] = ()


def _index(table: Table, zone: str | None) -> pd.DatetimeIndex:
    cells = table.text(0)
    if "." in cells[0][:3]:
        index = pd.to_datetime(cells, format="%d.%m.%Y %H:%M")
    elif len(cells[0]) > 19:
        return pd.to_datetime(cells, format="ISO8601", utc=True).tz_convert(zone or "UTC")
    else:
        index = pd.to_datetime(cells, format="ISO8601")
    return index if index.is_normalized else index.tz_localize(zone, ambiguous="infer")


def read_series(entry: FileEntry, default_timezone: str | None = None) -> Reading:
    table = read_table(entry)
    values = table.numbers(table.find(entry.column or 2))
    index = _index(table, entry.timezone or default_timezone)
    return Reading(pd.Series(values, index).dropna().sort_index())


def read_frame(entry: FileEntry, default_timezone: str | None = None) -> pd.DataFrame:
    table = read_table(entry)
    columns = {name: table.numbers(at) for at, name in enumerate(table.headers) if at}
    return pd.DataFrame(columns, _index(table, entry.timezone or default_timezone)).sort_index()
