"""Calibration: the route that queues it, and the run that does it."""

from datetime import date
from typing import TypeVar

import pyarrow.parquet as pq
from starlette.requests import Request
from starlette.responses import Response

from loantide.errors import InputError, listed
from loantide.families.calibration import checked_calendar
from loantide.families.streaming.budget import must_stream
from loantide.macro.series import Series
from loantide.periods import Calendar
from loantide.recipes.calibration import calibrate_spec
from loantide.spec import Spec
from loantide.tables.parquet_rows import ParquetRows
from loantide.tables.table import Table
from loantide.threads import Progress
from loantide_service.context import Context
from loantide_service.registry.four_eyes import refuse_self_approval
from loantide_service.registry.publishing import check_calendar, check_window, publish
from loantide_service.registry.schemas import Calibration, HistoryRequest
from loantide_service.runs.submission import STARTS_A_RUN, Order, submit
from loantide_service.runs.workers import Job
from loantide_service.web.problems import NotFoundError
from loantide_service.web.routing import Name, feature_router

router = feature_router("models")


Asked = TypeVar("Asked", bound=HistoryRequest)


@router.post("/models/{name}/calibrations", **STARTS_A_RUN)
async def calibrate(request: Request, name: Name, body: Calibration) -> Response:
    """Fits a spec to a stored dataset. The run's result is the model's next version."""

    def prepare(context: Context) -> Order:
        refuse_self_approval(context, body.approve)
        calendar, settled = checked(context, body)
        model = context.registry.find(name)
        check_calendar(model, calendar)
        check_window(context, model, body.spec)
        return Order("calibration", name, settled)

    return await submit(request, prepare)


def stored_series(context: Context, names: list[str], revisions: dict[str, int]) -> dict[str, Series]:
    if strays := [name for name in revisions if name not in names]:
        raise InputError(f"series names {listed(strays)}, which no term reads. Leave it out.")
    try:
        return {name: context.registry.series.get(name, revision=revisions.get(name)) for name in names}
    except NotFoundError as error:
        raise InputError(str(error)) from None


def checked(context: Context, body: Asked) -> tuple[Calendar, Asked]:
    """The dataset's calendar once the request is seen to fit it, and the request with its revisions."""
    series = stored_series(context, body.spec.series, body.series)
    head = context.datasets.head(body.dataset)
    calendar = checked_calendar(head, body.spec, body.calibration_date, body.last_period, series)
    return calendar, body.model_copy(update={"series": {name: own.revision for name, own in series.items()}})


def history_of(
    context: Context, body: HistoryRequest, job: Job
) -> tuple[Table, Spec, date | None, str | None, Progress, dict[str, Series]]:
    """The arguments with which the library reads a history."""
    table, series = context.datasets.load(body.dataset), stored_series(context, body.spec.series, body.series)
    return table, body.spec, body.calibration_date, body.last_period, job.report, series


def run_calibration(context: Context, job: Job) -> None:
    body = Calibration.model_validate(job.request)
    series, like = stored_series(context, body.spec.series, body.series), context.datasets.head(body.dataset)
    like.warnings = tuple(context.datasets.describe(body.dataset).warnings)
    with context.datasets.local_file(body.dataset) as path:
        rows = ParquetRows(path, like, context.settings.limits, context.scratch)
        history = rows if must_stream(rows, body.spec) else rows.table(pq.ParquetFile(path).read())
        version = calibrate_spec(
            history, body.spec, body.calibration_date, body.last_period, job.report, series
        )
    publish(
        context,
        job.model,
        version,
        dataset=body.dataset,
        approve=body.approve,
        caller=job.caller,
        conclude=job.succeed,
    )


RUN_KINDS = {"calibration": run_calibration}
