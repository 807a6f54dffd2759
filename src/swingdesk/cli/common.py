"""The options that commands share. Nothing heavy is imported until a command runs."""

import inspect
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swingdesk.base import toml
from swingdesk.base.ahead import Ahead
from swingdesk.base.errors import InputError, printable
from swingdesk.files.writing import check_writable

if TYPE_CHECKING:
    from swingdesk.desk.deal import Deal
    from swingdesk.desk.result import Result

_LABELS = ("name", "currency", "unit")  # text, even where it looks like a number
DealFile = Annotated[Path, typer.Argument(metavar="DEAL", help="The deal file (TOML).")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Report = Annotated[
    Path | None, typer.Option(metavar="FILE.html", help="Write a report with charts.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="FILE.xlsx|csv", help="Write a workbook or a table.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in swing.strike=31."),
]
EngineKind = Annotated[str | None, typer.Option("--engine", help="Short for engine.kind.")]
Seed = Annotated[int | None, typer.Option("--seed", help="Short for engine.seed.")]


@dataclass(frozen=True)
class Shared:
    """How a command reads its deals and hands over its result."""

    json: Json = False
    report: Report = None
    out: Out = None
    settings: Settings = None
    engine: EngineKind = None
    seed: Seed = None

    def __post_init__(self) -> None:
        for flag, path, endings in (
            ("--report", self.report, (".html",)),
            ("--out", self.out, (".xlsx", ".csv")),
        ):
            if path is not None and path.suffix.lower() not in endings:
                raise InputError(
                    f"{flag} {path}: that format is not written. End the name with "
                    f"{' or '.join(endings)}."
                )
        self.spare()
        if len({path.resolve() for path in self.targets}) < len(self.targets):
            raise InputError(f"{self.report} and {self.out} lead to one file. Name another.")

    @property
    def targets(self) -> list[Path]:
        return [path for path in (self.out, self.report) if path is not None]

    @property
    def overrides(self) -> dict[str, object]:
        shorthands = {"engine.kind": self.engine, "engine.seed": self.seed}
        given = {key: value for key, value in shorthands.items() if value is not None}
        return dict(map(_setting, self.settings or [])) | given

    def spare(self, inputs: Iterable[Path] = ()) -> None:
        """Refuse, before the work, an output that cannot be written or is one of `inputs`."""
        inputs = list(inputs)
        for path in self.targets:
            check_writable(path, inputs)

    def load(self, path: Path, meanwhile: Callable[[], None] | None = None) -> "Deal":
        """`meanwhile` is other work to do while the deal's files are read."""
        from swingdesk.desk.deal_file import load

        if meanwhile is None:
            deal = load(path, self.overrides)
        else:
            reading = Ahead([partial(load, path, self.overrides)])
            meanwhile()
            (deal,) = reading.results()
        self.spare(deal._inputs)
        with naming(path):  # faults in the past of a deal in delivery
            deal._rest  # noqa: B018
        return deal

    def answer(self, path: Path, question: Callable[["Deal"], "Result"], **options: bool) -> None:
        deal = self.load(path)
        with naming(path):
            result = question(deal)
        self.deliver(result, [path], options)

    def deliver(
        self,
        result: "Result",
        paths: Sequence[Path] = (),
        options: Mapping[str, bool] | None = None,
        text: str = "",
    ) -> None:
        """Write the files, and print JSON, `text` or the page. `paths` are named in errors."""
        from swingdesk.reports.saving import json_of, page_of, write

        with naming(*paths):
            found = json_of(result, options or {}) if self.json else None
            shown = not (self.json or text)
            page = page_of(result, options or {}) if shown or self.targets else None
        faults: dict[Path, InputError | OSError] = {}
        for path in self.targets:  # the files first, so that a closed pipe cannot lose them
            assert page is not None
            try:
                write(page, result, path)
            except (InputError, OSError) as error:  # nor can a file that is open lose the answer
                faults[path] = error
        written = [str(path) for path in self.targets if path not in faults]
        # A file that was not written matters more than a closed pipe, on which rich exits.
        with suppress(OSError, SystemExit) if faults else nullcontext():
            if found is not None:
                print_json(found)
            elif text:
                print(printable(text), end="")
            elif page is not None:
                from swingdesk.reports.terminal import show

                show(page)
                if written:
                    print(printable(f"Wrote {' and '.join(written)}."))
        if faults:
            bad_input = all(isinstance(error, InputError) for error in faults.values())
            lost = f"The result was printed, but not written to {' or '.join(map(str, faults))}."
            raise (InputError if bad_input else OSError)(
                "\n".join([*map(str, faults.values()), lost])
            )


def with_shared(command: Callable[..., None]) -> Callable[..., None]:
    """Turns a command's first parameter into the options of `Shared`, listed after its own."""
    shared = inspect.signature(Shared).parameters
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared.values()]

    @wraps(command)
    def run(**given: Any) -> None:
        command(Shared(**{name: given.pop(name) for name in shared}), **given)

    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@contextmanager
def naming(*paths: Path) -> Iterator[None]:
    """Errors raised meanwhile name these files."""
    try:
        yield
    except InputError as error:
        place = f"{', '.join(map(str, paths))}: " * bool(paths)
        raise InputError(f"{place}{error}") from None


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set swing.strike=31.")
    return key, value.strip("\"'") if key in _LABELS else toml_value(value)


def toml_value(text: str) -> object:
    try:
        return toml.parse_value(text)
    except toml.TomlSyntaxError:
        if "\\" in text and text.startswith(('"', "{", "[")):
            raise
        return text  # the shell has eaten the quotes


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
