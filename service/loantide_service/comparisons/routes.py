"""The routes that compare models, and the runs behind them. None stores a version."""

from typing import Annotated

from fastapi import Query
from starlette.requests import Request
from starlette.responses import Response

from loantide.comparison import structures
from loantide.comparison.inflation import measure_inflation
from loantide.comparison.likelihood_ratio import compare_nested
from loantide.comparison.selection import select_spec
from loantide.families.calibration import read_history, read_joint_history
from loantide_service.comparisons.schemas import Restriction, SelectionRequest, StructuresRequest, VersionTest
from loantide_service.context import Context, context_of
from loantide_service.registry.calibrations import checked, history_of
from loantide_service.registry.routes import Number
from loantide_service.registry.schemas import HistoryRequest
from loantide_service.registry.selection import Selectors
from loantide_service.runs.submission import STARTS_A_RUN, Order, submit
from loantide_service.runs.tables import finish
from loantide_service.runs.workers import Job
from loantide_service.web.answers import json_answer
from loantide_service.web.routing import Name, feature_router

router = feature_router("comparisons")


@router.post("/models/{name}/selections", **STARTS_A_RUN)
async def select(request: Request, name: Name, body: SelectionRequest) -> Response:
    """Searches a spec's terms, series and recursion by AIC. The result has the chosen spec to calibrate."""

    def prepare(context: Context) -> Order:
        body.most_candidates(body.spec)  # Refuses a search that cannot run.
        return Order("selection", name, checked(context, body)[1])

    return await submit(request, prepare)


@router.post("/models/{name}/variance-inflations", **STARTS_A_RUN)
async def variance_inflation(request: Request, name: Name, body: HistoryRequest) -> Response:
    """Gives each term's variance inflation factor, on the rows that a calibration would use."""
    return await submit(request, lambda context: Order("variance_inflation", name, checked(context, body)[1]))


@router.post("/models/{name}/structure-comparisons", **STARTS_A_RUN)
async def compare_structures(request: Request, name: Name, body: StructuresRequest) -> Response:
    """Fits a `mixed_measurement` spec under each factor structure, and ranks them by AIC and BIC."""

    def prepare(context: Context) -> Order:
        body.specs(body.spec)  # Refuses a structure that the measurements cannot identify.
        return Order("structure_comparison", name, checked(context, body)[1])

    return await submit(request, prepare)


@router.get("/models/{name}/versions/{number}/likelihood-ratio", response_model=VersionTest)
def read_likelihood_ratio(
    request: Request, name: Name, number: Number, options: Annotated[Restriction, Query()]
) -> Response:
    """Tests a version against one that is nested in it and was fitted on the same rows."""
    registry, other = context_of(request).registry, options.restricted_model or name
    full = registry.select(name, Selectors(version=number, known_at=options.known_at))
    restricted = registry.select(other, Selectors(version=options.restricted, known_at=options.known_at))
    found = compare_nested(restricted.track.calibrated, full.track.calibrated)
    warnings = list(found.warnings)
    if full.entry.dataset is None or full.entry.dataset != restricted.entry.dataset:
        warnings.append(
            "The versions do not come from one stored dataset. Their loan counts, defaults and ranges agree, "
            "but their rows could not be compared one by one."
        )
    names = {"model": name, "version": number, "restricted_model": other, "restricted": options.restricted}
    return json_answer(names | dict(found) | {"warnings": warnings})


def run_selection(context: Context, job: Job) -> None:
    body = SelectionRequest.model_validate(job.request)
    found = select_spec(read_history(*history_of(context, body, job)), body.spec, body)
    series = {name: body.series[name] for name in found.spec.series}
    finish(context, job, found.model_dump(mode="json") | {"series": series})


def run_variance_inflation(context: Context, job: Job) -> None:
    body = HistoryRequest.model_validate(job.request)
    found = measure_inflation(read_history(*history_of(context, body, job)), body.spec)
    finish(context, job, found.model_dump(mode="json") | {"series": body.series})


def run_structure_comparison(context: Context, job: Job) -> None:
    body = StructuresRequest.model_validate(job.request)
    found = structures.compare_structures(
        *read_joint_history(*history_of(context, body, job)), body.spec, body
    )
    finish(context, job, found.model_dump(mode="json") | {"series": body.series})


RUN_KINDS = {
    "structure_comparison": run_structure_comparison,
    "selection": run_selection,
    "variance_inflation": run_variance_inflation,
}
