"""Simulations, reverse stress and impulse responses, with the numbers in force when they are asked for."""

from typing import Annotated

from fastapi import Query
from starlette.requests import Request
from starlette.responses import Response

from loantide.simulation.responses import Impulse, Responder
from loantide.simulation.reverse.stresser import ReverseStress, ReverseStresser
from loantide.simulation.simulator import Simulation, Simulator
from loantide_service.runs.portfolios import PortfolioRun
from loantide_service.runs.records import PortfolioOptions
from loantide_service.runs.submission import STARTS_A_RUN
from loantide_service.simulations.schemas import (
    ImpulseRecord,
    ImpulseRequest,
    ReverseStressRecord,
    ReverseStressRequest,
    SimulationRecord,
    SimulationRequest,
)
from loantide_service.web.routing import Name, feature_router

SIMULATION = PortfolioRun("simulation", SimulationRecord, Simulation, Simulator)
REVERSE_STRESS = PortfolioRun("reverse_stress", ReverseStressRecord, ReverseStress, ReverseStresser)
IMPULSE = PortfolioRun("impulse_responses", ImpulseRecord, Impulse, Responder)
RUN_KINDS = {own.kind: own.run for own in (SIMULATION, REVERSE_STRESS, IMPULSE)}
REPEATABLE = set(RUN_KINDS)

router = feature_router("simulations")

Options = Annotated[PortfolioOptions, Query()]


@router.post("/models/{name}/simulations", **STARTS_A_RUN)
async def simulate(request: Request, name: Name, body: SimulationRequest, options: Options) -> Response:
    """Simulates a portfolio's losses under scenarios."""
    return await SIMULATION.submit(request, name, body, options)


@router.post("/models/{name}/reverse-stresses", **STARTS_A_RUN)
async def reverse_stress(
    request: Request, name: Name, body: ReverseStressRequest, options: Options
) -> Response:
    """Finds the smallest shock that brings a portfolio a given loss."""
    return await REVERSE_STRESS.submit(request, name, body, options)


@router.post("/models/{name}/impulse-responses", **STARTS_A_RUN)
async def impulse_responses(request: Request, name: Name, body: ImpulseRequest, options: Options) -> Response:
    """Traces a shock to each factor through the factors, the macro variables and a portfolio's losses."""
    return await IMPULSE.submit(request, name, body, options)
