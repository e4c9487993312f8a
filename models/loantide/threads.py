"""One pool of threads for all kernels.

Work is cut into blocks whose size does not depend on the number of threads, and results come back in
block order, so no result depends on it either.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Generic, TypeVar

Block = TypeVar("Block")
Result = TypeVar("Result")

Progress = Callable[[float], None]
"""Told the share of the work that is done. It may raise to stop the work."""

_NICENESS = 10
"""At 19, busy neighbours would leave a run under 2% of a core. This leaves it about 10%."""
_own = threading.local()


def ignore_progress(share: float) -> None:
    """The progress callback of a caller that has none."""


def thread_count() -> int:
    """``LOANTIDE_THREADS``, or every core that this process may use."""
    if chosen := os.environ.get("LOANTIDE_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise ValueError(f"LOANTIDE_THREADS is {chosen!r}. Set it to a whole number, 1 or more.")
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def give_way() -> None:
    """From now on this thread's blocks have a pool apart, and on Linux both run at a low priority."""
    _own.gives_way = True
    if sys.platform == "linux":  # Elsewhere the priority is the whole process's.
        with suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, max(os.getpriority(os.PRIO_PROCESS, thread), _NICENESS))


def slices(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def run_blocks(
    work: Callable[[Block], Result], blocks: Sequence[Block], progress: Progress = ignore_progress
) -> list[Result]:
    """``work`` applied to each block, on all threads."""
    results = []
    for result in each_block(work, blocks):
        results.append(result)
        progress(len(results) / len(blocks))
    return results


def each_block(work: Callable[[Block], Result], blocks: Sequence[Block]) -> Iterator[Result]:
    """Like ``run_blocks``, but only a few results are held at a time."""
    if len(blocks) < 2 or (threads := thread_count()) == 1:
        yield from map(work, blocks)
        return
    pool = _pool(threads - 1, os.getpid(), getattr(_own, "gives_way", False))
    pending: deque[_Offer[Result]] = deque()
    try:
        for block in blocks:
            pending.append(_Offer(pool, partial(work, block)))
            # A short queue lets concurrent jobs take turns, and a cancelled one stop soon.
            if len(pending) > 3 * threads:
                yield _first_result(pending)
        while pending:
            yield _first_result(pending)
    finally:
        for offer in pending:
            offer.withdraw()


class _Offer(Generic[Result]):
    """A block's work, which its caller may take back until the pool begins it."""

    def __init__(self, pool: ThreadPoolExecutor, job: Callable[[], Result]) -> None:
        # A cancelled call stays in a busy pool's queue, and must not keep the job's arrays alive there.
        self._held = held = [job]
        self.future = pool.submit(lambda: held.pop()())

    def withdraw(self) -> Callable[[], Result] | None:
        return self._held.pop() if self.future.cancel() and self._held else None

    def do_unless_begun(self) -> None:
        if job := self.withdraw():
            self.future = Future()
            try:
                self.future.set_result(job())
            except Exception as error:  # It waits its turn, as an earlier block may fail too.
                self.future.set_exception(error)


def _first_result(pending: deque[_Offer[Result]]) -> Result:
    """Rather than wait for it, the caller works on blocks that the pool has not begun.

    So no thread sleeps between short blocks, and no job waits behind another's, even from inside a block.
    """
    for offer in pending:
        if pending[0].future.done():
            break
        offer.do_unless_begun()
    return pending.popleft().future.result()


@cache
def _pool(threads: int, process: int, gives_way: bool) -> ThreadPoolExecutor:
    """Keyed by process, because threads do not survive a fork."""
    return ThreadPoolExecutor(
        threads, thread_name_prefix="loantide-kernel", initializer=give_way if gives_way else None
    )
