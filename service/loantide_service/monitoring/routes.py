from typing import Annotated

from fastapi import Query
from starlette.requests import Request
from starlette.responses import Response

from loantide.simulation.simulator import settled_seed
from loantide.validation.sample_length import study_sample_length
from loantide_service.context import Context, context_of
from loantide_service.monitoring.schemas import ModelMonitoring, SampleLengthRequest
from loantide_service.monitoring.standing import monitor_model
from loantide_service.registry.calibrations import checked, history_of
from loantide_service.registry.selection import Selectors
from loantide_service.runs.submission import STARTS_A_RUN, Order, submit
from loantide_service.runs.tables import finish
from loantide_service.runs.workers import Job
from loantide_service.web.answers import json_answer
from loantide_service.web.routing import Name, feature_router

router = feature_router("monitoring")


@router.get("/models/{name}/monitoring", response_model=ModelMonitoring)
def read_monitoring(request: Request, name: Name, selectors: Annotated[Selectors, Query()]) -> Response:
    """Tests each posted period's defaults against the version in force and its challengers, with lights."""
    return json_answer(monitor_model(context_of(request).registry, name, selectors).model_dump(mode="json"))


@router.post("/models/{name}/sample-length-studies", **STARTS_A_RUN)
async def sample_length_study(request: Request, name: Name, body: SampleLengthRequest) -> Response:
    """Fits a spec on windows of several lengths, and two models on synthetic cycles. It stores no version."""

    def prepare(context: Context) -> Order:
        body.check_months(body.spec)
        seed = settled_seed(body.seed)
        return Order("sample_length_study", name, checked(context, body)[1].model_copy(update={"seed": seed}))

    return await submit(request, prepare)


def run_sample_length_study(context: Context, job: Job) -> None:
    body = SampleLengthRequest.model_validate(job.request)
    table, spec, day, last_period, progress, series = history_of(context, body, job)
    found = study_sample_length(table, spec, body, day, last_period, progress, series)
    finish(context, job, found.model_dump(mode="json") | {"series": body.series})


RUN_KINDS = {"sample_length_study": run_sample_length_study}
