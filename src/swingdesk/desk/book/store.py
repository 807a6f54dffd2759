"""Finished results, one JSON file each, named by the hash of all that decided them."""

import hashlib
import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from swingdesk.base.errors import InputError, warn
from swingdesk.files.writing import write_whole

FORMAT = 1
_DAY = 24 * 3600
_KEPT_DAYS = 30  # since a result was last written or read
_RESULTS = f"{'[0-9a-f]' * 2}/{'[0-9a-f]' * 64}.json"


def usual_folder() -> Path:
    """Away from the inputs, which may be read-only or shared."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(cache or os.path.expanduser("~/.cache")) / "swingdesk" / "book"  # noqa: PTH111


def prune(folder: Path) -> None:
    """Delete the results that no book has used for a month. It looks once a day at most."""
    mark, now = folder / "pruned", time.time()
    with suppress(OSError):  # such as a folder that is absent, or another book pruning it
        if mark.exists() and now - mark.stat().st_mtime < _DAY:
            return
        mark.touch()
        for file in folder.glob(_RESULTS):
            if now - file.stat().st_mtime > _KEPT_DAYS * _DAY:
                file.unlink()


def _checksum(key: str, result: object) -> str:
    return hashlib.sha256(json.dumps([key, result]).encode()).hexdigest()


class Store:
    """Finished results on disk. With no folder, it keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._writable = folder, True

    def _file(self, key: str) -> Path:
        assert self._folder is not None
        return self._folder / key[:2] / f"{key}.json"

    def get(self, key: str) -> dict[str, Any] | None:
        """A file that is torn, changed or of another format counts as absent."""
        if self._folder is None:
            return None
        try:
            record = json.loads(self._file(key).read_bytes())
            result: dict[str, Any] = record["result"]
            sound = record["format"] == FORMAT and record["sha256"] == _checksum(key, result)
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None
        with suppress(OSError):
            os.utime(self._file(key))  # so that it is not pruned
        return result if sound else None

    def put(self, key: str, result: dict[str, Any]) -> None:
        if self._folder is None or not self._writable:
            return
        record = {"format": FORMAT, "sha256": _checksum(key, result), "result": result}
        try:
            self._file(key).parent.mkdir(parents=True, exist_ok=True)
            write_whole(self._file(key), json.dumps(record).encode())
        except (OSError, InputError) as error:
            self._writable = False
            warn(
                f"Results cannot be kept in {self._folder}, so a rerun will value them again: "
                f"{error}. Give another folder with --store."
            )
