"""How a spec's estimates and forecasts change with the length of its sample (Farias, 2017)."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from loantide.compiled import Ints
from loantide.errors import InputError, listed
from loantide.families.calibration import read_history
from loantide.families.downturn import REMEDY, downturn_warnings
from loantide.limits import current_limits
from loantide.macro.series import Series
from loantide.periods import MONTHS
from loantide.progress import share_of
from loantide.recipes.calibration import calibrate_spec
from loantide.scoring.scorer import Scorer
from loantide.simulation.simulator import settled_seed
from loantide.spec import Spec, Value, refuse_repeats
from loantide.tables import cells
from loantide.tables.panel import build_panel
from loantide.tables.table import Table
from loantide.terms.fitting import complete_rows, series_paths
from loantide.threads import Progress, ignore_progress
from loantide.validation.backtest import Backtester
from loantide.validation.plan import Backtesting, Months
from loantide.validation.sample_length_cycles import Cycles, study_cycles
from loantide.validation.sample_length_results import OutOfTime, SampleFit, SampleLengthStudy
from loantide.version import Fit, Version

USUAL_WINDOWS = (36, 60, 84, 120, 180)


class SampleLengths(Value):
    """Which windows to fit on."""

    windows_months: Annotated[tuple[Months, ...], Field(max_length=20)] | None = None
    """By default 3, 5, 7, 10 and 15 years, as far as the history goes. The whole of it is always fitted."""
    horizon_months: Months = 12
    forecasts: Annotated[int, Field(ge=0, le=20)] = 3
    """How many of the history's last horizons each length forecasts out of time. Each costs a fit."""
    cycles: Cycles | None = Cycles()
    """Null leaves out the synthetic cycles."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """Drawn and recorded, if not given."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats(map(str, self.windows_months or ()), "The window")
        return self

    def check_months(self, spec: Spec) -> None:
        current_limits().check_horizon(self.horizon_months)
        step = MONTHS[spec.frequency]
        given = {"windows_months": self.windows_months or (), "horizon_months": (self.horizon_months,)}
        for name, months in given.items():
            if odd := [own for own in months if own % step]:
                raise InputError(
                    f"{name} has {odd[0]}, but the model is {spec.frequency}. Give a multiple of {step}."
                )


def study_sample_length(
    table: Table,
    spec: Spec,
    request: SampleLengths,
    calibration_date: date | None = None,
    last_period: str | int | None = None,
    progress: Progress = ignore_progress,
    series: Mapping[str, Series] | None = None,
) -> SampleLengthStudy:
    request.check_months(spec)
    seed, series = settled_seed(request.seed), series or {}
    asked = sorted(USUAL_WINDOWS if request.windows_months is None else request.windows_months)
    # The parts of the progress: the whole fit, each length and the whole history, then the cycles.
    parts = len(asked) + 2 + 2 * bool(request.cycles)
    whole = calibrate_spec(table, spec, calibration_date, last_period, share_of(progress, 0, parts), series)
    study = _Study(table, spec, request, whole, seed, series)
    if request.windows_months and (beyond := [str(own) for own in asked if own > study.months]):
        study.warnings.append(
            f"Left out the windows of {listed(beyond)}: the history has {study.months} months."
        )

    fits = []
    for done, months in enumerate([*(own for own in asked if own < study.months), study.months], 1):
        if fit := study.fit(months, share_of(progress, done, parts)):
            fits.append(fit)
    simulated = request.cycles and study_cycles(
        request.cycles, seed, lambda share: progress(1 - 2 * (1 - share) / parts), study.warnings
    )
    progress(1.0)
    return SampleLengthStudy(
        last_period=whole.history[-1].period,
        horizon_months=request.horizon_months,
        seed=seed,
        fits=tuple(fits),
        simulated=simulated or (),
        warnings=tuple(study.warnings),
    )


