"""How a command fails: one message on standard error, and exit status 1."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from loantide_service.cli import terminal

# The library names options as HTTP does. Quoted text is the user's, so it is matched only to be kept.
_OPTION = re.compile(
    r'(?<=[Gg]ive )"(lgd)"|"[^"]*"'
    r"|(?<![\w/.-])(allow_gap|calibration_date|date_order|header_row|horizon_months|unknown_level"
    r"|first_period|last_period|(?<=[Ss]et )(?:decimal|encoding|separator|sheet))(?![\w/-]|[.:]\w|:)"
)


class CommandError(Exception):
    """A command cannot go on. The message says why, and what to do."""


@contextmanager
def reported() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has seen enough, as `head` does, and typer ends quietly.
    except Exception as error:
        message = _explain(error)
        if message is None:
            raise
        terminal.error(message)
        raise typer.Exit(1) from None


def _explain(error: Exception) -> str | None:
    """None for a bug of ours, whose traceback is worth having."""
    if isinstance(error, CommandError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer rows or paths, or a shorter horizon."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}."

    from loantide import InputError
    from loantide.shards import ClusterError

    if isinstance(error, ClusterError):
        return str(error)
    return _OPTION.sub(_as_flag, str(error)) if isinstance(error, InputError) else None


def _as_flag(match: re.Match[str]) -> str:
    name = match[1] or match[2]
    return "--" + name.replace("_", "-") if name else match[0]
