"""`swingdesk init`."""

import shlex
import subprocess
import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from swingdesk.base.errors import InputError, printable, suggest
from swingdesk.cli.common import Json, print_json
from swingdesk.files.writing import write_whole

_NEXT = {
    "swing": "value {deal}",
    "agreement": "value {deal}",
    "storage": "value {deal}",
    "battery": "value {deal}",
    "plant": "value {deal}",
    "backtest": "backtest {deal}",
    "book": "book {book} --base {deal}",
    "bid": "bid {deal} --no-ask",
    "power-strike": "strike {deal}",
    "gas-strike": "strike {deal}",
}


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to put it; created if need be.")
    ] = Path(),
    example: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join(_NEXT)}.")
    ] = "swing",
    json: Json = False,
) -> None:
    """Copy a commented example deal, with made-up data, into a folder."""
    example = example.casefold()
    if example not in _NEXT:
        raise InputError(f"unknown example '{example}'. {suggest(example, sorted(_NEXT))}")
    shipped = resources.files("swingdesk") / "examples" / example
    files = {folder / file.name: file for file in shipped.iterdir() if file.is_file()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = sorted(path.name for path in files if path.exists() or path.is_symlink())
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be used as a folder: {error.strerror}. Name another."
        ) from None
    if taken:
        raise InputError(
            f"{folder.resolve()} already has {', '.join(taken)}, so nothing was copied. "
            "Name another folder, as in `swingdesk init example`."
        )
    for path, file in files.items():
        write_whole(path, file.read_bytes())
    deal = str(folder / "deal.toml")
    if json:
        print_json({"deal": deal, "files": sorted(map(str, files))})
        return
    names = ", ".join(sorted(path.name for path in files))
    print(printable(f"Copied {names} to {folder.resolve()}. The prices in them are made up."))
    paths = {"deal": _typed(deal), "book": _typed(str(folder / "book.csv"))}
    print(printable(f"Next: swingdesk {_NEXT[example].format(**paths)}"))


def _typed(path: str) -> str:
    """Quoted for the shell. That of Windows takes no single quotes."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(path)
