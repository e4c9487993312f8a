"""The flags of every command that reads a table. They are named as the fields of ``ReadOptions``."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Reading the table (inferred if not given)")


_FLAGS = {
    "sheet": Annotated[str | None, _flag("NAME", "A workbook's sheet, or an archive's file.")],
    "encoding": Annotated[str | None, _flag("NAME", "Such as windows-1250.")],
    "separator": Annotated[str | None, _flag("NAME", "comma, semicolon, tab or pipe.")],
    "header_row": Annotated[int | None, _flag("N", "The line with the column names.")],
    "decimal": Annotated[str | None, _flag("MARK", "point or comma.")],
    "date_order": Annotated[str | None, _flag("ORDER", "day_first or month_first.")],
}


def reads_a_table(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command these flags, which it finds in its ``context.params``."""

    @wraps(command)
    def with_flags(**given: Any) -> None:
        command(**{name: value for name, value in given.items() if name not in _FLAGS})

    signature = inspect.signature(command)
    added = (
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _FLAGS.items()
    )
    vars(with_flags)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), *added])
    with_flags.__annotations__ = command.__annotations__ | _FLAGS
    return with_flags
