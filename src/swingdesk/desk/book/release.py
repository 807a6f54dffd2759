"""What decides a result besides its inputs: this code, and the libraries under it."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

from swingdesk.base.version import __version__

_LIBRARIES = ("highspy", "holidays", "numba", "numpy", "pandas", "scipy", "tzdata")


@cache
def source_digest() -> str:
    """An installation from source changes without a new version number."""
    package = Path(__file__).parents[2]
    files = sorted(package.rglob("*.py"), key=lambda file: file.parts)
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()[:12]


def release() -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return f"swingdesk {__version__} ({source_digest()}), {libraries}"
