"""Writing for people. All text goes through ``plain``, so none of it is read as markup or an escape."""

import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

_INVISIBLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def plain(text: object, style: str = "") -> Text:
    """Control characters, which could move the cursor or reorder a line, are spelt out."""
    shown = (ascii(char)[1:-1] if unicodedata.category(char) in _INVISIBLE else char for char in str(text))
    return Text("".join(shown), style)


def say(text: str = "", style: str = "", *, stderr: bool = True) -> None:
    """Lines are left unbroken, so that they can be copied or searched."""
    Console(stderr=stderr).print(plain(text, style), soft_wrap=True)


def say_lines(text: str) -> None:
    for line in text.splitlines():
        say(line)


def error(message: str) -> None:
    _labelled("Error", "bold red", message)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        _labelled("Warning", "yellow", message)


def _labelled(label: str, style: str, message: str) -> None:
    Console(stderr=True).print(Text.assemble((f"{label}: ", style), plain(message)), soft_wrap=True)


def show_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    left: Container[int] = (0,),
    stderr: bool = True,
) -> None:
    """``left`` numbers the columns of text. The others hold figures, and are aligned right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(plain(header), justify="left" if index in left else "right")
    for row in rows:
        table.add_row(*map(plain, row))
    console = Console(stderr=stderr)
    # A table too wide for the screen overflows it: a figure that is cut short would be a wrong one.
    console.width = Measurement.get(console, console.options.update_width(10_000), table).maximum
    console.print(table)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, which pulses until it is told a share and is gone at the end."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield lambda share: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False
    ) as bars:
        task = bars.add_task(plain(label).plain, total=None)
        yield lambda share: bars.update(task, total=1, completed=share)
