"""What are all of them worth?"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from os import PathLike
from pathlib import Path

from pydantic import ValidationError

from swingdesk.base.errors import InputError, warn, withheld
from swingdesk.base.limits import memory_limit, threads
from swingdesk.base.progress import track
from swingdesk.desk.book.built import BuiltEntries
from swingdesk.desk.book.entries import Entries, Entry
from swingdesk.desk.book.job import Job
from swingdesk.desk.book.keys import with_files
from swingdesk.desk.book.pools import DaskPool, LocalPool, Pool
from swingdesk.desk.book.reading import Reader, digest
from swingdesk.desk.book.release import release
from swingdesk.desk.book.sharing import SharedMarkets, market_of, traded_peak
from swingdesk.desk.book.shocks import Shock
from swingdesk.desk.book.store import Store, prune, usual_folder
from swingdesk.desk.book.totals import Book, Ledger
from swingdesk.desk.book.worker import Answer, failure, packed
from swingdesk.desk.deal import Deal
from swingdesk.desk.provenance import described, provenance_of
from swingdesk.engines.settings import Engine
from swingdesk.files.entry import FileEntry

MAX_WORKERS = 1024


def book(
    deals: str | PathLike[str] | Mapping[str, object] | Iterable[Deal],
    base: str | PathLike[str] | None = None,
    *,
    bounds: bool = False,
    shocks: Iterable[str] = (),
    overrides: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | PathLike[str] | bool = True,
) -> Book:
    """Value many deals and add them up.

    `deals` is a folder of deal files, a table with a row for each, or a list or mapping of `Deal`.
    `base` is a deal file with what the files or rows leave out. `shocks` are such as "price=-10%".
    With `bounds`, each deal, each group and the total get bounds, which takes much longer.
    `store` is the folder for finished results: True for the usual one, False for none.
    """
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine, and --scheduler for Dask. Keep one.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers is {workers}. Give a number from 1 to {MAX_WORKERS}.")
    wanted = tuple(dict.fromkeys(map(Shock.of, [shocks] if isinstance(shocks, str) else shocks)))
    with withheld() as captured:
        entries = _entries(deals, Path(base) if base else None, overrides or {})
    for warning in captured:
        warn(warning)
    folder = usual_folder() if store is True else Path(store) if store else None
    run = _Run(wanted, bounds, Store(folder))
    pool = LocalPool(workers or threads()) if scheduler is None else DaskPool(scheduler)
    with closing(pool):
        for _ in track(run.steps(entries, pool), "Valuing the book", len(entries)):
            pass
    if store is True:  # a folder that the user has named may be an archive
        prune(usual_folder())
    if base is None and run.ledger.lacks("valuation_date"):
        warn("Deals can take the keys that they share from a deal file. Name it with --base.")
    inputs = run.reader.hashes | entries.hashes
    files = {file.resolve(): inputs[file] for file in sorted(inputs)}
    changes = {key: described(value) for key, value in (overrides or {}).items()}
    record = provenance_of(list(run.seeds), files, changes, (run.terms.hexdigest(), wanted))
    return run.ledger.book(captured, files, record)


def _entries(
    deals: object, base: Path | None, overrides: Mapping[str, object]
) -> Entries | BuiltEntries:
    """A mapping that holds no deal is a table's file with its options."""
    if isinstance(deals, str | PathLike) or (
        isinstance(deals, Mapping)
        and "file" in deals
        and not any(isinstance(item, Deal) for item in deals.values())
    ):
        return Entries(FileEntry.of(deals), base, overrides)
    entries = BuiltEntries(deals, overrides)
    if base is not None:
        raise InputError(
            "base: a deal built in Python is complete, so it takes nothing from a base. Leave it "
            "out, and use `overrides` to change every deal."
        )
    return entries


def named_files(
    deals: Mapping[str, object], base: Path | None, overrides: Mapping[str, object]
) -> set[Path]:
    """Every file that `book` would read, found without valuing anything."""
    files: set[Path] = set()
    with withheld():  # `book` will raise them
        entries = Entries(FileEntry.of(deals), base, overrides)
        for entry in entries:
            with_files(entry.tables, lambda _, named: files.add(Path(named["file"])))
    return files | entries.files


class _Run:
    def __init__(self, shocks: tuple[Shock, ...], bounds: bool, store: Store) -> None:
        self.reader, self.ledger = Reader(), Ledger([shock.name for shock in shocks], bounds)
        self._shared, self._shocks, self._store = SharedMarkets(self.reader), shocks, store
        self._bounds, self._gigabytes = bounds, repr(memory_limit() / 1e9)
        self._setting = repr((release(), shocks, self._gigabytes))
        self._waiting: dict[int, tuple[Entry, str | None, Answer]] = {}
        self.seeds: set[int] = set()
        self.terms = hashlib.sha256()
        """Of each deal's position, keys and files, in the book's order."""

    def steps(self, entries: Iterable[Entry], pool: Pool) -> Iterator[None]:
        """One step for each deal that is settled."""
        for number, entry in enumerate(entries):
            try:
                job = self._prepare(number, entry)
            except Exception as error:
                self.ledger.enter(number, entry, failure(error))
                job = None
            if job is None:
                yield
            else:
                pool.submit(number, job)
            while pool.ready or len(self._waiting) >= pool.room:
                self._settle(*pool.take())
                yield
        while self._waiting:
            self._settle(*pool.take())
            yield

    def _prepare(self, number: int, entry: Entry) -> bytes | None:
        """The job for a worker, unless the store has its answer."""
        if entry.error is not None:
            raise entry.error
        terms = self.reader.fingerprint(entry.tables)
        self.terms.update(f"{entry.position!r} {terms}".encode())
        with suppress(ValidationError):  # the deal will report it
            self.seeds.add(Engine.model_validate(entry.tables.get("engine", {})).seed)
        key = digest((self._setting + terms).encode())
        # Bounds change no other figure, so a result that has them also serves a book without.
        stored = self._store.get(key)
        if stored is not None and ("bounds" in stored or not self._bounds):
            self.ledger.enter(number, entry, stored, reused=True)
            return None
        with withheld() as captured:
            deal = self.reader.deal(entry.tables, entry.folder)
            fitted = self._shared.fitted(deal, entry.tables)
        known = {
            "currency": deal.currency,
            "valuation_date": deal.valuation_date.isoformat(),
            "market": list(market_of(deal, entry.tables, self.reader)),
            "warnings": captured,
        }
        job = packed(
            (self._gigabytes, Job(fitted, traded_peak(fitted), self._shocks, self._bounds))
        )
        # A result that rests on a file outside its key could go stale, so it is not kept.
        self._waiting[number] = entry, None if deal._inputs else key, known
        return job

    def _settle(self, number: int, answer: Answer) -> None:
        entry, key, known = self._waiting.pop(number)
        if "error" not in answer:
            answer = answer | known | {"warnings": known["warnings"] + answer["warnings"]}
            if key is not None:
                self._store.put(key, answer)
        self.ledger.enter(number, entry, answer)
