"""The application: its routes, its error handling, and what it starts and stops."""

import threading
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import cache, partial

from fastapi import FastAPI
from fastapi.concurrency import contextmanager_in_threadpool
from fastapi_offline import FastAPIOffline
from starlette.concurrency import run_in_threadpool

import loantide
from loantide.threads import give_way
from loantide_service import readiness
from loantide_service.access import routes as access
from loantide_service.access.guard import Guard
from loantide_service.audit import routes as audit
from loantide_service.backtests import routes as backtests
from loantide_service.comparisons import routes as comparisons
from loantide_service.context import Context
from loantide_service.datasets import routes as datasets
from loantide_service.definitions import routes as definitions
from loantide_service.maintenance import routes as maintenance
from loantide_service.monitoring import routes as monitoring
from loantide_service.observations import routes as observations
from loantide_service.pages import routes as pages
from loantide_service.panels import routes as panels
from loantide_service.provisions import routes as provisions
from loantide_service.registry import calibrations, inspection
from loantide_service.registry import routes as registry
from loantide_service.reports import routes as reports
from loantide_service.runs import routes as runs
from loantide_service.scoring import routes as scoring
from loantide_service.series import routes as series
from loantide_service.settings import Settings
from loantide_service.simulations import routes as simulations
from loantide_service.telemetry import routes as telemetry
from loantide_service.telemetry.requests import Observer
from loantide_service.vintages import routes as vintages
from loantide_service.web import contract, problems

# Routes are tried in this order, so the one that is called most comes first.
_FEATURES = (
    scoring,
    datasets,
    series,
    calibrations,
    registry,
    observations,
    simulations,
    provisions,
    definitions,
    runs,
    readiness,
    panels,
    comparisons,
    vintages,
    monitoring,
    backtests,
    inspection,
    reports,
    access,
    audit,
    maintenance,
    telemetry,
    pages,
)
ROUTERS = [own.router for own in _FEATURES]
RUN_KINDS = {kind: run for own in _FEATURES for kind, run in getattr(own, "RUN_KINDS", {}).items()}
REPEATABLE = {kind for own in _FEATURES for kind in getattr(own, "REPEATABLE", ())}
"""The kinds of run that can be queued again from their record."""


def create_app(settings: Settings | None = None) -> FastAPI:
    """Opens and migrates the database, or raises ``StartupError``."""
    app = bare_app()
    app.state.context = Context(settings or Settings())
    return app


def bare_app() -> FastAPI:
    """The routes with no database behind them, which is enough to describe them."""
    app = FastAPIOffline(
        title="Loantide",
        version=loantide.__version__,
        description=contract.DESCRIPTION,
        license_info={"name": "Apache-2.0", "identifier": "Apache-2.0"},
        lifespan=_lifespan,
        redoc_url=None,
        separate_input_output_schemas=False,
    )
    app.state.repeatable = REPEATABLE
    app.router.routes[:0] = [route for router in ROUTERS for route in router.routes]
    for kind in (*problems.EXPECTED, Exception):
        app.add_exception_handler(kind, problems.answer_problem)
    app.add_middleware(Guard)
    app.add_middleware(Observer)  # Outermost, so that it sees refusals too.
    generate = app.openapi
    app.openapi = cache(lambda: contract.completed(generate()))  # type: ignore[method-assign]
    return app


@contextmanager
def working(context: Context, prepare: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Work on runs until the block ends, and then close the context. Their threads call ``prepare`` first."""
    context.workers.start({kind: partial(run, context) for kind, run in RUN_KINDS.items()}, prepare)
    try:
        yield
    finally:
        context.workers.stop()
        context.close()


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    compiling = threading.Thread(target=readiness.warm_up, name="loantide-warm-up")
    compiling.start()
    try:
        async with contextmanager_in_threadpool(working(app.state.context, give_way)):
            yield
    finally:
        await run_in_threadpool(compiling.join)
