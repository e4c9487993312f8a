"""What the service refused, and what it assumed."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


class ServiceWarning(UserWarning):
    """The service assumed something, or left something out."""


@dataclass(frozen=True)
class Fault:
    message: str
    row: int | None
    """The first data row is 1."""
    column: str | None
    field: str | None


class ServiceError(Exception):
    """A refused request, or a run that ended without a result. ``problem`` is the RFC 9457 document."""

    def __init__(self, problem: Mapping[str, Any], run_id: str | None = None) -> None:
        super().__init__(problem, run_id)
        self.problem = dict(problem)
        self.run_id = run_id
        self.status: int = problem["status"]
        self.detail: str = problem["detail"]
        self.faults = tuple(
            Fault(own["message"], own.get("row"), own.get("column"), own.get("field"))
            for own in problem.get("errors", ())
        )

    def __str__(self) -> str:
        return f"{self.detail} ({self.status})"


def warn(messages: Iterable[str]) -> None:
    """Each warning points at the line that called the client."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, ServiceWarning, stacklevel=level)
