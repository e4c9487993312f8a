"""Backtests, at work on files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from loantide.reports import validation_report
from loantide.validation.backtest import Backtester
from loantide.validation.plan import Backtesting
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.cli.inputs import TableFile
from loantide_service.cli.outputs import LOSS_FORMS, Output


def backtest(
    history: TableFile,
    specs: Sequence[Path],
    request: Path | None,
    flags: Mapping[str, Any],
    series: list[str] | None,
    out: Path | None,
) -> None:
    inputs.check_threads()
    output = Output.checked(out, (*LOSS_FORMS, "html"), [history.path, request, *specs])
    if not (specs or request):
        raise CommandError("There is no model to test. Name one with --spec.")
    given = {name: own for name, own in flags.items() if own is not None}
    if specs:
        given["specs"] = {path.stem: inputs.spec(path) for path in specs}
        if len(given["specs"]) < len(specs):
            raise CommandError("Two --spec files have the same name. Rename one.")
    asked = inputs.request(request, Backtesting, given)
    with terminal.progress("Backtesting") as progress:
        found = Backtester(history.read(), asked, inputs.series(series)).run(progress)
    terminal.say_lines(repr(found))
    terminal.warn(found.warnings)
    if output.form == "html":
        output.write(validation_report(found.summary).encode())
    else:
        output.write_result(found.summary, lambda: found.tables["windows"], found.warnings)
