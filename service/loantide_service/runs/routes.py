from typing import Annotated

from fastapi import Query
from starlette.requests import Request
from starlette.responses import Response

from loantide.errors import ConflictError
from loantide_service import audit
from loantide_service.context import context_of
from loantide_service.database import now
from loantide_service.runs import store
from loantide_service.runs.schemas import Run, RunPage, RunPaging
from loantide_service.runs.submission import PREFER, await_run, find_run
from loantide_service.web.answers import json_answer
from loantide_service.web.idempotency import Call
from loantide_service.web.routing import feature_router

router = feature_router("runs")


@router.get("/runs", response_model=RunPage)
def list_runs(request: Request, view: Annotated[RunPaging, Query()]) -> Response:
    """Lists runs, the newest first, without their requests and results."""
    with context_of(request).database.read() as connection:
        found = store.list_runs(connection, view.after, view.limit + 1, model=view.model, status=view.status)
    numbered = [(run.pop("number"), run) for run in found]
    return json_answer(view.page(numbered, lambda pair: pair[0], lambda pair: pair[1]))


@router.get("/runs/{id}", response_model=Run, openapi_extra={"parameters": [PREFER]})
async def read_run(request: Request, id: str) -> Response:
    """Reads a run, with its result or error once it has ended."""
    return json_answer(await await_run(request, id))


@router.delete("/runs/{id}", response_model=Run)
def cancel_run(request: Request, id: str) -> Response:
    """Cancels a run that has not ended. A cancelled calibration leaves no version."""
    call = Call(request)
    find_run(call.context, id)
    with call.context.database.write() as connection:
        if store.cancel(connection, id):
            audit.record(connection, now(), call.caller, "run.cancelled", run=id)
    run = find_run(call.context, id)
    if run["status"] != "cancelled":
        raise ConflictError(f"The run has already {run['status']}, so it cannot be cancelled.")
    return json_answer(run)
