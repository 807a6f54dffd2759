"""How the product says that an input is wrong or needs a second look."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_captures: ContextVar[tuple[list[str], ...]] = ContextVar("captures", default=())


class InputError(ValueError):
    """Input that cannot be used. The message says where, why and what to do."""


class SolverError(RuntimeError):
    """The solver gave no answer to a program that should have one."""


class InputWarning(UserWarning):
    """Input that was used, but that its owner should look at."""


def warn(message: str) -> None:
    """Raise an `InputWarning`; the command line prints it on standard error."""
    remember(message)
    warnings.warn(message, InputWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    """The `stacklevel` of the line that called into the package, so that a warning points there."""
    frame, level, found = inspect.currentframe(), 0, 1
    while frame is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] == "swingdesk":
            found = level + 1
        frame, level = frame.f_back, level + 1
    return found


def remember(message: str) -> None:
    """Pass a warning to every list that `capture_warnings` is filling."""
    for capture in _captures.get():
        capture.append(message)


@contextmanager
def capture_warnings(messages: list[str]) -> Iterator[list[str]]:
    """Add the warnings raised meanwhile to `messages`, even those that a filter hides."""
    token = _captures.set((*_captures.get(), messages))
    try:
        yield messages
    finally:
        _captures.reset(token)


@contextmanager
def withheld() -> Iterator[list[str]]:
    """Nobody outside learns of the warnings raised meanwhile. The list has them afterwards."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        token = _captures.set(())
        try:
            yield messages
        finally:
            _captures.reset(token)
            messages += dict.fromkeys(str(warning.message) for warning in caught)


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the whole list."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if nearest := difflib.get_close_matches(word.casefold(), folded, n=1):
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Use one of: {', '.join(names)}."


def keyword(word: str, known: Iterable[str]) -> str:
    """`word` as `known` spells it, whatever its letter case. An unknown word stays as it is."""
    return next((name for name in known if name.casefold() == word.casefold()), word)


def number(amount: float) -> str:
    """An amount for a message, with enough digits to show why it clashes with another."""
    return f"{amount + 0.0:.12g}"


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that an input cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else repr(c)[1:-1] for c in text)
