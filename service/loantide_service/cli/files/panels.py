"""Data of other shapes to a panel, at work on files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from loantide.limits import current_limits
from loantide.tables.agency.conversion import AgencyRules, convert_agency, recognise_files
from loantide.tables.panel_file import PanelFile
from loantide.tables.spells import Spells, convert_spells
from loantide.threads import Progress
from loantide_service.cli import inputs, terminal
from loantide_service.cli.failures import CommandError
from loantide_service.cli.outputs import Output


def from_agency(files: Sequence[Path], out: Path, spec_out: Path | None, default_months_late: int) -> None:
    def convert(progress: Progress) -> PanelFile:
        rules, limits = AgencyRules(default_months_late=default_months_late), current_limits()
        found = recognise_files([(file.name, file) for file in files], limits)
        return convert_agency(found, out, rules, limits, progress)

    _make(convert, files, out, spec_out)


def from_loans(table: Path, out: Path, spec_out: Path | None, flags: Mapping[str, Any]) -> None:
    fields = {name: flags[name] for name in Spells.model_fields}
    carry = inputs.listed_values(flags["carry"]) if flags["carry"] else None
    spells = inputs.request(None, Spells, fields | {"endings": _meanings(flags["endings"]), "carry": carry})
    file = inputs.table_file(table, flags)
    _make(lambda progress: convert_spells(file.read(), spells, out, progress), [table], out, spec_out)


def _meanings(flags: list[str]) -> dict[str, str]:
    meanings: dict[str, str] = {}
    for flag in flags:
        value, colon, meaning = flag.rpartition(":")
        if not colon or value in meanings:
            raise CommandError(
                f"--endings {flag}: Give each value once, as in --endings 'written off:default'."
            )
        meanings[value] = meaning.strip()
    return meanings


def _make(
    convert: Callable[[Progress], PanelFile], sources: Iterable[Path], out: Path, spec_out: Path | None
) -> None:
    if Output.checked(out, ["parquet"], sources).path is None or (out.exists() and not out.is_file()):
        raise CommandError("A panel can only go to a file. Name one, as in --out panel.parquet.")
    spec_output = Output.checked(spec_out, ["json"], sources) if spec_out else None
    with terminal.progress("Converting") as progress:
        panel = convert(progress)
    terminal.warn(panel.warnings)
    terminal.say(panel.layout)
    counts = ("rows", "loans", "defaults", "prepayments", "censored")
    terminal.show_table(counts, [[f"{getattr(panel, name):,}" for name in counts]], left=())
    terminal.say(f"Wrote {out}", "dim")
    if spec_output:
        spec_output.write_json(panel.spec.model_dump(mode="json", exclude_defaults=True))
