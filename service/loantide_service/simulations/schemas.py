from loantide.simulation.curves import ImpulseResponses
from loantide.simulation.responses import Impulse
from loantide.simulation.results import SimulatedLosses
from loantide.simulation.reverse.stresser import BreakingPoint, ReverseStress
from loantide.simulation.simulator import Simulation
from loantide.spec import optional
from loantide_service.datasets.routes import EXAMPLE_ROWS
from loantide_service.definitions.references import AnyScenario
from loantide_service.runs.records import Portfolio, Settled, Tabled
from loantide_service.scoring.schemas import Heading
from loantide_service.web.routing import example


class SimulationRequest(Simulation):
    portfolio: Portfolio
    scenarios: tuple[AnyScenario, ...] = ()  # type: ignore[assignment]
    """Each written out, or as `{"stored": name}`. The baseline alone, if none is given."""

    model_config = example(
        {
            "portfolio": {"loans": list(EXAMPLE_ROWS)},
            "paths": 100000,
            "seed": 1,
            "lgd": 0.45,
            "scenarios": [
                {"name": "baseline"},
                {
                    "name": "severe",
                    "shocks": [{"factor": "cycle", "size": 2, "unit": "sd"}],
                    "covariates": [{"column": "fico", "add": -20}],
                },
            ],
        }
    )


class SimulationRecord(Settled, SimulationRequest):
    pass


class SimulationResult(Tabled, SimulatedLosses, Heading):
    """The loss distribution in each scenario. Every `_se` is a Monte Carlo standard error."""


class ReverseStressRequest(ReverseStress):
    portfolio: Portfolio
    base: AnyScenario | None = optional()  # type: ignore[assignment]
    """What the shock comes on top of. The baseline, if not given."""
    along: AnyScenario | None = optional()  # type: ignore[assignment]
    """In place of `factors`: a scenario whose moves are all scaled by one multiple, which is the size."""

    model_config = example(
        {"portfolio": {"loans": list(EXAMPLE_ROWS)}, "lgd": 0.45, "target": 20000, "paths": 2000, "seed": 1}
    )


class ReverseStressRecord(Settled, ReverseStressRequest):
    pass


class ReverseStressResult(BreakingPoint, Heading):
    """The smallest shock that brings the loss, as a scenario."""


class ImpulseRequest(Impulse):
    portfolio: Portfolio | None = None
    """Without one, only the factors and the macro variables respond."""

    model_config = example(
        {
            "portfolio": {"loans": list(EXAMPLE_ROWS)},
            "factors": ["cycle"],
            "size": 1,
            "unit": "sd",
            "horizon_months": 48,
            "level": 0.9,
            "paths": 20000,
            "seed": 1,
            "lgd": 0.45,
        }
    )


class ImpulseRecord(Settled, ImpulseRequest):
    pass


class ImpulseResult(ImpulseResponses, Heading):
    """For each shocked factor, the shocked simulation less the unshocked one, month by month."""
