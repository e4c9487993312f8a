"""CSV to a table of text."""

import pyarrow as pa
from pyarrow import csv

from loantide.errors import InputError
from loantide.tables.table import Table


def read_delimited(content: pa.Buffer) -> Table:
    """Every column is read as text, so an id such as 007 stays as it was written."""
    if b"\n" not in content[:65536].to_pybytes():
        content = pa.py_buffer(content.to_pybytes() + b"\n")
    parsing = csv.ParseOptions(newlines_in_values=True)
    try:
        names = csv.open_csv(content, parse_options=parsing).schema.names
        as_text = csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
        )
        return Table(csv.read_csv(content, parse_options=parsing, convert_options=as_text))
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"The file is not clean UTF-8 CSV ({error}). Correct it there.") from None
