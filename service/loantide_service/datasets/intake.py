"""The forms in which a route takes a table: rows as JSON, a stored dataset, or the file itself."""

from typing import Annotated, Any

import pyarrow as pa
from pydantic import Field
from starlette.requests import Request

from loantide.errors import InputError
from loantide.tables.reading import read_content
from loantide.tables.records import from_records, looks_like_json, parse_json, records_of
from loantide.tables.table import Table
from loantide.terms.covariate import parse_unknown_levels
from loantide_service.context import Context, context_of
from loantide_service.web.answers import JSON, TABLE_TYPES
from loantide_service.web.bodies import receive, refuse_larger
from loantide_service.web.routing import Options

_FILE = {"type": "string", "format": "binary"}


def takes_table(*rows: dict[str, Any]) -> dict[str, Any]:
    """The ``openapi_extra`` of a route that takes a table, with ``rows`` as its example."""
    form = {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
    content = {
        JSON: {"schema": {"$ref": "#/components/schemas/Table"}, "example": {"loans": list(rows)}},
        **{kind: {"schema": _FILE} for kind in TABLE_TYPES},
        "multipart/form-data": {"schema": form},
    }
    description = "A table. A file's format is recognised by its content, not by its content type."
    return {"requestBody": {"required": True, "description": description, "content": content}}


class LevelOptions(Options):
    unknown_level: Annotated[list[str], Field(examples=[[]])] = []
    """`column:level`, the level to use for a category not seen in calibration. Repeat it for each column."""

    def unknown_levels(self, columns: list[str]) -> dict[str, str]:
        return parse_unknown_levels(self.unknown_level, columns)


async def receive_table(request: Request) -> pa.Buffer:
    context = context_of(request)
    return await receive(request, context.scratch, context.settings.max_body_bytes, "MAX_BODY_BYTES")


def table_of(context: Context, content: pa.Buffer) -> Table:
    if not looks_like_json(content[:4096].to_pybytes()):
        return read_content(content)
    refuse_larger(len(content), context.settings.max_json_bytes, "MAX_JSON_BYTES")
    document = parse_json(content.to_pybytes())
    if isinstance(document, dict) and "dataset" in document:
        if len(document) > 1 or not isinstance(document["dataset"], str):
            raise InputError(
                'Give {"dataset": "<id>"} or {"loans": [...]} alone, with options in the query string.'
            )
        return context.datasets.load(document["dataset"])
    return from_records(records_of(document))
