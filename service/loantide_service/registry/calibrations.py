"""Calibration: the route that queues it, and the run that does it."""

from starlette.requests import Request
from starlette.responses import Response

from loantide.families.calibration import calibrate_version, checked_calendar
from loantide.spec import Label, Spec, Value
from loantide.version import CalibrationDate
from loantide_service.context import Context
from loantide_service.datasets.routes import EXAMPLE_ID
from loantide_service.registry.publishing import check_calendar, publish
from loantide_service.runs.submission import STARTS_A_RUN, Order, submit
from loantide_service.runs.workers import Job
from loantide_service.web.routing import Name, example, feature_router

router = feature_router("models")


class Calibration(Value):
    dataset: str
    spec: Spec
    calibration_date: CalibrationDate | None = None
    """Periods that end later are not used. By default the last period's end; required with numbered ones."""
    last_period: Label | None = None
    """Later periods are not used."""
    approve: bool = False

    model_config = example(
        {
            "dataset": EXAMPLE_ID,
            "spec": {
                "family": "gas",
                "terms": [{"column": "fico"}, {"column": "purpose", "categorical": True}],
            },
            "calibration_date": "2024-12-31",
            "approve": True,
        }
    )


@router.post("/models/{name}/calibrations", **STARTS_A_RUN)
async def calibrate(request: Request, name: Name, body: Calibration) -> Response:
    """Fits a spec to a stored dataset. The run's result is the model's next version."""

    def prepare(context: Context) -> Order:
        head = context.datasets.head(body.dataset)
        calendar = checked_calendar(head, body.spec, body.calibration_date, body.last_period)
        check_calendar(context.registry.find(name), calendar)
        return Order("calibration", name, body)

    return await submit(request, prepare)


def run_calibration(context: Context, job: Job) -> None:
    body = Calibration.model_validate(job.request)
    table = context.datasets.load(body.dataset)
    version = calibrate_version(table, body.spec, body.calibration_date, body.last_period, job.report)
    publish(
        context,
        job.model,
        version,
        dataset=body.dataset,
        approve=body.approve,
        caller=job.caller,
        conclude=job.succeed,
    )
