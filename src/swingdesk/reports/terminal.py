"""Plain pieces of a terminal report. User text is never read as markup or control codes."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from swingdesk.base.errors import printable


def amount(number: float, decimals: int = 2) -> str:
    """With thousands separators, and more decimals where few digits would be left."""
    while 0 < abs(number) < 10 ** (4 - decimals) and decimals < 4:
        decimals += 1
    return f"{round(number, decimals) + 0.0:,.{decimals}f}"


def show_title(title: str) -> None:
    Console().print(Text(printable(title), style="bold"))


def show_facts(facts: Iterable[tuple[str, str]]) -> None:
    """Names on the left, values on the right."""
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in facts:
        table.add_row(Text(printable(name)), Text(printable(value)))
    Console().print(table, "")


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A label column, then figures. A narrow terminal folds figures and never cuts them."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, header in enumerate(headers):
        justify = "right" if position else "left"
        table.add_column(Text(printable(header)), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console().print(table, "")


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        Console().print(Text(f"Note: {printable(note)}"), soft_wrap=True)
