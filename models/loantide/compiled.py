"""The decorators that compile kernels, their array types, and where the machine code is cached.

Kernels release the GIL and run on our own threads. They never use numba's ``parallel=True``,
whose fallback threading layer aborts the process when two requests enter it at once.
"""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

# Enough for sums to vectorise, while NaN and infinity keep their meaning.
FAST_MATH = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a free function over arrays."""
    return _compile(function, inline="never")


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it."""
    return _compile(function, inline="always")


def _compile(function: Function, inline: str) -> Function:
    root = cache_folder()
    folder = root and root / _source_digest(function.__module__)
    # numba reads its cache folder when it decorates, so the host program's own setting can be put back.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
    try:
        compiler = numba.njit(
            nogil=True, cache=folder is not None, fastmath=FAST_MATH, error_model="numpy", inline=inline
        )
        return cast(Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = theirs


@cache
def _source_digest(module: str) -> str:
    """A hash of a module and the kernel modules under it, because numba misses edits to another file."""
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    digest = hashlib.sha256(source + repr(sorted(FAST_MATH)).encode())
    if b"@kernel" not in source and b"@inlined" not in source:
        return ""
    for imported in re.findall(rb"^from (loantide\.[\w.]+) import", source, re.MULTILINE):
        if imported.decode() != __name__:
            digest.update(_source_digest(imported.decode()).encode())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """The first usable cache folder, or None to compile at every start."""
    for root in _cache_roots():
        folder = root / f"kernels-{numba.__version__}"
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that we will run, so it must not be another user's.
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("LOANTIDE_CACHE"):
        yield Path(chosen)
    with suppress(RuntimeError):
        if Path.home().is_dir():
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "loantide"
    if home := os.environ.get("LOANTIDE_HOME"):
        yield Path(home) / "cache"
    with suppress(OSError, AttributeError):
        yield Path(tempfile.gettempdir()) / f"loantide-{os.getuid()}"
