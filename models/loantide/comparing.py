"""The library's surface for choosing between models."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from loantide.comparison import structures as structure_fits
from loantide.comparison.inflation import Inflation, measure_inflation
from loantide.comparison.likelihood_ratio import LikelihoodRatio, compare_nested
from loantide.comparison.plan import Search
from loantide.comparison.selection import Selection, select_spec
from loantide.errors import warn
from loantide.families.calibration import read_history, read_joint_history
from loantide.macro.reading import SeriesSources, read_all
from loantide.model import Model
from loantide.spec import Spec
from loantide.spec.values import day_of
from loantide.tables.reading import Source, read
from loantide.threads import Progress, ignore_progress


def select(
    history: Source,
    spec: Spec | Mapping[str, Any],
    *,
    keep: Sequence[str] = (),
    transforms: Sequence[str] = Search().transforms,
    max_lag_months: int = Search().max_lag_months,
    scalings: Sequence[str] = Search().scalings,
    orders: Sequence[tuple[int, int]] = Search().orders,
    calibration_date: date | str | None = None,
    last_period: str | int | None = None,
    series: SeriesSources | None = None,
    progress: Progress = ignore_progress,
) -> Selection:
    """Choose by AIC among the spec's terms, each series' transforms and lags, and the factors' recursions.

    ``keep`` names terms to force in. From ``calibration_date`` on, the arguments are as for ``calibrate``.
    """
    forms = {"transforms": transforms, "max_lag_months": max_lag_months}
    search = Search.model_validate({"keep": keep, "scalings": scalings, "orders": orders, **forms})
    wanted, said = Spec.model_validate(spec), list[str]()
    macro = read_all(series, said)
    rows = read_history(read(history), wanted, day_of(calibration_date), last_period, progress, macro)
    selection = select_spec(rows, wanted, search)
    warn([*said, *selection.warnings])
    return selection


def variance_inflation(
    history: Source,
    spec: Spec | Mapping[str, Any],
    *,
    calibration_date: date | str | None = None,
    last_period: str | int | None = None,
    series: SeriesSources | None = None,
) -> pd.DataFrame:
    """Each term's variance inflation factor, on the rows that ``calibrate`` would use."""
    wanted, said = Spec.model_validate(spec), list[str]()
    macro = read_all(series, said)
    rows = read_history(read(history), wanted, day_of(calibration_date), last_period, series=macro)
    found = measure_inflation(rows, wanted)
    warn([*said, *found.warnings])
    return pd.DataFrame([dict(own) for own in found.terms], columns=list(Inflation.model_fields))


def likelihood_ratio(restricted: Model, full: Model) -> LikelihoodRatio:
    """Test whether ``full`` fits better than a model that is nested in it, fitted on the same rows."""
    found = compare_nested(restricted._version, full._version)
    warn(found.warnings)
    return found


def compare_structures(
    history: Source,
    spec: Spec | Mapping[str, Any],
    structures: Sequence[Sequence[int]],
    *,
    calibration_date: date | str | None = None,
    last_period: str | int | None = None,
    series: SeriesSources | None = None,
    progress: Progress = ignore_progress,
) -> structure_fits.StructureComparison:
    """Fit a `mixed_measurement` spec under each number of (macro, frailty, LGD) factors."""
    wanted, said = Spec.model_validate(spec), list[str]()
    plan = structure_fits.Structures.model_validate({"structures": structures})
    plan.specs(wanted)  # Refuses a structure that is not identified, before any rows are read.
    macro = read_all(series, said)
    rows = read_joint_history(read(history), wanted, day_of(calibration_date), last_period, progress, macro)
    found = structure_fits.compare_structures(*rows, wanted, plan)
    warn([*said, *found.warnings])
    return found
