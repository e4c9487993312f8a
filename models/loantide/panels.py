"""The library's ways to a panel from data of another shape."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from loantide.errors import InputError, warn
from loantide.limits import current_limits
from loantide.periods import Frequency
from loantide.tables.agency.conversion import AgencyRules, convert_agency, recognise_files
from loantide.tables.panel_file import PanelFile
from loantide.tables.reading import Source, read
from loantide.tables.spells import Ending, Spells, convert_spells
from loantide.threads import Progress, ignore_progress

FilePath = str | os.PathLike[str]


def panel_from_agency(
    *files: FilePath, out: FilePath, default_months_late: int = 3, progress: Progress = ignore_progress
) -> PanelFile:
    """Write Fannie Mae's or Freddie Mac's loan-level files to ``out`` as a monthly panel in Parquet.

    The files may come in any order, plain, gzipped or zipped. Their layout is recognised by their content.
    """
    rules, limits = AgencyRules(default_months_late=default_months_late), current_limits()
    found = recognise_files([(Path(file).name, Path(file)) for file in files], limits)
    panel = convert_agency(found, _target(out, files), rules, limits, progress)
    warn(panel.warnings)
    return panel


def panel_from_loans(
    loans: Source,
    *,
    out: FilePath,
    endings: Mapping[Any, Ending],
    loan: str = "loan",
    opened: str = "opened",
    closed: str = "closed",
    ending: str = "ending",
    lgd: str | None = None,
    frequency: Frequency = "monthly",
    first_period: str | int | date | None = None,
    last_period: str | int | date | None = None,
    carry: Sequence[str] | None = None,
    progress: Progress = ignore_progress,
) -> PanelFile:
    """Write a table with one row per loan to ``out`` as a panel in Parquet.

    ``loan``, ``opened``, ``closed``, ``ending`` and ``lgd`` name columns, and ``endings`` says what each
    value of ``ending`` means. ``first_period`` and ``last_period`` bound what was observed.
    """
    names = {"loan": loan, "opened": opened, "closed": closed, "ending": ending, "lgd": lgd}
    window = {
        name: f"{bound:%Y-%m-%d}" if isinstance(bound, date) else bound
        for name, bound in (("first_period", first_period), ("last_period", last_period))
    }
    spells = Spells.model_validate(
        {"endings": endings, "frequency": frequency, "carry": carry} | names | window
    )
    target = _target(out, [loans] if isinstance(loans, str | os.PathLike) else [])
    panel = convert_spells(read(loans), spells, target, progress)
    warn(panel.warnings)
    return panel


def _target(out: FilePath, inputs: Iterable[FilePath]) -> Path:
    path = Path(out)
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path} is not a file in a folder that exists. Give out as in panel.parquet.")
    if any(path.resolve() == Path(given).resolve() for given in inputs):
        raise InputError(f"{path} is an input, which would be overwritten. Choose another name for out.")
    return path
