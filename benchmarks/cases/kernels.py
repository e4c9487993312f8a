"""The hot kernels alone: on two threads, in their assembly, and beside the speed of memory.

Each kernel's calls are recorded while the library does a real job, and are then repeated.
"""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numba
import numpy as np

import loantide as lt
from benchmarks import synthetic, vectors
from benchmarks.cases import simulate
from benchmarks.comparison import Row, race, require
from loantide.compiled import Floats
from loantide.estimation.likelihood import BLOCK_PIECES
from loantide.factors.stepping import draw_growths
from loantide.measurements.bernoulli import PIECE_ROWS, differentiate, fill_odds
from loantide.scoring.advancing import cumulative_defaults
from loantide.simulation.kernels.thinning import draw_losses
from loantide.terms.effects import log_odds
from loantide.threads import run_blocks, slices, thread_count

FIT_LOANS, SCORED_LOANS, PATHS = 11_000, 1_000_000, 50_000
SPEED_UP, LANES, SHARE_OF_BANDWIDTH = 1.7, 2, 0.5
REPEATS, LEAST_SECONDS = 5, 0.3

Calls = list[tuple[Any, ...]]


def run() -> Iterator[Row]:
    history, book = synthetic.history(FIT_LOANS), synthetic.book(SCORED_LOANS)
    model, loans = simulate.portfolio(synthetic.model(), synthetic.book(simulate.LOANS))
    fit = _record(lambda: lt.calibrate(history, synthetic.SPEC), fill_odds, differentiate)
    # The search also calls them on small summaries of the rows.
    fit = {own: [call for call in calls if call[0].shape[1] == len(history)] for own, calls in fit.items()}
    jobs = {
        "Fit": fit,
        "Scoring": _record(lambda: model.score(book), log_odds, cumulative_defaults),
        "Simulation": _record(
            lambda: model.simulate(loans, lgd=simulate.LGD, paths=PATHS, seed=1), draw_growths, draw_losses
        ),
    }
    for job, kernels in jobs.items():
        for kernel, calls in kernels.items():
            name = f"{job}, `{kernel.__name__}`"
            require(calls, f"the library calls {kernel.__name__}")
            print(f"  {name}: {len(calls)} calls", file=sys.stderr)
            if thread_count() > 1:
                yield _scaling(name, kernel, calls)
            if vectors.READABLE:
                yield _width(name, kernel, calls)
    if thread_count() > 1:
        yield from _memory_bound(fit[fill_odds], fit[differentiate])
    yield from _bandwidth(fit[fill_odds], fit[differentiate])


def _record(job: Callable[[], object], *kernels: Any) -> dict[Any, Calls]:
    """The arguments of each call that the job makes from Python."""
    calls: dict[Any, Calls] = {kernel: [] for kernel in kernels}

    def noted(kernel: Any, *arguments: Any) -> Any:
        calls[kernel].append(arguments)
        return kernel(*arguments)

    job()  # Whatever calls a kernel from compiled code is compiled before the kernel is hidden.
    with ExitStack() as stack:
        for module in [own for name, own in sys.modules.items() if name.startswith("loantide.")]:
            for kernel in kernels:
                if vars(module).get(kernel.__name__) is kernel:
                    stack.enter_context(mock.patch.object(module, kernel.__name__, partial(noted, kernel)))
        job()
    return calls


def _repeat(kernel: Any, calls: Calls) -> None:
    def call(arguments: tuple[Any, ...]) -> None:
        kernel(*arguments)

    run_blocks(call, calls)


def _scaling(name: str, kernel: Any, calls: Calls) -> Row:
    _repeat(kernel, calls[:1])
    start = time.perf_counter()
    _repeat(kernel, calls)
    calls = calls * int(np.ceil(LEAST_SECONDS / (time.perf_counter() - start)))

    def one_thread() -> None:
        with mock.patch.dict(os.environ, LOANTIDE_THREADS="1"):
            _repeat(kernel, calls)

    def two_threads() -> None:
        with mock.patch.dict(os.environ, LOANTIDE_THREADS="2"):
            _repeat(kernel, calls)

    two, one = len(calls) / np.array(race(two_threads, one_thread, repeats=REPEATS))
    return Row(f"{name}: two threads", two, "one thread", one, "calls a second", "at least", SPEED_UP)


def _memory_bound(fills: Calls, sums: Calls) -> Iterator[Row]:
    """What a second thread gains when memory alone works, and when the fit's kernels need not wait for it."""
    design = fills[0][0]
    readings = [(design, own.start, own.stop) for own in slices(design.shape[1], BLOCK_PIECES * PIECE_ROWS)]
    yield replace(_scaling("Only adding up the design matrix", _read, readings), bound=None)
    cached = [(design, coefficients, 0, out) for _, coefficients, _, out in fills]
    yield _scaling("Fit, `fill_odds` on rows in the cache", fill_odds, cached)
    cached = [(*call[:4], call[4] - call[4][0], *call[5:]) for call in sums]
    yield _scaling("Fit, `differentiate` on rows in the cache", differentiate, cached)


def _width(name: str, kernel: Any, calls: Calls) -> Row:
    loops = vectors.inner_loops(kernel, calls[0])
    require(loops, f"the assembly of {kernel.__name__} has loops that calculate")
    print(f"  {sum(max(own) > 1 for own in loops)} of {len(loops)} inner loops use vectors", file=sys.stderr)
    lanes = float(np.concatenate(loops).mean())
    return Row(f"{name}: inner loops", lanes, "scalar code", 1, "numbers an instruction", "at least", LANES)


def _bandwidth(fills: Calls, sums: Calls) -> Iterator[Row]:
    """Only the design matrix is counted, though the kernels also move a few vectors as long as a column."""
    design = fills[0][0]
    require(len(design) % 4 == 0, "the columns can be read in fours")
    blocks = slices(design.shape[1], BLOCK_PIECES * PIECE_ROWS)
    gradients, matrices = ([call for call in sums if bool(len(call[-1])) == own] for own in (False, True))
    passes = {
        "`fill_odds`": (fill_odds, fills, sum(len(call[-1]) for call in fills)),
        "`differentiate`": (differentiate, gradients, sum(np.ptp(call[4]) for call in gradients)),
        "the same with the Fisher matrix": (
            differentiate,
            matrices,
            sum(np.ptp(call[4]) for call in matrices),
        ),
    }
    readings = 5

    def reading() -> None:
        run_blocks(lambda rows: _read(design, rows.start, rows.stop), blocks * readings)

    for name, (kernel, calls, rows) in passes.items():

        def ours(kernel: Any = kernel, calls: Calls = calls) -> None:
            _repeat(kernel, calls)

        gigabytes = np.array([rows * design[:, 0].nbytes, readings * design.nbytes]) / 1e9
        rate, limit = gigabytes / race(ours, reading, repeats=REPEATS)
        yield Row(
            f"Fit, {name}", rate, "only adding up", limit, "GB a second", "at least", SHARE_OF_BANDWIDTH
        )


@numba.njit(nogil=True, fastmath=True)  # type: ignore[untyped-decorator]
def _read(design: Floats, start: int, stop: int) -> float:
    """The sum of those rows, four columns at a time, which keeps more reads in flight than one does."""
    total, rows = 0.0, slice(start, stop)
    for at in range(0, len(design), 4):
        w, x, y, z = design[at, rows], design[at + 1, rows], design[at + 2, rows], design[at + 3, rows]
        for row in range(len(w)):
            total += w[row] + x[row] + y[row] + z[row]
    return total
