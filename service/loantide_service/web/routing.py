"""The router that every feature uses, which refuses what it does not know."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Path
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response

from loantide.errors import InputError, listed, quoted
from loantide.spec import Value
from loantide.tables.records import parse_json
from loantide_service.context import context_of
from loantide_service.web.bodies import receive

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
Name = Annotated[str, Path(pattern=NAME_PATTERN, examples=["mortgages"])]
"""The name of something stored, as a part of the path."""


def example(value: dict[str, Any]) -> ConfigDict:
    """A schema's ``model_config``, with its example for the OpenAPI file."""
    return ConfigDict(defer_build=False, json_schema_extra={"examples": [value]})


class Options(Value):
    """A route's query string."""


class JsonRequest(Request):
    """A body read within the limit and parsed as JSON, whatever content type the caller gave it."""

    content: bytes
    _document: Any

    @classmethod
    async def of(cls, request: Request) -> "JsonRequest":
        context = context_of(request)
        content = await receive(request, context.scratch, context.settings.max_json_bytes, "MAX_JSON_BYTES")
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        own = cls(request.scope, request.receive)
        own.content = content.to_pybytes()
        own._document = await run_in_threadpool(parse_json, own.content) if own.content else None
        return own

    async def body(self) -> bytes:
        return self.content

    async def json(self) -> Any:
        return self._document


class StrictRoute(APIRoute):
    """A misspelt or repeated option must not run as if it had not been given."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        kinds = [parameter.field_info.annotation for parameter in self.dependant.query_params]
        models = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        fields = {name: field for model in models for name, field in model.model_fields.items()}
        lists = {name for name, field in fields.items() if isinstance(field.default, list)}
        takes_json = self.body_field is not None

        async def strictly(request: Request) -> Response:
            if request.scope["query_string"]:
                for name in request.query_params:
                    if name not in fields:
                        known = f"Choose from {listed(fields, 30)}." if fields else "This route takes none."
                        raise InputError(f"Unknown option {quoted(name)} in the query string. {known}")
                    if name not in lists and len(request.query_params.getlist(name)) > 1:
                        raise InputError(f"The option {quoted(name)} is given more than once. Keep one.")
            return await handle(await JsonRequest.of(request) if takes_json else request)

        return strictly


def feature_router(tag: str) -> APIRouter:
    return APIRouter(
        prefix="/v1", tags=[tag], route_class=StrictRoute, generate_unique_id_function=lambda route: route.name
    )
