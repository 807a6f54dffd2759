"""What a price file was taken to be."""

import pandas as pd

from swingdesk.desk.prices import Prices
from swingdesk.files.notes import counted, time_label
from swingdesk.reports.terminal import amount, show_facts, show_notes, show_table, show_title

_ROWS_SHOWN = 5


def show_prices(result: Prices) -> None:
    summary, index = result.to_dict(), pd.DatetimeIndex(result.series.index)
    stretches = [
        f"{row['resolution']} from {time_label(row['first'])}" if position else row["resolution"]
        for position, row in enumerate(result.resolutions.head(_ROWS_SHOWN).to_dict("records"))
    ]
    stretches += ["and others"] * (len(result.resolutions) > _ROWS_SHOWN)
    mean, weighted = amount(summary["mean"]), amount(summary["time_weighted_mean"])
    gaps = result.gaps.sort_values("periods", ascending=False, kind="stable")
    show_title(result.reading.path.name)
    show_facts(
        [
            ("Read as", summary["format"]),
            ("Values", summary["column"]),
            ("Times", summary["time"]),
            ("Zone", summary["timezone"] or "none: the rows are dates"),
            ("Resolution", ", then ".join(stretches)),
            ("Periods", f"{summary['periods']:,}"),
            ("First", time_label(index[0])),
            ("Last", time_label(index[-1])),
            ("Mean", mean if mean == weighted else f"{mean} by row, {weighted} by time"),
            ("Range", f"{amount(summary['min'])} to {amount(summary['max'])}"),
            ("Below zero", _tally(summary["negative"], "period")),
            ("Without a value", _tally(result.missing, "row")),
            (
                "Gaps",
                _tally(len(gaps), "gap", f" of {counted(gaps['periods'].sum(), 'period')} in all"),
            ),
            ("Duplicates", _tally(len(result.duplicates), "row", ", dropped")),
            ("Outliers", _tally(len(result.outliers), "value", ", kept")),
        ]
    )
    if len(gaps):
        show_table(
            ["Longest gaps: after", "Before", "Periods"],
            (
                [time_label(row["after"]), time_label(row["before"]), f"{row['periods']:,}"]
                for row in gaps.head(_ROWS_SHOWN).to_dict("records")
            ),
        )
    if len(farthest := result.outliers.head(_ROWS_SHOWN)):
        rows = zip(map(time_label, farthest.index), map(amount, farthest), strict=True)
        show_table(["Farthest outliers", "Value"], rows)
    show_notes(result.notes)


def _tally(count: int, thing: str, fate: str = "") -> str:
    return counted(count, thing) + fate if count else "none"
