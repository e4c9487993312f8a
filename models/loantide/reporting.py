"""The library's functions for provisions and stress tests that belong to no one model."""

from collections.abc import Mapping, Sequence
from typing import Any

from loantide.errors import warn
from loantide.macro import scenario_tables
from loantide.provisioning.movement import Movement, Reconciler
from loantide.provisioning.results import Provisions
from loantide.scenario import Scenario
from loantide.tables.reading import Source, read
from loantide.threads import Progress, ignore_progress


def movement(opening: Provisions, closing: Provisions, *, progress: Progress = ignore_progress) -> Movement:
    """Why the provision changed between two runs, to the cent."""
    found = Reconciler(opening, closing).run(progress)
    warn(found.warnings)
    return found


def scenario_from_table(
    table: Source, columns: Mapping[str, str] | Sequence[Mapping[str, Any]], **options: Any
) -> Scenario:
    """A table of dated rows, such as a Federal Reserve scenario, as macro paths.

    ``columns`` gives, by the table's column, the series or term that it sets. For other uses, it is a list
    such as ``[{"column": "House prices", "to": "ltv", "use": "inverse_ratio"}]``.
    """
    if isinstance(columns, Mapping):
        columns = [{"column": column, "to": to} for column, to in columns.items()]
    said: list[str] = []
    mapping = scenario_tables.ScenarioMapping.model_validate({"columns": columns, **options})
    scenario = scenario_tables.scenario_from_table(read(table), mapping, said)
    warn(said)
    return scenario
