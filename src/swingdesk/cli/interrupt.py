"""Making Ctrl-C stop a command even inside a solver or a long kernel.

Python raises KeyboardInterrupt only when compiled code returns. The signal also writes to a
socket at once, where a thread waits for it and ends the process if it has not stopped by itself.
Outputs are replaced in one step, so none is left half written.
"""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_GRACE_SECONDS = 1.2
_STATUS = 128 + signal.SIGINT


def _watch(signals: socket.socket) -> None:
    with signals:
        while received := signals.recv(1):
            if received[0] == signal.SIGINT:
                time.sleep(_GRACE_SECONDS)
                os._exit(_STATUS)


@contextmanager
def prompt_interrupt() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    earlier = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    except SystemError as error:  # numba's wrapping of a Ctrl-C, as a kernel hands back its results
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        raise SystemExit(_STATUS) from None
    finally:
        signal.set_wakeup_fd(earlier)
        writer.close()
