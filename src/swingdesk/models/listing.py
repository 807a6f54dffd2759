"""A model's parameters written out."""

from typing import Any


def flat(table: Any, place: str = "") -> dict[str, Any]:
    """Nested parameters by the names that messages use, such as `factors[1].volatility`."""
    if isinstance(table, dict):
        parts = {f"{place}.{key}".lstrip("."): value for key, value in table.items()}
    elif isinstance(table, list):
        parts = {f"{place}[{row}]": value for row, value in enumerate(table, start=1)}
    else:
        return {place: table}
    return {name: leaf for key, part in parts.items() for name, leaf in flat(part, key).items()}
