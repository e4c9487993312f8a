"""The command that gives impulse responses, at work on files."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from loantide.limits import current_limits
from loantide.simulation.curves import ImpulseResponses
from loantide.simulation.responses import Impulse, Responder
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.cli.inputs import TableFile
from loantide_service.cli.outputs import LOSS_FORMS, Output
from loantide_service.cli.summaries import MOST_FACTORS

SHOWN_MONTHS = 5


def impulse(factors: list[str] | None, start: list[str] | None, **flags: Any) -> Impulse:
    values: dict[str, str] = {}
    for flag in start or ():
        name, _, value = flag.rpartition("=")
        if not name or name in values:
            raise CommandError("--start takes each factor once, with its value, as in --start cycle=0.5.")
        values[name] = value
    with inputs.explained("", lambda location: "--" + str(location[0]).replace("_", "-")):
        return Impulse.model_validate({"factors": factors or (), "start": values, **flags})


def impulse_responses(
    model: Path,
    portfolio: TableFile | None,
    out: Path | None,
    *,
    series: list[str] | None,
    request: Impulse,
    period: str | None,
    unknown_level: list[str] | None,
) -> None:
    inputs.check_threads()
    output = Output.checked(out, LOSS_FORMS, [model, portfolio.path if portfolio else None])
    version = inputs.version(model, series, period)
    request = request.model_copy(
        update={"unknown_levels": inputs.unknown_levels(unknown_level, version.spec)}
    )
    current_limits().check_simulation(request.horizon_months, request.paths)
    with terminal.progress("Simulating") as progress:
        found = Responder(version, portfolio.read() if portfolio else None, request).run(progress)
    _show(found)
    terminal.warn(found.warnings)
    output.write_result(found, lambda: _rows(found), found.warnings)


def _rows(found: ImpulseResponses) -> pa.Table:
    # A table has no other place for what it takes to repeat the run.
    run = found.model_dump(include={"period", "paths", "seed", "size", "unit", "level"})
    return pa.Table.from_pandas(found.to_frame().assign(**run), preserve_index=False)


def _show(found: ImpulseResponses) -> None:
    terminal.say(
        f"Responses to {found.size:+g} {found.unit} in {found.period}: {found.paths:,} paths, "
        f"seed {found.seed}, {100 * found.level:.10g}% quantile"
    )
    shown = np.unique(np.linspace(1, len(found.months), SHOWN_MONTHS).astype(int)) - 1
    rows = (
        [response.factor, f"{kind} {name}".replace("_", " ") if kind == "loss" else name]
        + [f"{curve.values[at]:+,.4g}" for at in shown]
        for response in found.responses
        for kind, name, curve in response.curves()
        if kind != "factor" or name == response.factor or len(response.factors) <= MOST_FACTORS
    )
    terminal.show_table(
        ["Shocked", "Variable", *(f"Month {found.months[at]}" for at in shown)], rows, left=(0, 1)
    )
