"""Closer looks at a version: how it differs from another, and where its factors may go."""

from typing import Annotated

from fastapi import Query
from pydantic import Field
from starlette.requests import Request
from starlette.responses import Response

from loantide.comparison.difference import Difference, difference
from loantide.factors.law import projection_warnings
from loantide.simulation.fan import LEVELS, PATHS, FactorForecast, factor_fan
from loantide_service.context import context_of
from loantide_service.registry.routes import Number
from loantide_service.registry.selection import KnownAt, Registry, Selectors, VersionNumber
from loantide_service.web.answers import json_answer
from loantide_service.web.routing import Name, example, feature_router

router = feature_router("models")


class Against(KnownAt):
    against: Annotated[VersionNumber, Field(examples=[1])]
    """The number of the version to compare with, whose values are `before`."""


class VersionDifference(Difference):
    model: str
    version: int
    against: int

    model_config = example(
        {
            "model": "mortgages",
            "version": 2,
            "against": 1,
            "parameters": [
                {
                    "name": "fico",
                    "before": -0.007,
                    "after": -0.008,
                    "change": -0.001,
                    "standardised_change": -2.0,
                }
            ],
            "settings": [{"name": "family", "before": "static", "after": "gas"}],
        }
    )


class ForecastOptions(Selectors):
    horizon_months: Annotated[int, Field(ge=1, le=120)] = 36


class VersionForecast(FactorForecast):
    model: str
    version: int
    warnings: list[str]

    model_config = example(
        {
            "model": "mortgages",
            "version": 1,
            "periods": ["2025-01", "2025-02"],
            "levels": list(LEVELS),
            "paths": PATHS,
            "factors": {"cycle": [[0.3, 0.13], [0.3, 0.21], [0.3, 0.28], [0.3, 0.35], [0.3, 0.46]]},
            "warnings": [],
        }
    )


@router.get("/models/{name}/versions/{number}/difference", response_model=VersionDifference)
def read_difference(
    request: Request, name: Name, number: Number, options: Annotated[Against, Query()]
) -> Response:
    """Sets a version's parameters beside another's, and lists the settings in which their specs differ."""
    return json_answer(compare(context_of(request).registry, name, number, options))


@router.get("/models/{name}/factors/forecast", response_model=VersionForecast)
def read_factor_forecast(
    request: Request, name: Name, options: Annotated[ForecastOptions, Query()]
) -> Response:
    """Gives quantiles of each factor in the periods ahead, with no shock."""
    selected = context_of(request).registry.select(name, options)
    fan = factor_fan(selected.version, options.horizon_months)
    warnings = [*selected.warnings, *projection_warnings(selected.version)]
    body = VersionForecast(model=name, version=selected.entry.number, **dict(fan), warnings=warnings)
    return json_answer(body, headers=selected.headers)


def compare(registry: Registry, name: str, number: int, options: Against) -> VersionDifference:
    model = registry.snapshot(name, options.known_at)
    before, after = (
        registry.calibrated(name, registry.entry(model, own).number) for own in (options.against, number)
    )
    return VersionDifference(
        model=name, version=number, against=options.against, **dict(difference(before, after))
    )
