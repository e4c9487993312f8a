"""Simulations, at work on files."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from loantide.limits import current_limits
from loantide.simulation.results import Losses
from loantide.simulation.simulator import Simulation, Simulator
from loantide_service.cli import inputs, outputs, summaries, terminal
from loantide_service.cli.inputs import TableFile
from loantide_service.cli.outputs import Output


def simulate(
    model: Path,
    portfolio: TableFile,
    out: Path | None,
    *,
    series: list[str] | None,
    request: Simulation,
    period: str | None,
    unknown_level: list[str] | None,
    plot: Path | None,
    table: str | None,
    documents: Sequence[Path | None],
) -> None:
    """``documents`` are the files that the request came from, which must not be overwritten."""
    inputs.check_threads()
    sources = [model, portfolio.path, *documents]
    output = Output.checked(out, outputs.LOSS_FORMS[1 if table else 0 :], sources)
    # Standard output is the data's, so for a chart "-" is only a name without a suffix.
    chart = Output.checked(plot.absolute(), outputs.CHART_FORMS, sources) if plot else None
    version = inputs.version(model, series, period)
    request = request.model_copy(
        update={"unknown_levels": request.unknown_levels | inputs.unknown_levels(unknown_level, version.spec)}
    )
    current_limits().check_simulation(request.horizon_months, request.paths)
    with terminal.progress("Simulating") as progress:
        losses = Simulator(version, portfolio.read(), request).run(progress)
    summaries.show_losses(losses.model_dump())
    terminal.warn(losses.warnings)
    output.write_result(losses, lambda: _rows(losses, table), losses.warnings)
    if chart:
        chart.write_chart(losses)


def _rows(losses: Losses, table: str | None) -> pa.Table:
    # A table has no other place for what it takes to repeat the run.
    run = losses.model_dump(include={"period", "horizon_months", "paths", "seed"})
    frame = losses.to_frame(table)
    run = {name: value for name, value in run.items() if name not in frame}
    return pa.Table.from_pandas(frame.assign(**run), preserve_index=False)
