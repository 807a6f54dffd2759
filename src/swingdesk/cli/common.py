"""The options that commands share. Nothing heavy is imported until a command runs."""

import json
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swingdesk.base.errors import InputError

if TYPE_CHECKING:
    from swingdesk.desk.deal import Deal

DealFile = Annotated[Path, typer.Argument(metavar="DEAL", help="The deal file (TOML).")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in swing.strike=31."),
]
EngineKind = Annotated[str | None, typer.Option("--engine", help="Short for engine.kind.")]
Seed = Annotated[int | None, typer.Option("--seed", help="Short for engine.seed.")]


@contextmanager
def opened(
    path: Path, settings: list[str] | None, engine: str | None = None, seed: int | None = None
) -> Iterator["Deal"]:
    """The deal with its overrides. Errors raised while it is in use name its file."""
    from swingdesk.desk.deal_file import load

    overrides = dict(map(_setting, settings or []))
    shorthands = {"engine.kind": engine, "engine.seed": seed}
    deal = load(path, overrides | {k: v for k, v in shorthands.items() if v is not None})
    try:
        yield deal._rest
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set swing.strike=31.")
    return key, toml_value(value)


def toml_value(text: str) -> object:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text  # the shell has eaten the quotes


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
