"""The routes of the vintage reports, and the run that makes a panel's curves."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response

from loantide.families.calibration import needed_columns
from loantide.families.risks import reports
from loantide_service.context import Context, context_of
from loantide_service.datasets.intake import receive_table, table_of, takes_table
from loantide_service.registry.selection import KnownAt, Selected
from loantide_service.runs.submission import STARTS_A_RUN, Order, submit
from loantide_service.runs.tables import finish
from loantide_service.runs.workers import Job
from loantide_service.vintages.schemas import (
    CurveOptions,
    CurvesRecord,
    CurvesRequest,
    EffectOptions,
    PastHazards,
    PastOptions,
    VintageEffects,
)
from loantide_service.web.answers import JSON, OR_AS_TABLE, accepted_type, json_answer, table_answer
from loantide_service.web.idempotency import Call
from loantide_service.web.routing import Name, feature_router

router = feature_router("vintages")


@router.get("/models/{name}/vintage-effects", response_model=VintageEffects, responses=OR_AS_TABLE)
def read_vintage_effects(
    request: Request, name: Name, options: Annotated[EffectOptions, Query()]
) -> Response:
    """Gives the marginal vintage effect among survivors by age, for one loan made in each vintage."""
    media_type, context = accepted_type(request), context_of(request)
    context.settings.check_horizon(options.horizon_months)
    selected = context.registry.select(name, options)
    reference = reports.parse_reference(options.reference, selected.version)
    report = reports.vintage_effects(selected.version, reference, options.horizon_months)
    return _answer(selected, "effects", report, media_type, escape=True)


@router.post("/models/{name}/vintage-curves", **STARTS_A_RUN)
async def vintage_curves(
    request: Request, name: Name, body: CurvesRequest, options: Annotated[CurveOptions, Query()]
) -> Response:
    """Gives a stored panel's cumulative default and prepayment by vintage and age, actual and adjusted."""

    def prepare(context: Context) -> Order:
        selected = context.registry.select(name, options)
        version = reports.risks_of(selected.version).version
        context.datasets.head(body.dataset).require(needed_columns(version.spec))
        record = CurvesRecord(
            dataset=body.dataset,
            unknown_levels=body.unknown_levels | options.unknown_levels(version.spec.tape_columns),
            version=selected.entry.number,
            period=version.state.period,
            known_at=selected.model.known_at,
        )
        return Order("vintage_curves", name, record, warnings=selected.warnings)

    return await submit(request, prepare)


@router.post(
    "/models/{name}/past-hazards",
    response_model=PastHazards,
    responses=OR_AS_TABLE,
    openapi_extra=takes_table(
        {"loan": "A1", "period": "2024-12", "default": 0, "prepaid": 0, "age": 13, "vintage": 2023, "ltv": 80}
    ),
)
async def past_hazards(request: Request, name: Name, options: Annotated[PastOptions, Query()]) -> Response:
    """Gives what each of a panel's remaining loans has survived, as columns to add to a tape."""
    media_type, content = accepted_type(request), await receive_table(request)
    call = Call(request, content)
    answers: list[Response] = []

    def answer(known_at: datetime | None) -> dict[str, Any]:
        selected = call.context.registry.select(name, options.model_copy(update={"known_at": known_at}))
        table, version = table_of(call.context, content, options.reading), selected.version
        report = reports.past_hazards(version, table, options.unknown_levels(version.spec.tape_columns))
        answers.append(_answer(selected, "loans", report, media_type, escape=options.escape))
        return {"known_at": selected.model.known_at}

    def work() -> Response:
        if call.key is None:
            answer(options.known_at)
        else:
            # Only the time is remembered, since the same snapshot gives the same answer.
            answer(KnownAt(**call.once(lambda: call.remember_alone(answer(options.known_at)))).known_at)
        return answers[-1]

    return await run_in_threadpool(work)


def _answer(
    selected: Selected, field: str, report: reports.Report, media_type: str, escape: bool
) -> Response:
    warnings = [*selected.warnings, *report.warnings]
    if media_type != JSON:
        return table_answer(report.table, media_type, selected.headers, warnings, escape)
    body = {field: report.table.to_pylist(), "warnings": warnings}
    return json_answer(selected.heading | body, headers=selected.headers)


def run_vintage_curves(context: Context, job: Job) -> None:
    record = CurvesRecord.model_validate(job.request)
    selected = context.registry.select(job.model, record.selectors)
    table = context.datasets.load(record.dataset)
    report = reports.vintage_curves(selected.version, table, record.unknown_levels)
    result = {"curves": report.table.to_pylist(), "warnings": report.warnings}
    finish(context, job, selected.heading | result)


RUN_KINDS = {"vintage_curves": run_vintage_curves}
REPEATABLE = set(RUN_KINDS)
