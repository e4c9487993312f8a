"""Provisions, capital and reverse stress, at work on files."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa

from loantide.errors import InputError
from loantide.provisioning.capital import CapitalRules
from loantide.provisioning.provisioner import Provisioner
from loantide.provisioning.request import Provisioning
from loantide.provisioning.risk_weights import RiskWeigher
from loantide.simulation.reverse.stresser import BreakingPoint, ReverseStress, ReverseStresser
from loantide.spec import Value
from loantide.tables.reading import read
from loantide.version import Version
from loantide_service.cli import inputs, terminal
from loantide_service.cli.inputs import TableFile
from loantide_service.cli.outputs import LOSS_FORMS, MODEL_FORMS, Output

_COMMANDS: dict[str, tuple[type[Value], Callable[..., Any], tuple[str, ...]]] = {
    "provision": (Provisioning, Provisioner, LOSS_FORMS),
    "capital": (CapitalRules, RiskWeigher, LOSS_FORMS),
    "reverse-stress": (ReverseStress, ReverseStresser, MODEL_FORMS),
}


def work(
    command: str,
    version: Version,
    portfolio: TableFile,
    request: Path | None,
    flags: Mapping[str, Any],
    out: Path | None,
    model: Path,
    previous: Path | None = None,
) -> None:
    inputs.check_threads()
    schema, runner, forms = _COMMANDS[command]
    output = Output.checked(out, forms, [model, portfolio.path, request, previous])
    asked = inputs.request(request, schema, {name: own for name, own in flags.items() if own is not None})
    further = {"previous": _previous_loans(previous)} if previous else {}
    with terminal.progress("Working") as progress:
        found = runner(version, portfolio.read(), asked, **further).run(progress)
    terminal.say_lines(_told(found) if isinstance(found, BreakingPoint) else repr(found))
    terminal.warn(found.warnings)
    output.write_result(getattr(found, "summary", found), lambda: found.tables["loans"], found.warnings)


def _previous_loans(path: Path) -> pa.Table:
    try:
        return read(path).arrow
    except InputError as error:
        # A provision's JSON has its totals alone, and the reader's advice on JSON rows would mislead.
        why = "It holds no loans." if path.suffix.lower() == ".json" else error
        raise InputError(
            f"--previous {path}: {why} Give the table that the last provision wrote, as with --out loans.csv."
        ) from None


def _told(found: BreakingPoint) -> str:
    outcome = found.outcome.replace("_", " ").capitalize()
    losses = f"from {found.base_loss:,.0f} to {found.loss:,.0f}"
    return f"{outcome}: a shock of size {found.size:.3f} takes the loss {losses}."
