"""Compiled kernels on disk.

numba's own cache sees only the file that defines a kernel, so it serves old machine code after a
helper in another file has changed. This one is keyed on all that is compiled in. Each kernel and
signature is one file, written in one step and checked when it is read.
"""

import hashlib
import pickle
import re
import secrets
import sys
import time
from contextlib import suppress
from functools import cache, cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from swingdesk.base.ahead import leave_to_parent
from swingdesk.base.kernel_digest import digest
from swingdesk.base.limits import keep_freed_memory

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = 32
_DRAFT_SECONDS = 3600  # an older draft was left by a process that was killed


def start_runtime() -> None:
    """What compiled code needs. numba would set up its whole compiler, which takes 0.3 s more."""
    rtsys.initialize(cpu_target.target_context)


class _Reader(pickle.Unpickler):
    """numba would import the module of each function that a kernel calls, and SciPy with them, for
    the sake of its globals. Machine code never reads those, so any module will do."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found
        return lambda home, *rest: found(home if home in sys.modules else __name__, *rest)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Takes the place of a kernel's cache in numba. It does nothing until the kernel is called."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._function = kernel, kernel.py_func
        self._package = self._function.__module__.partition(".")[0]

    @cached_property
    def _edition(self) -> str:
        """Changes with the kernel's code, and with the compiler."""
        tools = numba.__version__, llvmlite.__version__, np.__version__, numba.config.BOUNDSCHECK
        return digest((self._kernel, tools), self._package)

    def _file(self, folder: Path, signature: Any, codegen: Any) -> Path:
        """Machines that share a folder keep their code side by side."""
        machine = digest((sys.implementation.cache_tag, codegen.magic_tuple()), "")[:8]
        name = f"{self._function.__module__}.{self._function.__name__}".partition(".")[2]
        types = digest(signature, self._package)
        return folder / f"{name}-{machine}-{self._edition}-{types}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None has numba compile the kernel: its file is missing, damaged or unreadable."""
        keep_freed_memory()
        start_runtime()
        if folder := _folder():
            with suppress(Exception):
                content = self._file(folder, signature, context.codegen()).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(code).digest():
                    if b"_numba_hashsecret" in code:  # only the compiler defines these symbols
                        context.refresh()
                    return compiler.CompileResult._rebuild(context, *_Reader(BytesIO(code)).load())
        leave_to_parent()
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        folder = _folder()
        if folder is None or compiled.library.has_dynamic_globals:  # addresses in this process
            return
        file = self._file(folder, signature, compiled.codegen)
        code, draft = serialize.dumps(compiled._reduce()), folder / f"{secrets.token_hex(8)}.part"
        with suppress(OSError):  # a full disk costs only the next run's time
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
            name, machine, edition, _ = file.name.split("-")
            for other in folder.glob(f"{name}-{machine}-*"):
                if other.name.split("-")[2] != edition:
                    other.unlink()
            _remove_orphans(folder)


@cache
def _folder() -> Path | None:
    """Where numba would cache: in NUMBA_CACHE_DIR, in the package, or else in the user's cache."""
    try:
        return Path(caching.FunctionCache(_remove_orphans.__wrapped__).cache_path) / "kernels"
    except RuntimeError:  # none of them can be written
        return None


@cache
def _announce_compiling() -> None:
    """Explains the one slow run."""
    print("Compiling numerical kernels; later runs reuse them.", file=sys.stderr)


@cache
def _remove_orphans(folder: Path) -> None:
    """Delete the code of kernels that have been moved or renamed, and numba's own cache files."""
    for file in folder.glob("*.kernel"):
        *module, function = file.name.partition("-")[0].split(".")
        source = _PACKAGE.joinpath(*module)
        source = source / "__init__.py" if source.is_dir() else Path(f"{source}.py")
        text = source.read_text("utf-8") if source.is_file() else ""
        if not re.search(rf"def {re.escape(function)}\b", text):
            file.unlink(missing_ok=True)
    for draft in folder.glob("*.part"):
        if time.time() - draft.stat().st_mtime > _DRAFT_SECONDS:
            draft.unlink(missing_ok=True)
    for file in _PACKAGE.rglob("__pycache__/*.nb[ci]"):
        file.unlink(missing_ok=True)
