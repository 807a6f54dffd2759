"""Writing a result whole or not at all."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from swingdesk.base.errors import InputError


def write_whole(path: Path, content: bytes, inputs: Iterable[Path] = ()) -> None:
    """Replace `path` in one step, so that a failure leaves the old file. Inputs are kept."""
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input of this deal. Write to another file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Give the name of a file to write.")
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Check the folder."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
