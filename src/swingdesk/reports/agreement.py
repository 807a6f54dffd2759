"""A swing's contract years, and the value of its clauses."""

import pandas as pd

from swingdesk.reports.page import Column, ReportTable, Units

_TABLES = {
    "Expected contract years": {"volume": "Volume", "shortfall": "Shortfall"},
    "Expected make-up": {
        "make_up_recovered": "Recovered",
        "make_up_lapsed": "Lapsed",
        "make_up_bank": "Bank at the end",
    },
    "Expected carry-forward": {
        "carry_forward_earned": "Earned",
        "carry_forward_used": "Used",
        "carry_forward_lapsed": "Lapsed",
        "carry_forward_bank": "Bank at the end",
    },
}


def year_tables(years: pd.DataFrame, units: Units) -> list[ReportTable]:
    tables, shown = [], years.assign(percent=100 * years["shortfall_probability"])
    shown["percent_standard_error"] = 100 * years["shortfall_probability_standard_error"]
    for title, names in _TABLES.items():
        columns = {
            key: Column(name, units.volume, f"{key}_standard_error") for key, name in names.items()
        }
        if "shortfall" in names:
            columns["percent"] = Column("Chance of a shortfall", "%", "percent_standard_error")
        if any(key in years for key in names):
            tables.append(ReportTable.of(title, "Year from", shown, columns))
    return tables


def clause_table(clauses: pd.DataFrame, units: Units) -> ReportTable:
    columns = {
        "value": Column("Adds", units.money, "standard_error"),
        "value_without": Column("Value without it", units.money),
    }
    return ReportTable.of("The value of each clause", "Clause", clauses, columns)
