"""The router that every feature uses, which refuses what it does not know."""

from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, cast

from fastapi import APIRouter, Path
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict, ValidationError
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Match
from starlette.types import Receive, Scope, Send

from loantide.errors import InputError, listed, quoted
from loantide.spec import Value
from loantide.spec.descriptions import describe_fields
from loantide_service.access.callers import caller_of
from loantide_service.access.scopes import APPROVE
from loantide_service.web.json_bodies import JsonRequest

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

MOST_KEPT = 1000
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
Name = Annotated[str, Path(pattern=NAME_PATTERN, examples=["mortgages"])]
"""The name of something stored, as a part of the path."""


def example(value: dict[str, Any]) -> ConfigDict:
    """A schema's ``model_config``, with its example for the OpenAPI file."""
    return ConfigDict(json_schema_extra={"examples": [value]})


class Options(Value):
    """A route's query string."""


class StrictRoute(APIRoute):
    """A misspelt or repeated option must not run as if it had not been given."""

    def get_route_handler(self) -> Handler:
        describe_fields(self.options)  # FastAPI documents each option from its field, not from the schema.
        handle = super().get_route_handler()
        schema = cast(type[BaseModel], self.body_field.field_info.annotation) if self.body_field else None

        async def strictly(request: Request) -> Response:
            self.given_options(request.query_params)
            if schema:
                request = await JsonRequest.of(request, schema)
                # The guard reads no body, so this one rule of access is kept here.
                if getattr(await request.json(), "approve", False):
                    caller_of(request).require(APPROVE, '"approve": true')
            return await handle(request)

        return strictly

    @cached_property
    def options(self) -> type[BaseModel]:
        kinds = [parameter.field_info.annotation for parameter in self.dependant.query_params]
        return cast(type[BaseModel], kinds[0]) if kinds else Options

    def given_options(self, query: QueryParams) -> dict[str, str | list[str]]:
        fields, given = self.options.model_fields, dict[str, str | list[str]](query)
        for name in given:
            if name not in fields:
                known = f"Choose from {listed(fields, 30)}." if fields else "This route takes none."
                raise InputError(f"Unknown option {quoted(name)} in the query string. {known}")
            if isinstance(fields[name].default, list):
                given[name] = query.getlist(name)
            elif len(query.getlist(name)) > 1:
                raise InputError(f"The option {quoted(name)} is given more than once. Keep one.")
        return given


class BusyRoute(StrictRoute):
    """For an endpoint ``(request, name, options)`` that is called thousands of times a second.

    FastAPI takes longer over the options than we take over a loan. So those of a URL that it has accepted
    are kept, and later requests go straight to the endpoint.
    """

    @cached_property
    def _accepted(self) -> dict[tuple[str, str, bytes], BaseModel]:
        return {}

    @cached_property
    def _matched(self) -> dict[tuple[str, str, str], Scope]:
        return {}

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        """The guard asks, and then the router."""
        key = scope.get("method", ""), scope.get("root_path", ""), scope["path"]
        if found := self._matched.get(key):
            return Match.FULL, found
        match, found = super().matches(scope)
        if match is Match.FULL:
            if len(self._matched) > MOST_KEPT:
                self._matched.clear()
            self._matched[key] = found
        return match, found

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        options = self._accepted.get(_call_of(scope))
        if options is None:
            return await super().handle(scope, receive, send)
        response = await self.endpoint(Request(scope, receive, send), scope["path_params"]["name"], options)
        await response(scope, receive, send)
        return None

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def keeping_options(request: Request) -> Response:
            response = await handle(request)
            if len(self._accepted) > MOST_KEPT:
                self._accepted.clear()
            with suppress(ValidationError):
                options = self.options.model_validate(self.given_options(request.query_params))
                self._accepted[_call_of(request.scope)] = options
            return response

        return keeping_options


def _call_of(scope: Scope) -> tuple[str, str, bytes]:
    return scope["method"], scope["path_params"]["name"], scope["query_string"]


def feature_router(tag: str, route_class: type[StrictRoute] = StrictRoute) -> APIRouter:
    return APIRouter(
        prefix="/v1",
        tags=[tag],
        route_class=route_class,
        generate_unique_id_function=lambda route: route.name,
    )
