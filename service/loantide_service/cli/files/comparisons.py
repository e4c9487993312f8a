"""The commands that compare models, at work on files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pyarrow as pa

from loantide import Spec
from loantide.comparison.inflation import Inflation, measure_inflation
from loantide.comparison.likelihood_ratio import compare_nested
from loantide.comparison.plan import Search
from loantide.comparison.selection import Selection, select_spec
from loantide.comparison.structures import Structures, compare_structures
from loantide.families.calibration import read_history, read_joint_history
from loantide.families.setup import History
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.cli.inputs import TableFile
from loantide_service.cli.outputs import LOSS_FORMS, Output


@dataclass(frozen=True)
class Rows:
    """A history, and the flags that say which of it to use."""

    file: TableFile
    calibration_date: datetime | None
    last_period: str | None
    series: list[str] | None

    def read(self, spec: Spec, progress: Callable[[float], None]) -> History:
        day = self.calibration_date.date() if self.calibration_date else None
        return read_history(
            self.file.read(), spec, day, self.last_period, progress, inputs.series(self.series)
        )


def search(keep: list[str] | None, max_lag_months: int, **lists: list[str] | None) -> Search:
    fields: dict[str, Any] = {"keep": keep or (), "max_lag_months": max_lag_months}
    for name, flags in lists.items():
        if flags:
            values = [own for own in inputs.listed_values(flags) if own != "none"]
            fields[name] = [own.split(":") for own in values] if name == "orders" else values
    with inputs.explained("", lambda location: "--" + str(location[0]).replace("_", "-")):
        return Search.model_validate(fields)


def select(rows: Rows, spec: Path, plan: Search, out: Path | None, spec_out: Path | None) -> None:
    inputs.check_threads()
    output = Output.checked(out, LOSS_FORMS, [rows.file.path, spec])
    # Standard output is the result's, so for the spec "-" is only a name without a suffix.
    chosen = Output.checked(spec_out.absolute(), ("json",), [rows.file.path, spec]) if spec_out else None
    if chosen and out and out.absolute() == chosen.path:
        raise CommandError("--out and --spec-out name the same file. Choose another for one.")
    wanted = inputs.spec(spec)
    plan.most_candidates(wanted)
    with terminal.progress("Selecting") as progress:
        found = select_spec(rows.read(wanted, progress), wanted, plan)
    _show_steps(found)
    _show_inflation(found.variance_inflation)
    terminal.warn(found.warnings)
    output.write_result(
        found, lambda: pa.Table.from_pandas(found.to_frame(), preserve_index=False), found.warnings
    )
    if chosen:
        chosen.write_json(found.spec)


def variance_inflation(rows: Rows, spec: Path, out: Path | None) -> None:
    inputs.check_threads()
    output, wanted = Output.checked(out, ("json",), [rows.file.path, spec]), inputs.spec(spec)
    with terminal.progress("Measuring") as progress:
        found = measure_inflation(rows.read(wanted, progress), wanted)
    _show_inflation(found.terms)
    terminal.warn(found.warnings)
    if not output.is_screen:
        output.write_json(found)


def structures(rows: Rows, spec: Path, flags: list[str], out: Path | None) -> None:
    inputs.check_threads()
    output, wanted = Output.checked(out, ("json",), [rows.file.path, spec]), inputs.spec(spec)
    with inputs.explained("", lambda location: "--structures"):
        plan = Structures.model_validate(
            {"structures": [own.split(":") for own in inputs.listed_values(flags)]}
        )
    plan.specs(wanted)
    day = rows.calibration_date.date() if rows.calibration_date else None
    with terminal.progress("Comparing") as progress:
        table, series = rows.file.read(), inputs.series(rows.series)
        history = read_joint_history(table, wanted, day, rows.last_period, progress, series)
        found = compare_structures(*history, wanted, plan)
    lines, warnings = [], list(found.warnings)
    for own in found.candidates:
        name = ":".join(map(str, own.structure))
        figures = (
            f"{each:,.1f}" if own.converged else "-" for each in (own.log_likelihood, own.aic, own.bic)
        )
        lines.append([name, own.parameters or "-", *figures])
        warnings += [f"{name}: {each}" for each in (own.error, *own.warnings) if each]
    terminal.show_table(["Structure", "Parameters", "Log-likelihood", "AIC", "BIC"], lines)
    terminal.warn(warnings)
    if not output.is_screen:
        output.write_json(found)


def likelihood_ratio(restricted: Path, full: Path, out: Path | None) -> None:
    output = Output.checked(out, ("json",), [restricted, full])
    found = compare_nested(inputs.version(restricted, None), inputs.version(full, None))
    figures = [
        f"{found.statistic:,.3f}",
        found.added_parameters,
        f"{found.scale:.3g}",
        f"{found.p_value:.3g}",
    ]
    terminal.show_table(["Method", "Statistic", "Added", "Scale", "p-value"], [[found.method, *figures]])
    terminal.warn(found.warnings)
    if not output.is_screen:
        output.write_json(found)


def _show_steps(found: Selection) -> None:
    terminal.say(
        f"{len(found.candidates):,} candidates, {found.first_period} to {found.last_period}: "
        f"{found.rows:,} rows, {found.defaults:,} defaults"
    )
    steps = (
        [own.stage, own.change, own.parameters, f"{own.log_likelihood:,.3f}", f"{own.aic:,.1f}"]
        for own in found.candidates
        if own.chosen
    )
    terminal.show_table(["Stage", "Chosen", "Parameters", "Log-likelihood", "AIC"], steps, left=(0, 1))


def _show_inflation(terms: Sequence[Inflation]) -> None:
    rows = ([own.term, own.columns, f"{own.vif:,.2f}", f"{own.vif_per_column:,.2f}"] for own in terms)
    terminal.show_table(["Term", "Columns", "VIF", "Per column"], rows)
