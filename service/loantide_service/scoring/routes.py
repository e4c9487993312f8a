import re
from typing import Annotated, Any

import pyarrow as pa
from fastapi import Query
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response

from loantide.shards import arranged
from loantide_service.context import GENERATION
from loantide_service.datasets.intake import receive_table, table_of, takes_table
from loantide_service.definitions.store import SCENARIOS
from loantide_service.registry.selection import Selected
from loantide_service.scoring.schemas import ScoreOptions, Scores
from loantide_service.web.answers import JSON, OR_AS_TABLE, accepted_type, json_answer, table_answer
from loantide_service.web.idempotency import Call
from loantide_service.web.routing import BusyRoute, Name, feature_router

router = feature_router("scores", BusyRoute)

FEW_LOANS_BYTES = 4096
_ROWS = re.compile(rb'\s*\{\s*"loans"')


@router.post(
    "/models/{name}/scores",
    response_model=Scores,
    responses=OR_AS_TABLE,
    openapi_extra=takes_table({"loan": "A1", "fico": 620, "purpose": "refinance"}),
)
async def score(request: Request, name: Name, options: Annotated[ScoreOptions, Query()]) -> Response:
    """Gives each loan's probability of default, in the order sent. No loan is ever left out."""
    media_type = accepted_type(request)
    content = await receive_table(request)
    call = Call(request, content)
    call.context.settings.check_horizon(options.horizon_months)
    if selected := _at_hand(call, name, options, content, request.scope[GENERATION]):
        return _answer(call, selected, options, content, media_type)
    return await run_in_threadpool(_score, call, name, options, content, media_type)


def _at_hand(
    call: Call, name: str, options: ScoreOptions, content: pa.Buffer, generation: int | None
) -> Selected | None:
    """The numbers for a few loans that take less time to score than to hand to a thread."""
    if len(content) > FEW_LOANS_BYTES or not _ROWS.match(content) or call.key or options.scenario:
        return None
    selected = call.context.registry.kept(name, options, generation)
    return selected if selected and (options.horizon_months, *options.include) in selected.prepared else None


def _score(call: Call, name: str, options: ScoreOptions, content: pa.Buffer, media_type: str) -> Response:
    context = call.context
    if options.scenario and not options.scenario_version:
        latest = SCENARIOS.get(context.database, options.scenario, None, options.known_at)
        options = options.model_copy(update={"scenario_version": latest["version"]})
    answers: list[Response] = []

    def answer(options: ScoreOptions) -> dict[str, Any]:
        selected = context.registry.select(name, options)
        with arranged(context.settings.dask_address):
            answers.append(_answer(call, selected, options, content, media_type))
        return {"known_at": selected.model.known_at, "scenario_version": options.scenario_version}

    # A repeated key is scored again from the first request's snapshot, so no scores need be stored.
    first = call.once(lambda: call.remember_alone(answer(options)))
    if isinstance(first["known_at"], str):  # Read back, and so an earlier request's.
        answer(ScoreOptions.model_validate(options.model_dump() | first))
    return answers[-1]


def _answer(
    call: Call, selected: Selected, options: ScoreOptions, content: pa.Buffer, media_type: str
) -> Response:
    spec = selected.version.spec
    levels = options.unknown_levels([term.column for term in spec.every_term])
    named, scenario = {}, None
    if options.scenario:
        named = options.model_dump(include={"scenario", "scenario_version"})
        scenario = SCENARIOS.load(call.context.database, options.scenario, options.scenario_version)
    scores = selected.scorer.score(
        table_of(call.context, content, options.reading),
        options.horizon_months,
        options.extras,
        levels,
        prepayment_rate=options.prepayment_rate,
        scenario=scenario,
    )
    if len(scores.pd) and not scenario and len(selected.prepared) < 16:
        selected.prepared.add((options.horizon_months, *options.include))
    warnings = [*selected.warnings, *scores.warnings]
    if media_type != JSON:
        return table_answer(scores.to_arrow(), media_type, selected.headers, warnings, options.escape)
    body = {"horizon_months": options.horizon_months, "scores": scores.to_rows(), "warnings": warnings}
    if scores.transition_matrix:
        body["transition_matrix"] = scores.transition_matrix
    return json_answer(selected.heading | named | body, headers=selected.headers)
