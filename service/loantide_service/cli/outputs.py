"""Where a result goes: to the file that --out names, or to standard output when that is piped."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
from pydantic_core import to_json

from loantide import Losses
from loantide.files import replacing
from loantide.tables.writing import write
from loantide_service.cli import terminal
from loantide_service.cli.failures import CommandError

MODEL_FORMS = ("json",)
SCORE_FORMS = ("csv", "parquet", "arrow", "xlsx", "json")
LOSS_FORMS = ("json", "csv", "parquet", "arrow", "xlsx")
CHART_FORMS = ("png", "svg", "pdf")


@dataclass(frozen=True)
class Output:
    path: Path | None
    """None for standard output."""
    form: str

    @classmethod
    def checked(cls, path: Path | None, forms: Sequence[str], inputs: Iterable[Path | None]) -> Self:
        """Made before the work, so that a slip costs no time. The first of ``forms`` goes down a pipe."""
        if path is None or str(path) == "-":
            return cls(None, forms[0])
        if path.is_dir():
            raise CommandError(f"{path} is a folder. Name a file in it, ending in .{forms[0]}.")
        form = path.suffix.lower().removeprefix(".")
        if path.exists() and not path.is_file():
            return cls(path, form if form in forms else forms[0])
        if form not in forms:
            suffixes = " or ".join(f".{form}" for form in forms)
            raise CommandError(f"{path} does not say which format to write. End its name in {suffixes}.")
        if not path.parent.is_dir():
            raise CommandError(f"There is no folder {path.parent}. Create it, or write elsewhere.")
        if not os.access(path.resolve().parent, os.W_OK):
            raise CommandError(f"The folder {path.parent} is not writable. Write elsewhere.")
        if path.exists() and any(given and given.exists() and path.samefile(given) for given in inputs):
            raise CommandError(f"{path} is an input, which would be overwritten. Choose another name.")
        return cls(path, form)

    @property
    def is_screen(self) -> bool:
        """A person is reading, who wants a summary and not the data."""
        return self.path is None and sys.stdout.isatty()

    def write(self, content: bytes | pa.Buffer) -> None:
        if self.path is None:
            # Unbuffered standard output may take only a part, and not raise.
            rest = memoryview(content).cast("B")
            while rest:
                rest = rest[sys.stdout.buffer.write(rest) :]
            sys.stdout.buffer.flush()
            return
        try:
            with replacing(self.path) as scratch:
                scratch.write_bytes(content)
        except OSError as error:
            raise CommandError(f"{self.path} cannot be written: {error.strerror}.") from None
        terminal.say(f"Wrote {self.path}", "dim")

    def write_json(self, document: Any) -> None:
        self.write(to_json(document, indent=1) + b"\n")

    def write_table(self, table: pa.Table, *, escape: bool = True, warnings: Sequence[str] = ()) -> None:
        if self.form == "arrow":
            # The file layout, not the stream that HTTP sends, is what readers expect of this suffix.
            sink = pa.BufferOutputStream()
            with pa.ipc.new_file(sink, table.schema) as writer:
                writer.write_table(table.unify_dictionaries())
            self.write(sink.getvalue())
        elif self.form == "xlsx":
            self.write(write(table, "xlsx", warnings=warnings))
        else:
            self.write(write(table, "parquet" if self.form == "parquet" else "csv", escape=escape))

    def write_result(self, document: Any, table: Callable[[], pa.Table], warnings: Sequence[str]) -> None:
        """The ``table`` if that is the form, else the ``document``, unless a person has had the summary."""
        if self.form != "json":
            self.write_table(table(), warnings=warnings)
        elif not self.is_screen:
            self.write_json(document)

    def write_chart(self, losses: Losses) -> None:
        import matplotlib

        matplotlib.use("agg")
        picture = io.BytesIO()
        losses.plot().savefig(picture, format=self.form, dpi=150)
        self.write(picture.getvalue())


def for_model(path: Path | None, inputs: Iterable[Path]) -> Output:
    output = Output.checked(path, MODEL_FORMS, inputs)
    if output.is_screen:
        raise CommandError("The model would not be kept. Say where to write it, as in --out model.json.")
    return output
