"""A process that values deals, and its handle. A deal that crashes takes only this with it.

Jobs arrive on standard input, pickled by the book from deals that it has validated. Answers go
back as lines of JSON, after a first line that names the release.
"""

import io
import json
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePath
from typing import IO, TYPE_CHECKING, Any

from swingdesk.base.errors import InputError
from swingdesk.desk.book.release import release

if TYPE_CHECKING:  # else pandas would load into every Dask worker, which only passes jobs on
    from swingdesk.delivery.calendar import Delivery

Answer = dict[str, Any]

ATTEMPTS = 3
_IDLE_SECONDS = 300  # then a process that was left on a Dask worker gives its memory back
_THREADS = ("SWINGDESK_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_START = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import serve; serve()"


def failure(error: BaseException) -> Answer:
    if isinstance(error, InputError):
        return {"error": str(error), "cause": "input"}
    return {"error": f"{type(error).__name__}: {error}", "cause": "other"}


def packed(job: object) -> bytes:
    """A pickle that opens on any system: Linux cannot make a `WindowsPath`, nor the reverse."""
    content = io.BytesIO()
    _PortablePickler(content).dump(job)
    return content.getvalue()


class _PortablePickler(pickle.Pickler):
    def reducer_override(self, obj: object) -> Any:
        from swingdesk.delivery.calendar import Delivery

        if isinstance(obj, Delivery):
            return _shared_delivery, (tuple(obj.model_dump().items()),)
        return (_local_path, (obj.as_posix(),)) if isinstance(obj, PurePath) else NotImplemented


@lru_cache(16)
def _shared_delivery(fields: tuple[tuple[str, Any], ...]) -> "Delivery":
    """One object for all deals of a delivery, so that its calendar is worked out once."""
    from swingdesk.delivery.calendar import Delivery

    return Delivery(**dict(fields))


def _local_path(text: str) -> Path:
    """A path from another system. It is only a label, since the book has read the files."""
    return Path(text)


class Worker:
    """The process starts with the first job, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._release = ""

    def run(self, job: bytes, cancelled: Callable[[], bool], wanted: str | None = None) -> Answer:
        """`wanted` is the release that the process must have."""
        started = False
        for _ in range(ATTEMPTS):
            if self._process is None or self._process.poll() is not None:
                self._start()
                self._release = self._line(cancelled).decode().strip()
            if self._release:
                started = True
                if wanted not in (None, self._release):
                    found = self._release
                    self.stop()
                    raise InputError(
                        f"a worker has {found}, but the book has {wanted}, so their numbers could "
                        "differ. Install the same versions on both."
                    )
                if line := self._ask(job, cancelled):
                    answer: Answer = json.loads(line)
                    return answer
            status = self.stop()
            if cancelled():
                return failure(InterruptedError("the book was stopped."))
        if not started:
            raise ChildProcessError(f"a worker could not start: its exit status was {status}.")
        return failure(
            ChildProcessError(
                f"its worker died {ATTEMPTS} times, last with exit status {status}. If memory ran "
                "out, use fewer workers or lower engine.refinement."
            )
        )

    def _start(self) -> None:
        self.stop()
        # -P keeps the current folder, which may hold anyone's files, off the import path.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[3])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREADS, "1"),
            # Ctrl-C goes to the book alone, which then stops its workers. Windows needs the flag.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._lines = queue.SimpleQueue()
        pipes = self._process.stdout, self._lines
        threading.Thread(target=_listen, args=pipes, daemon=True).start()

    def _ask(self, job: bytes, cancelled: Callable[[], bool]) -> bytes:
        assert self._process is not None
        assert self._process.stdin is not None
        try:
            self._process.stdin.write(len(job).to_bytes(8) + job)
            self._process.stdin.flush()
        except OSError:
            return b""
        return self._line(cancelled)

    def _line(self, cancelled: Callable[[], bool]) -> bytes:
        """Empty if the process has died, or if nobody waits for it any more."""
        while not cancelled():
            with suppress(queue.Empty):
                return self._lines.get(timeout=0.1)
        return b""

    def stop(self) -> int | None:
        """Kill the process, and give its exit status."""
        process, self._process = self._process, None
        if process is None:
            return None
        process.kill()
        with suppress(OSError):
            assert process.stdin is not None
            process.stdin.close()
        return process.wait()


def _listen(pipe: IO[bytes], lines: "queue.SimpleQueue[bytes]") -> None:
    with pipe:
        for line in pipe:
            if line.endswith(b"\n"):  # or else it died while writing
                lines.put(line)
    lines.put(b"")


def _receive(pipe: IO[bytes], jobs: "queue.SimpleQueue[bytes]") -> None:
    """Ends the process with its book, even one that was killed in the middle of a long deal."""
    with pipe:
        while (size := int.from_bytes(pipe.read(8))) and len(job := pipe.read(size)) == size:
            jobs.put(job)
    os._exit(0)


def serve() -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8")
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer
    # Libraries such as NumPy inspect standard input as they load. On Windows that waits for any
    # read that is pending on it (numpy issue 24290), so the pipe must stop being standard input.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_receive, args=(pipe, jobs), daemon=True).start()
    with suppress(queue.Empty, BrokenPipeError):
        print(release(), file=answers)
        while True:
            content = jobs.get(timeout=_IDLE_SECONDS)
            try:
                # The book's limit, since it takes part in the choice of engine.
                os.environ["SWINGDESK_MEMORY_GB"], job = pickle.loads(content)
                line = json.dumps(job.answer(), allow_nan=False)
            except Exception as error:
                line = json.dumps(failure(error))
            print(line, file=answers)
    os._exit(0)
