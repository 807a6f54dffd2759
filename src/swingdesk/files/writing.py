"""Writing a result whole or not at all, and never over an input."""

import errno
import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from swingdesk.base.errors import InputError

_BAD_PLACE = {
    errno.ENOENT: "Create the folder, or name another.",
    errno.ENOTDIR: "Check the folder.",
    errno.EACCES: "Close the file if it is open, or name another file or folder.",
    errno.EPERM: "Name another file or folder.",
    errno.EROFS: "Name another folder.",
    errno.ENAMETOOLONG: "Give a shorter name.",
    errno.ELOOP: "Mend the link, or name another file.",
    errno.EINVAL: "Give another name.",
}


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse now what `write_whole` would refuse after the work."""
    with _draft_for(path, inputs) as (draft, _):
        draft.touch(exist_ok=False)


def write_whole(path: Path, content: bytes, inputs: Iterable[Path] = ()) -> None:
    """Replace `path` in one step, so that a failure leaves the old file. Inputs are kept."""
    with _draft_for(path, inputs) as (draft, target):
        with draft.open("xb") as stream:
            with suppress(OSError):  # a private file stays private, where the disk has modes
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)


@contextmanager
def _draft_for(path: Path, inputs: Iterable[Path]) -> Iterator[tuple[Path, Path]]:
    """A free name beside the file that `path` leads to, and that file. No draft is left."""
    if "\0" in str(path):
        raise InputError(f"{path}: a file name cannot hold a null character. Give another.")
    try:
        _require_replaceable(path, inputs)
        target = path.resolve()
        draft = target.with_name(f".{secrets.token_hex(8)}.part")
        try:
            yield draft, target
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        problem = f"{path}: cannot be written: {error.strerror or error}."
        if error.errno in _BAD_PLACE:
            raise InputError(f"{problem} {_BAD_PLACE[error.errno]}") from None
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, or write to another disk." if full else "Try another disk."
        failure = OSError(f"{problem} Any earlier file of that name is unchanged. {remedy}")
        failure.errno = error.errno
        raise failure from None


def _require_replaceable(path: Path, inputs: Iterable[Path]) -> None:
    try:
        old = path.stat()
    except FileNotFoundError:
        return
    for source in inputs:
        with suppress(OSError):  # an input that has gone cannot be harmed
            if os.path.samestat(old, source.stat()):
                raise InputError(f"{path} is an input of this result. Write to another file.")
    if not stat.S_ISREG(old.st_mode):
        raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
    if not old.st_mode & 0o222:
        raise InputError(f"{path} is read-only. Make it writable, or write to another file.")
