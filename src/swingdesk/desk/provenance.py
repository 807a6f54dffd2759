"""What a result was computed from, so that it can be checked and repeated."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from swingdesk.base.terms import Terms
from swingdesk.base.version import __version__

_LABELS = ("sources", "origin", "notes")  # say where data came from, and change no number


@dataclass(frozen=True)
class Provenance:
    version: str
    seed: int | list[int] | None
    """A list where deals have different seeds; None where there is no deal."""
    inputs: dict[str, str]
    """By name, the SHA-256 of each file as it was read."""
    overrides: dict[str, str]
    """The keys that differ from the deal file."""
    fingerprint: str
    """A SHA-256 of all terms and data in force, wherever they came from."""


def provenance_of(
    seeds: Sequence[int], files: Mapping[Path, str], overrides: Mapping[str, str], content: object
) -> Provenance:
    distinct = sorted(set(seeds))
    seed = distinct[0] if len(distinct) == 1 else distinct or None
    return Provenance(__version__, seed, _by_name(files), dict(overrides), fingerprint(content))


def _by_name(files: Mapping[Path, str]) -> dict[str, str]:
    """With only as many folders as tell the files apart: reports are handed on."""
    names: dict[Path, str] = {}
    depth = 1
    while left := [file for file in files if file not in names]:
        tails = {file: Path(*file.parts[-depth:]).as_posix() for file in left}
        counts = Counter(tails.values())
        names |= {file: tail for file, tail in tails.items() if counts[tail] == 1}
        depth += 1
    return {names[file]: sha for file, sha in files.items()}


def _parts(given: object) -> Mapping[object, object] | None:
    if isinstance(given, Terms):
        return {name: getattr(given, name) for name in type(given).model_fields}
    if is_dataclass(given):
        return {f.name: getattr(given, f.name) for f in fields(given) if f.name not in _LABELS}
    if isinstance(given, list | tuple):
        return dict(enumerate(given))
    return given if isinstance(given, Mapping) else None


def files_in(given: object) -> dict[Path, str]:
    """The files behind some terms, by the marks that the readers leave on their data."""
    if isinstance(given, pd.Series | pd.DataFrame):
        return dict(given.attrs.get("sources", {}))
    found = dict(getattr(given, "sources", {}))
    for part in (_parts(given) or {}).values():
        found |= files_in(part)
    return found


def fingerprint(given: object) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(given):
        digest.update(b"%d:%b" % (len(piece), piece))  # the length keeps neighbours apart
    return digest.hexdigest()


def _pieces(given: object) -> Iterator[bytes]:
    if isinstance(given, pd.Series | pd.DataFrame):
        # Blank rows decide how long each value lasts.
        yield from _pieces((given.index, given.to_numpy(), given.attrs.get("coverage")))
    elif isinstance(given, pd.DatetimeIndex):
        yield from _pieces((str(given.tz), given.to_numpy("datetime64[us]").astype(np.int64)))
    elif isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
        yield repr(given.shape).encode()
        yield given.astype("<f8" if given.dtype.kind == "f" else "<i8").tobytes()
    elif isinstance(given, np.ndarray | pd.Index | np.generic):
        yield from _pieces(given.tolist())
    elif (parts := _parts(given)) is not None:
        yield b"{"
        for key, part in parts.items():
            yield ascii(key).encode()
            yield from _pieces(part)
        yield b"}"
    else:
        yield ascii(given).encode()


def described(given: object) -> str:
    """A value of a deal in a few words, much as the deal file would have it."""
    if isinstance(given, pd.Series | pd.DataFrame):
        numbers = np.asarray(given)
        span = f"{numbers.size:,} values"
        if numbers.size and numbers.dtype.kind in "iuf":
            span += f" from {np.nanmin(numbers):.6g} to {np.nanmax(numbers):.6g}"
        return f"{names}: {span}" if (names := _file_names(given)) else span
    if is_dataclass(given):  # quotes, or a tree
        return _file_names(given) or "given in the deal"
    if isinstance(given, bool):
        return str(given).lower()
    if isinstance(given, float):
        return f"{given:.15g}"
    if isinstance(given, list | tuple):
        return f"[{', '.join(map(described, given))}]"
    if (parts := _parts(given)) is not None:
        pairs = (f"{key} = {described(part)}" for key, part in parts.items() if part is not None)
        return f"{{ {', '.join(pairs)} }}"
    return str(given)


def _file_names(given: object) -> str:
    return ", ".join(file.name for file in files_in(given))
