"""What all results share: their provenance, their warnings and a display in notebooks."""

from collections.abc import Callable
from functools import cached_property, wraps
from inspect import signature
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from swingdesk.base import display
from swingdesk.base.errors import InputError, capture_warnings
from swingdesk.desk.deal import Deal
from swingdesk.desk.provenance import Provenance, files_in, provenance_of
from swingdesk.desk.unit_checks import check_units

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer", bound="Result")


class Result:
    def __init_subclass__(cls) -> None:
        # A part warns only when it is first read, which can be long before a report is written.
        for part in vars(cls).values():
            if isinstance(part, cached_property):
                part.func = _capturing(part.func)

    @cached_property
    def _given(self) -> list[Deal]:
        """The deals as the user gave them, before any was cut to its rest."""
        return []

    @cached_property
    def _captured(self) -> list[str]:
        return []

    @property
    def _warnings(self) -> tuple[str, ...]:
        """Raised so far, from reading the deals onwards."""
        early = (text for deal in self._given for text in (*deal._origin.warnings, *deal._captured))
        return tuple(dict.fromkeys((*early, *self._captured)))

    @property
    def _files(self) -> dict[Path, str]:
        """The SHA-256 of every input."""
        return {file: sha for deal in self._given for file, sha in files_of(deal).items()}

    @property
    def _beyond_deals(self) -> object:
        """What else the result depends on."""
        return None

    @property
    def provenance(self) -> Provenance:
        """The version, the seed and the hashes of the inputs."""
        deals, several = self._given, len(self._given) > 1
        overrides = {
            f"deal {place}: {key}" if several else key: text
            for place, deal in enumerate(deals, start=1)
            for key, text in deal._origin.overrides.items()
        }
        seeds = [deal.engine.seed for deal in deals]
        return provenance_of(seeds, self._files, overrides, (deals, self._beyond_deals))

    def _repr_html_(self) -> str | None:
        return display.as_html(self) if display.as_html else None


def files_of(deal: Deal) -> dict[Path, str]:
    """The files behind a deal, also one that was built or changed in Python."""
    return deal._origin.file | deal._inputs | files_in(deal)


def _capturing(compute: Callable[[Any], Any]) -> Callable[[Any], Any]:
    @wraps(compute)
    def capture(result: Result) -> Any:
        with capture_warnings(result._captured):
            return compute(result)

    return capture


def recorded(question: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Checks the units of the deals asked about. The result remembers them, and the warnings."""

    takes_a_deal = next(iter(signature(question).parameters)) == "deal"

    @wraps(question)
    def ask(*args: Arguments.args, **keys: Arguments.kwargs) -> Answer:
        first = args[:1] or [given for key, given in keys.items() if key == "deal"]
        if takes_a_deal and first and not isinstance(first[0], Deal):
            raise InputError(
                f"{question.__name__} takes a deal, not a {type(first[0]).__name__}. Read a "
                "file with swingdesk.load(path), or build one with swingdesk.Deal(...)."
            )
        deals = [
            deal
            for given in (*args, *keys.values())
            for deal in (given if isinstance(given, list | tuple) else [given])
            if isinstance(deal, Deal)
        ]
        with capture_warnings([]) as warnings:
            for deal in deals:
                check_units(deal)
            result = question(*args, **keys)
        result._captured.extend(warnings)
        result._given.extend(deals)
        return result

    return ask
