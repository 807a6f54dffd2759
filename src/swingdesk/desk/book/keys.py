"""Deals as plain tables: which keys exist, which of them name files, and how layers combine."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from pydantic import PlainValidator, WrapValidator

from swingdesk.base.terms import Terms
from swingdesk.base.toml import require_shallow
from swingdesk.desk.deal import CONTRACTS, Deal
from swingdesk.desk.deal_file import override
from swingdesk.market.quote_table import QuoteFile
from swingdesk.pricing.bilevel.seller import keep_names

Tables = dict[str, Any]
Key = tuple[str, ...]

# A layer that gives one of a set replaces the others in the layers below it.
_ALTERNATIVES: dict[Key, set[str]] = {
    (): set(CONTRACTS),
    ("market",): {"curve", "quotes"},
    ("swing",): {"volume", "power"},
}


def _parts(annotation: object) -> Iterator[object]:
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


@cache
def types_at(key: Key) -> tuple[object, ...]:
    """Every type and validator that a key has in any kind of table; none for an unknown key."""
    if not key:
        return (Deal,)
    fields = (table.model_fields.get(key[-1]) for table in _tables_at(key[:-1]))
    return tuple(
        part for field in fields if field for part in (*_parts(field.annotation), *field.metadata)
    )


def _tables_at(key: Key) -> list[type[Terms]]:
    return [kind for kind in types_at(key) if isinstance(kind, type) and issubclass(kind, Terms)]


def keys_in(key: Key) -> list[str]:
    return list(dict.fromkeys(name for table in _tables_at(key) for name in table.model_fields))


@cache
def reader_at(key: Key) -> Callable[..., Any] | None:
    """The function that reads a key's file. Only keys that take files have a plain validator."""
    return next((kind.func for kind in types_at(key) if isinstance(kind, PlainValidator)), None)


def _takes_names(key: Key) -> bool:
    """Whether text without a file's ending is a name there, such as "peak" or a tree's column."""
    return WrapValidator(keep_names) in types_at(key)


def with_files(given: Any, change: Callable[[Key, Tables], object], key: Key = ()) -> Any:
    """A copy of `given`, the value at `key`, with `change` of each file entry in it.

    The `expiries` of an entry is an entry too. It is changed first, and its key has no reader.
    """
    if reader_at(key) is not None:
        if isinstance(given, str) and _takes_names(key) and not Path(given).suffix:
            return given

        def changed(item: object, at: Key = key) -> object:
            item = {"file": item} if isinstance(item, str | PathLike) else item
            if not isinstance(item, Mapping):
                return item
            if "expiries" in item:
                item = {**item, "expiries": changed(item["expiries"], (*at, "expiries"))}
            return change(at, dict(item)) if isinstance(item.get("file"), str | PathLike) else item

        return [changed(item) for item in given] if isinstance(given, list) else changed(given)
    if isinstance(given, Mapping):
        return {name: with_files(item, change, (*key, name)) for name, item in given.items()}
    return [with_files(item, change, key) for item in given] if isinstance(given, list) else given


def anchored(tables: Tables, folder: Path) -> Tables:
    """With paths that still hold once the layer is merged with one from another folder."""
    found: Tables = with_files(
        tables, lambda _, entry: entry | {"file": str(folder / Path(entry["file"]).expanduser())}
    )
    return found


def nested(dotted: Mapping[str, object]) -> Tables:
    tables: Tables = {}
    for key in sorted(dotted):  # a table as a whole first, then its keys
        value = dotted[key]
        require_shallow({key: value})
        override(tables, key, with_files(value, lambda _, entry: entry, tuple(key.split("."))))
    return tables


def merged(under: Tables, over: Tables, key: Key = ()) -> Tables:
    """`over`, with what it leaves out taken from `under`. Neither is changed."""
    kinds = {str(layer["kind"]).casefold() for layer in (under, over) if "kind" in layer}
    if key[-1:] in (("model",), ("source",)) and len(kinds) > 1:
        return over
    options = QuoteFile.model_fields.keys() - {"file"}
    if reader_at(key) is not None and "file" in under | over and not over.keys() <= options:
        return over  # another file, or quotes in place of one
    rivals = _ALTERNATIVES.get(key, set())
    dropped = rivals - over.keys() if rivals & over.keys() else set()
    tables = {name: item for name, item in under.items() if name not in dropped}
    for name, item in over.items():
        both = isinstance(item, dict) and isinstance(tables.get(name), dict)
        tables[name] = merged(tables[name], item, (*key, name)) if both else item
    return tables


def overridden(tables: Tables, overrides: Mapping[str, object], folder: Path) -> Tables:
    """Overrides are one more layer, in which an empty table clears the one below."""
    for dotted, value in overrides.items():
        for key in _empty_tables(value, tuple(dotted.split("."))):
            tables = _without(tables, key)
    return merged(tables, anchored(nested(overrides), folder))


def _empty_tables(given: object, key: Key) -> Iterator[Key]:
    if isinstance(given, Mapping):
        if not given:
            yield key
        for name, item in given.items():
            yield from _empty_tables(item, (*key, name))


def _without(tables: Tables, key: Key) -> Tables:
    if len(key) == 1:
        return {name: item for name, item in tables.items() if name != key[0]}
    inner = tables.get(key[0])
    return tables | {key[0]: _without(inner, key[1:])} if isinstance(inner, dict) else tables
