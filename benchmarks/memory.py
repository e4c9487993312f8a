"""Peak resident memory, measured in a new process. It needs Linux and glibc."""

import ctypes
import gc
import multiprocessing
import platform
import re
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pyarrow as pa

from benchmarks.comparison import race
from loantide import LoantideWarning

MEASURABLE = platform.libc_ver()[0] == "glibc"

Preparation = Callable[[], Callable[[], object]]
"""Builds the inputs, loads the kernels, and returns the work to measure. It must be picklable."""


def peak_megabytes(prepare: Preparation) -> float:
    """How far the work raises the process's memory above what it held with the inputs ready."""
    return cost(prepare, 0)[1]


def cost(prepare: Preparation, repeats: int) -> tuple[float, float]:
    """The median seconds of that many further runs, and ``peak_megabytes``."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, repeats).result()


def rise(work: Callable[[], object], process: int | str = "self") -> float:
    """How far the work raises that process's megabytes."""
    Path(f"/proc/{process}/clear_refs").write_text("5")  # Resets the high-water mark.
    before = _status("VmRSS", process)
    work()
    peak = process_peak(process)
    print(f"  memory: {before:.0f} MB before, {peak:.0f} MB at the peak", file=sys.stderr)
    return peak - before


def process_peak(process: int | str = "self") -> float:
    """The most megabytes that the process has held, the interpreter and its libraries included."""
    return _status("VmHWM", process)


def _measure(prepare: Preparation, repeats: int) -> tuple[float, float]:
    warnings.simplefilter("ignore", LoantideWarning)
    work = prepare()
    # Memory that the preparation freed goes back to the system, or the work could reuse it unseen.
    gc.collect()
    pa.default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    megabytes = rise(work)
    return race(work, repeats=repeats)[0] if repeats else 0.0, megabytes


def _status(field: str, process: int | str) -> float:
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024 / 1e6
