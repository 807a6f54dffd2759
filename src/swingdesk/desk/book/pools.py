"""Where jobs run: on this machine's cores, or on a Dask cluster. Both use the same workers."""

import queue
import threading
import uuid
from abc import ABC, abstractmethod
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from swingdesk.base.errors import InputError, warn
from swingdesk.desk.book.release import release
from swingdesk.desk.book.worker import Answer, Worker, failure

_CONNECT_SECONDS = 10
_JOBS_A_WORKER = 4  # in hand, so that none waits for the book
_ENDED = ("closing", "closed")
_on_thread = threading.local()


class Pool(ABC):
    room: int
    """How many jobs to have under way."""

    def __init__(self) -> None:
        self._done: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._running: dict[int, Any] = {}

    def submit(self, number: int, job: bytes) -> None:
        self._running[number] = future = self._start(job)
        future.add_done_callback(lambda done: self._done.put((number, done)))

    @property
    def ready(self) -> bool:
        return not self._done.empty()

    def take(self) -> tuple[int, Answer]:
        """The next job to finish."""
        while True:
            with suppress(queue.Empty):  # on Windows, Ctrl-C cannot end an endless wait
                number, future = self._done.get(timeout=0.2)
                del self._running[number]
                return number, self._answer(future)

    def _answer(self, future: Any) -> Answer:
        answer: Answer = future.result()
        return answer

    @abstractmethod
    def _start(self, job: bytes) -> Any: ...

    @abstractmethod
    def close(self) -> None:
        """Stop whatever is still running."""


class LocalPool(Pool):
    def __init__(self, workers: int) -> None:
        super().__init__()
        self.room, self._closed = _JOBS_A_WORKER * workers, threading.Event()
        self._threads, self._workers = ThreadPoolExecutor(workers), list[Worker]()

    def _run(self, job: bytes) -> Answer:
        if not hasattr(_on_thread, "worker"):
            _on_thread.worker = Worker()
            self._workers.append(_on_thread.worker)
        answer: Answer = _on_thread.worker.run(job, self._closed.is_set)
        return answer

    def _start(self, job: bytes) -> Any:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.stop()


class DaskPool(Pool):
    def __init__(self, address: str) -> None:
        super().__init__()
        try:
            import distributed
        except ImportError:
            raise InputError(
                '--scheduler needs Dask, which is not installed. Run pip install ".[cluster]" in '
                "swingdesk's folder, or leave --scheduler out to use this machine's cores."
            ) from None
        self._dask: Any = distributed
        self._address, self._release = address, release()
        try:
            self._client = self._dask.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: cannot connect: {error}. Give the address that `dask "
                "scheduler` printed, such as tcp://host:8786."
            ) from None
        threads = sum(self._client.nthreads().values())
        self.room = _JOBS_A_WORKER * max(threads, 16)  # more workers may join
        if not threads:
            warn(f"The scheduler at {address} has no workers yet. The book waits for one.")

    def _start(self, job: bytes) -> Any:
        if self._client.status != "running":
            raise self._lost()
        return self._client.submit(_on_dask, job, self._release, key=f"deal-{uuid.uuid4().hex}")

    def _answer(self, future: Any) -> Answer:
        try:
            return super()._answer(future)
        except self._dask.KilledWorker:
            return failure(ChildProcessError("every Dask worker that took it died."))
        except CancelledError:
            raise self._lost() from None

    def _lost(self) -> ConnectionError:
        return ConnectionError(
            f"the scheduler at {self._address} was lost. Run the book again to finish it."
        )

    def close(self) -> None:
        with suppress(OSError):  # the scheduler drops the tasks of a client that has left
            self._client.close(timeout=1)


def _on_dask(job: bytes, wanted: str) -> Answer:
    """Dask cannot stop a running task, and a crash within one would end the whole Dask worker."""
    import distributed

    host: Any = distributed.get_worker()
    key = host.get_current_task()

    def cancelled() -> bool:
        task = host.state.tasks.get(key)
        return task is None or task.state == "cancelled" or host.status.name in _ENDED

    if not hasattr(_on_thread, "worker"):
        _on_thread.worker = Worker()
    answer: Answer = _on_thread.worker.run(job, cancelled, wanted)
    if cancelled():  # if the book still wants it, another worker takes it
        raise distributed.Reschedule
    return answer