class _Study:
    """A history and its whole fit. What only a shorter window cannot do is a warning, not an error."""

    def __init__(
        self,
        table: Table,
        spec: Spec,
        request: SampleLengths,
        whole: Version,
        seed: int,
        series: Mapping[str, Series],
    ) -> None:
        self._spec, self._request, self._whole, self._seed, self._series = spec, request, whole, seed, series
        self._calendar, self._last = whole.calendar, whole.calendar.parse(whole.history[-1].period)
        self._table, self._periods = self._rows(table)
        self.months = (self._last + 1 - int(self._periods.min())) * self._calendar.months
        self.warnings: list[str] = []

    def _rows(self, table: Table) -> tuple[Table, Ints]:
        """Cleaned before they are cut, or a loan that defaulted before a window could come back in it."""
        spec, last = self._spec, self._calendar.label(self._last)
        if not spec.measurements:
            panel = read_history(table, spec, self._whole.calibration_date, last, series=self._series).panel
            return panel.table, panel.periods
        periods = cells.periods(table, spec.columns.period, self._calendar)
        kept = np.flatnonzero(periods <= self._last)
        return table.take(kept), periods[kept]

    def fit(self, months: int, progress: Progress) -> SampleFit | None:
        version, first = self._whole, self._last + 1 - months // self._calendar.months
        if months < self.months:
            rows, day = self._table.take(np.flatnonzero(self._periods >= first)), version.calibration_date
            try:
                version = calibrate_spec(rows, self._spec, day, None, share_of(progress, 0, 2), self._series)
            except InputError as error:
                self.warnings.append(f"Left out the window of {months} months. {error}")
                return None
        fit = version.fit or Fit()
        warnings = list(fit.warnings)
        expected_rate, long_run_rate = self._rates(version, warnings)
        out_of_time = self._out_of_time(months, share_of(progress, 1, 2), warnings)
        covered = not downturn_warnings(version)
        # A window without a downturn says so once, in its own field.
        warnings = [own for own in warnings if covered or REMEDY not in own]
        return SampleFit(
            months=months,
            first_period=self._calendar.label(first),
            rows=fit.rows,
            defaults=fit.defaults,
            covers_downturn=covered,
            estimates=fit.estimates,
            expected_rate=expected_rate,
            long_run_rate=long_run_rate,
            out_of_time=out_of_time,
            warnings=tuple(dict.fromkeys(warnings)),
        )

    def _rates(self, version: Version, warnings: list[str]) -> tuple[float | None, float | None]:
        """The last period's loans as they stood, scored from the period after it."""
        spec, rows = self._spec, np.flatnonzero(self._periods == self._last)
        try:
            panel = build_panel(self._table.take(rows), self._periods[rows], spec, self._calendar, (), [])
            paths = series_paths(spec, version.macro, self._calendar)
            panel = panel.take(np.flatnonzero(complete_rows(spec.terms, panel, paths, [])))
            if not len(panel):
                raise InputError("The last period has no loan that can be scored.")
            scores = Scorer(version).score(panel.table, self._request.horizon_months, ["ttc"])
        except InputError as error:
            warnings.append(f"There is no forecast. {error}")
            return None, None
        warnings += scores.warnings
        shares = panel.counts / panel.counts.sum()
        return float(shares @ scores.pd), float(shares @ np.asarray(scores.extras["ttc"]))

    def _out_of_time(self, months: int, progress: Progress, warnings: list[str]) -> OutOfTime | None:
        """Every length forecasts the same periods. The whole history stands for all that came before each."""
        horizon, whole = self._request.horizon_months, months == self.months
        held_out = horizon * self._request.forecasts
        if not held_out:
            return None
        if self.months - held_out < (1 if whole else months):
            warnings.append(
                f"The history is too short to forecast its last {held_out} months from this window. "
                'Ask for fewer "forecasts".'
            )
            return None
        request = Backtesting(
            specs={"spec": self._spec},
            split="expanding" if whole else "rolling",
            window_months=None if whole else months,
            horizons_months=(horizon,),
            first_period=self._calendar.label(self._last + 1 - held_out // self._calendar.months),
            step_months=horizon,
            seed=self._seed,
        )
        try:
            found = Backtester(self._table, request, self._series).run(progress).summary
        except InputError as error:
            warnings.append(f"There is no forecast out of time. {error}")
            return None
        warnings += [f"Out of time: {own}" for own in found.warnings]
        performance = found.performance[0]
        return OutOfTime(mean_absolute_error=performance.mean_absolute_error, windows=performance.windows)
