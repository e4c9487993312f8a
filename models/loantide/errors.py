"""What the library raises and warns with, and how it words a fault."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. The first data row is 1."""

    row: int | None
    column: str | None
    message: str


class InputError(ValueError):
    """The data or the request cannot be used. The message says where, why and what to do."""

    def __init__(self, message: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message)
        self.faults = tuple(faults)


class ConflictError(InputError):
    """The input is sound but does not fit what is already there, such as a month out of turn."""


class TooLargeError(InputError):
    """The input is past a limit on its size."""


class LoantideWarning(UserWarning):
    """Something was assumed or left out."""


def quoted(value: object) -> str:
    """A user's value as it appears in a message."""
    text = str(value)
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def listed(values: Iterable[object], most: int = 12) -> str:
    names = [quoted(value) for value in values]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def warn(messages: Iterable[str], stacklevel: int = 3) -> None:
    """By default, each warning points at the line that called the caller."""
    for message in messages:
        warnings.warn(message, LoantideWarning, stacklevel=stacklevel)
