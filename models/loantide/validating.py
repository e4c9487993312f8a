"""The library's surface for validating models."""

from collections.abc import Mapping
from datetime import date
from typing import Any

from loantide.errors import warn
from loantide.macro.reading import SeriesSources, read_all
from loantide.spec import Spec
from loantide.spec.values import day_of
from loantide.tables.reading import Source, read
from loantide.threads import Progress, ignore_progress
from loantide.validation.backtest import Backtest, Backtester
from loantide.validation.plan import Backtesting
from loantide.validation.sample_length import SampleLengths, study_sample_length
from loantide.validation.sample_length_results import SampleLengthStudy


def backtest(
    history: Source,
    specs: Spec | Mapping[str, Any],
    *,
    series: SeriesSources | None = None,
    progress: Progress = ignore_progress,
    **options: Any,
) -> Backtest:
    """Test a spec, or a dict of specs by name, on rows that they were not fitted on.

    The ``options`` are a backtest request's other fields, such as ``split``, ``horizons_months`` and ``by``.
    """
    request, said = Backtesting.model_validate({"specs": _by_name(specs), **options}), list[str]()
    found = Backtester(read(history), request, read_all(series, said)).run(progress)
    warn([*said, *found.warnings])
    return found


def sample_length_study(
    history: Source,
    spec: Spec | Mapping[str, Any],
    *,
    calibration_date: date | str | None = None,
    last_period: str | int | None = None,
    series: SeriesSources | None = None,
    progress: Progress = ignore_progress,
    **options: Any,
) -> SampleLengthStudy:
    """How estimates and forecasts change with the sample's length. ``options`` are the request's fields."""
    wanted, request, said = Spec.model_validate(spec), SampleLengths(**options), list[str]()
    macro, day = read_all(series, said), day_of(calibration_date)
    found = study_sample_length(read(history), wanted, request, day, last_period, progress, macro)
    warn([*said, *found.warnings])
    return found


def _by_name(specs: Spec | Mapping[str, Any]) -> Mapping[str, Any]:
    """A lone spec is named by its family. As a dict, it has ``columns`` or a value that is no spec."""
    several = isinstance(specs, Mapping) and "columns" not in specs
    if several and all(isinstance(own, Spec | Mapping) for own in dict(specs).values()):
        return dict(specs)
    spec = Spec.model_validate(specs)
    return {spec.family: spec}
