"""Lets a request through, or refuses it before any of its body is read."""

import asyncio
import re
from typing import Any

import sqlalchemy as sa
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

from loantide_service.access import origins, sign_ins
from loantide_service.access.callers import ANONYMOUS, CALLER_FIELD, NAME_FIELD, Caller, unknown
from loantide_service.access.gate import Gate, gate_of
from loantide_service.access.scopes import NEEDS, OPEN, OTHERS_RUNS, PROBES, WATCHING
from loantide_service.context import GENERATION
from loantide_service.database import Database
from loantide_service.outages import is_database_away
from loantide_service.pages.rendering import PageRoute
from loantide_service.pages.signing_in import refusal_page
from loantide_service.runs.store import runs
from loantide_service.web import problems

RECALL_AFTER_SECONDS = 2


class Guard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            return await send({"type": "websocket.close"})
        if scope["type"] == "http":
            request = Request(scope)
            route, parameters = _destination(scope)
            try:
                await _admit(request, route and route.name, parameters)
            except problems.EXPECTED as error:
                if route:
                    scope["route"] = route
                answer = refusal_page if isinstance(route, PageRoute) else problems.answer_problem
                return await (await answer(request, error))(scope, receive, send)
        return await self._app(scope, receive, send)


def _destination(scope: Scope) -> tuple[Any, dict[str, Any]]:
    """The route that the router will choose. With none, it answers 404 or 405."""
    for route in scope["app"].router.routes:
        match, found = route.matches(scope)
        if match is Match.FULL:
            return route, found.get("path_params", {})
    return None, {}


async def _admit(request: Request, route: str | None, parameters: dict[str, Any]) -> None:
    if route in PROBES:
        return
    scope, gate = request.scope, gate_of(request)
    identify = _identify_or_recall if route in WATCHING and gate.has_asked else _identify
    caller = await identify(request, gate, route)
    if caller is None:
        return
    scope[CALLER_FIELD], scope[NAME_FIELD] = caller, caller.name
    gate.rates.spend(caller)
    if route is None:
        return
    if route not in NEEDS:
        raise HTTPException(403, f"The route {route} has been given no scope, so nobody may call it.")
    caller.require(NEEDS[route])
    if route in OTHERS_RUNS and not caller.may(OTHERS_RUNS[route]):
        starter = await run_in_threadpool(_starter, gate.context.database, parameters["id"])
        if starter not in (None, caller.name):
            caller.require(OTHERS_RUNS[route], "Someone else started this run, so the request")


async def _identify(
    request: Request, gate: Gate, route: str | None, *, from_memory: bool = False
) -> Caller | None:
    """None on a route that asks for no credentials."""
    generation = request.scope[GENERATION] = None if from_memory else gate.context.database.generation()
    headers = dict(request.scope["headers"])
    locked = await gate.is_locked(generation, from_memory=from_memory)
    if not locked:
        origins.check_local((request.scope.get("client") or [None])[0], headers)
    if route is not None and NEEDS.get(route) == OPEN:
        return None
    if given := headers.get(b"authorization"):
        scheme, _, secret = given.decode("latin-1").partition(" ")
        if scheme.lower() == "bearer":
            return await gate.holder(secret.strip(), generation, from_memory=from_memory)
    if not locked:
        return ANONYMOUS
    if request.method == "GET" and (cookie := request.cookies.get(sign_ins.COOKIE)):
        return await run_in_threadpool(sign_ins.reader, gate.context.database, cookie)
    raise unknown("Send a key or a token in the header `Authorization: Bearer ...`.")


async def _identify_or_recall(request: Request, gate: Gate, route: str | None) -> Caller | None:
    """Metrics are wanted most when the database is away or hangs."""
    asking = asyncio.create_task(_identify(request, gate, route))
    asking.add_done_callback(lambda task: task.cancelled() or task.exception())  # A late failure is no news.
    await asyncio.wait([asking], timeout=RECALL_AFTER_SECONDS)
    if asking.done() and not ((error := asking.exception()) and is_database_away(error)):
        return asking.result()
    return await _identify(request, gate, route, from_memory=True)


def _starter(database: Database, run: str) -> str | None:
    """None if there is no such run, which the route will say."""
    if not re.fullmatch("[0-9a-f]{32}", run):
        return None
    with database.read() as connection:
        return connection.execute(sa.select(runs.c.caller).where(runs.c.id == run)).scalar()
