"""Reading a deal file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from swingdesk.base import toml
from swingdesk.base.errors import InputError, capture_warnings
from swingdesk.base.terms import explain
from swingdesk.delivery.zones import known_zone
from swingdesk.desk.deal import Deal, Origin
from swingdesk.desk.provenance import described
from swingdesk.files.entry import Source
from swingdesk.files.text import read_text

FORMAT = 1


def load(path: str | PathLike[str], overrides: Mapping[str, object] | None = None) -> Deal:
    """Read a deal and the files that it names.

    `overrides` replaces values by dotted key, as in `{"swing.strike": 31}`.
    """
    file = Path(path)
    tables = read_tables(file, overrides)
    source = Source(file.parent, delivery_zone(tables))
    source.record(file)
    try:
        with capture_warnings([]) as warnings:
            deal = validated(tables, source)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    changes = {key: described(value) for key, value in (overrides or {}).items()}
    deal._origin = Origin({file.resolve(): deal._inputs[file.resolve()]}, changes, tuple(warnings))
    return deal


def read_tables(file: Path, overrides: Mapping[str, object] | None = None) -> dict[str, Any]:
    """The keys of a deal file, or of a part of one, with any overrides by dotted key."""
    text = read_text(file).replace("\xa0", " ")  # no-break spaces come with pasted text
    try:
        tables = toml.parse(text)
        toml.require_whole_paths(tables)
        for key, value in (overrides or {}).items():
            override(tables, key, value)
        _require_format(tables)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return tables


def _require_format(tables: dict[str, Any]) -> None:
    if "format" not in tables:
        raise InputError(f"format: is missing. Put `format = {FORMAT}` on the first line.")
    if tables["format"] != FORMAT:
        raise InputError(
            f"format: is {tables['format']!r}, but this version reads format {FORMAT}. "
            f"Write `format = {FORMAT}` without quotes, or upgrade swingdesk for a later format."
        )


def validated(tables: dict[str, Any], source: Source) -> Deal:
    """The deal, with the files that `source` has read as its inputs."""
    try:
        deal = Deal.model_validate(tables, context=source)
    except ValidationError as error:
        raise explain(error, tables) from None
    deal._inputs.update(source.hashes)
    return deal


def delivery_zone(tables: dict[str, Any]) -> str | None:
    """The default zone of the deal's files. A bad one is reported with its own key."""
    try:
        return known_zone(tables["delivery"]["timezone"])
    except (KeyError, TypeError, InputError):
        return None


def override(tables: dict[str, Any], key: str, value: object) -> None:
    """Set a dotted key."""
    *path, last = key.split(".")
    table = tables
    for depth, name in enumerate(path, start=1):
        table = table.setdefault(name, {})
        if not isinstance(table, dict):
            parent = ".".join(path[:depth])
            raise InputError(f"cannot set {key}: {parent} is not a table. Set {parent} as a whole.")
    table[last] = value
    toml.require_shallow(tables)
    toml.require_whole_paths({key: value})
