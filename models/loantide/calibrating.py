"""The library's way from a history to a model."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from loantide.errors import warn
from loantide.families.streaming.budget import open_history
from loantide.macro.reading import SeriesSources, read_all
from loantide.model import Model
from loantide.recipes.calibration import calibrate_spec
from loantide.spec import Spec
from loantide.spec.values import day_of
from loantide.tables.reading import Source
from loantide.threads import Progress, ignore_progress


def calibrate(
    history: Source,
    spec: Spec | Mapping[str, Any],
    *,
    calibration_date: date | str | None = None,
    last_period: str | int | None = None,
    series: SeriesSources | None = None,
    progress: Progress = ignore_progress,
) -> Model:
    """Fit a model to a history with one row for each loan and period.

    Periods that end after ``calibration_date``, or come after ``last_period``, are not used. The date
    defaults to the end of the last period, and is required if periods are numbered. ``series`` gives, by
    name, the macro series that terms read: each a table of dates and values, or a pandas Series.

    A Parquet file too large for ``LOANTIDE_MAX_MEMORY_BYTES`` is streamed from disk, with the same result.
    """
    said: list[str] = []
    macro = read_all(series, said)
    spec = Spec.model_validate(spec)
    rows = open_history(history, spec)
    version = calibrate_spec(rows, spec, day_of(calibration_date), last_period, progress, macro)
    warn([*said, *(version.fit.warnings if version.fit else ())])
    return Model(version)
