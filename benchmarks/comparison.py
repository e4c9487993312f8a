"""Timing contenders against each other, and judging the result."""

import gc
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

SETTLE_SECONDS = 0.15
"""OpenMP and BLAS threads spin for a while after their work, which would slow the next contender."""


@dataclass(frozen=True)
class Row:
    """Our figure and a rival's, in one unit. The target bounds ours divided by the rival's.

    A row without one describes the machine.
    """

    work: str
    ours: float
    rival_name: str
    rival: float
    unit: str
    bound: Literal["at most", "at least"] | None = None
    target: float = 0.0

    @property
    def ratio(self) -> float:
        return self.ours / self.rival

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.bound == "at most" else self.ratio >= self.target


def race(*contenders: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each one's median seconds. They take turns, after a round that warms them up and is not counted."""
    seconds: list[list[float]] = [[] for _ in contenders]
    for _ in range(1 + repeats):
        for contender, own in zip(contenders, seconds, strict=True):
            gc.collect()
            time.sleep(SETTLE_SECONDS)
            start = time.perf_counter()
            contender()
            own.append(time.perf_counter() - start)
    for contender, own in zip(contenders, seconds, strict=True):
        print(f"  {contender.__name__}: {' '.join(f'{each:.3f}' for each in own[1:])} s", file=sys.stderr)
    return [statistics.median(own[1:]) for own in seconds]


def require(holds: object, claim: str) -> None:
    """Stop the run: the time taken to get a wrong answer is not worth reporting."""
    if not holds:
        raise SystemExit(f"A benchmark's check failed. It expected that {claim}.")
