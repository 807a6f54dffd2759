"""The `swingdesk` command: its subcommands, and how failures become exit statuses."""

import atexit
import gc
import io
import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from swingdesk import __version__
from swingdesk.base.ahead import allow_forks
from swingdesk.base.errors import InputError, SolverError, printable, remember
from swingdesk.base.progress import show_progress
from swingdesk.cli.bid import bid
from swingdesk.cli.book import book
from swingdesk.cli.curve import curve
from swingdesk.cli.explain import explain
from swingdesk.cli.fit import fit
from swingdesk.cli.init import init
from swingdesk.cli.interrupt import prompt_interrupt
from swingdesk.cli.live import backtest, nominate
from swingdesk.cli.prices import prices
from swingdesk.cli.risk import risk
from swingdesk.cli.strike import strike
from swingdesk.cli.value import value


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # typer would take it for Ctrl-D, and say only "Aborted!"
            raise OSError(
                f"a file or a connection ended too early: {error}. If the inputs are whole, "
                "install swingdesk again."
            ) from error


app = typer.Typer(
    cls=_Commands,
    help="Value, price and hedge flexible energy contracts. Start with `swingdesk init`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command()(init)
app.command()(value)
app.command()(strike)
app.command()(bid)
app.command()(risk)
app.command()(nominate)
app.command()(backtest)
app.command()(explain)
app.command()(book)
app.command()(curve)
app.command()(fit)
app.command()(prices)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"swingdesk {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    remember(str(message))  # a report lists those of NumPy and other libraries too
    _say("Warning", message)


def main(words: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input and 1 for anything else.

    Without `words` it is the program, and the process is its own.
    """
    if words is not None:
        _run(words)
        return
    allow_forks()
    statuses: list[object] = []
    atexit.register(_leave, statuses)  # it runs after what the libraries will register
    try:
        _run(None)
    except SystemExit as stop:
        statuses.append(stop.code)
        raise


def _leave(statuses: list[object]) -> None:
    """End the process without taking its modules apart, which would take 0.1 s."""
    if statuses and isinstance(statuses[0], int):
        with suppress(OSError, ValueError, AttributeError):  # Python reports a broken stream
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(statuses[0])


def _run(words: list[str] | None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page lacks most letters
            stream.reconfigure(errors="backslashreplace")
    show_progress()
    gc.set_threshold(50_000)  # the imports make no garbage, but would set off hundreds of searches
    with prompt_interrupt(), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(words, prog_name="swingdesk")
        except InputError as error:
            _say("Error", error)
            sys.exit(2)
        except (OSError, MemoryError, SolverError) as error:
            _say("Error", error)
            sys.exit(1)
