"""How the product says that an input is wrong or doubtful."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


class InputError(ValueError):
    """Input that cannot be used. The message says where, why and what to do."""


class SolverError(RuntimeError):
    """The solver gave no answer to a program that should have one."""


class InputWarning(UserWarning):
    """Input that was used, but that its owner should look at."""


def warn(message: str) -> None:
    """Raise an `InputWarning`; the command line prints it on standard error."""
    remember(message)
    warnings.warn(message, InputWarning, stacklevel=3)


def remember(message: str) -> None:
    """Pass a warning to every list that `heard` is filling."""
    for listener in _listeners.get():
        listener.append(message)


@contextmanager
def heard(messages: list[str]) -> Iterator[list[str]]:
    """Add the warnings raised meanwhile to `messages`, even those that a filter hides."""
    token = _listeners.set((*_listeners.get(), messages))
    try:
        yield messages
    finally:
        _listeners.reset(token)


@contextmanager
def withheld() -> Iterator[list[str]]:
    """Nobody outside learns of the warnings raised meanwhile. The list has them afterwards."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        token = _listeners.set(())
        try:
            yield messages
        finally:
            _listeners.reset(token)
            messages += dict.fromkeys(str(warning.message) for warning in caught)


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the whole list."""
    names = list(known)
    nearest = difflib.get_close_matches(word, names, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Use one of: {', '.join(names)}."


def number(amount: float) -> str:
    """An amount for a message, with enough digits to show why it clashes with another."""
    return f"{amount + 0.0:.12g}"


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that an input cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else repr(c)[1:-1] for c in text)
