"""The commands of the vintage reports, at work on files."""

from pathlib import Path

from loantide.families.risks import reports
from loantide_service.cli import inputs, terminal
from loantide_service.cli.inputs import TableFile
from loantide_service.cli.outputs import SCORE_FORMS, Output

SHOWN_ROWS = 20
_OVER_A_PANEL = {
    "vintage-curves": (reports.vintage_curves, "curves"),
    "past-hazards": (reports.past_hazards, "loans"),
}


def effects(
    model: Path, out: Path | None, series: list[str] | None, reference: list[str], horizon_months: int
) -> None:
    output, version = Output.checked(out, SCORE_FORMS, [model]), inputs.version(model, series)
    report = reports.vintage_effects(version, reports.parse_reference(reference, version), horizon_months)
    _write(report, "effects", output, escape=True)


def over_a_panel(
    command: str,
    model: Path,
    history: TableFile,
    out: Path | None,
    series: list[str] | None,
    unknown_level: list[str] | None,
    escape: bool,
) -> None:
    inputs.check_threads()
    output, version = Output.checked(out, SCORE_FORMS, [model, history.path]), inputs.version(model, series)
    make, field = _OVER_A_PANEL[command]
    _write(
        make(version, history.read(), inputs.unknown_levels(unknown_level, version.spec)),
        field,
        output,
        escape,
    )


def _write(report: reports.Report, field: str, output: Output, escape: bool) -> None:
    table = report.table
    terminal.warn(report.warnings)
    if output.is_screen:
        rows = (row.values() for row in table.slice(0, SHOWN_ROWS).to_pylist())
        shown = ([f"{cell:.4g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
        terminal.show_table(table.column_names, shown, stderr=False)
        if len(table) > SHOWN_ROWS:
            terminal.say(f"The first {SHOWN_ROWS} of {len(table):,} rows. --out writes them all.", "dim")
    elif output.form == "json":
        output.write_json({field: table.to_pylist(), "warnings": report.warnings})
    else:
        output.write_table(table, escape=escape, warnings=report.warnings)
