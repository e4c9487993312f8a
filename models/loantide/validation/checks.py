"""What can be refused of a backtest before its history is read."""

from collections.abc import Mapping

from loantide.errors import InputError, listed, quoted
from loantide.families.calibration import checked_calendar
from loantide.limits import Limits
from loantide.macro.aligning import align_all
from loantide.macro.series import Series
from loantide.periods import Calendar
from loantide.spec import Spec
from loantide.tables.table import Table, header_key
from loantide.validation.plan import Backtesting
from loantide.validation.shards import ANY_DATE
from loantide.validation.windows import periods_of


def check_backtest(
    table: Table, request: Backtesting, series: Mapping[str, Series], limits: Limits
) -> Calendar:
    """The history's calendar, once the request is seen to fit it. Only the first row is read."""
    if not len(table):
        raise InputError("The history has no rows, so there is nothing to test.")
    limits.check_simulation(max(request.horizons_months), request.paths)
    _require_common_outcomes(request.specs)
    for name, spec in request.specs.items():
        try:
            _check_spec(spec, request)
            calendar = checked_calendar(table, spec, ANY_DATE, request.last_period, series)
            align_all(spec, series, calendar)
        except InputError as error:
            raise InputError(f"Spec {quoted(name)}: {error}", error.faults) from None
    columns = spec.columns
    table.require(request.by)
    if {"period", header_key(columns.period)} & set(map(header_key, request.by)):
        raise InputError('Every backtest is cut by period. Leave that column out of "by".')
    if request.split == "loans" and columns.loan not in table:
        raise InputError(f'The rows have no "{columns.loan}" to split by. Choose another split.')
    for months in request.horizons_months:
        calendar.steps(months)
    periods_of(request.step_months, "step_months", calendar)
    periods_of(request.window_months, "window_months", calendar)
    if request.first_period is not None:
        calendar.parse(request.first_period)
    return calendar


def _check_spec(spec: Spec, request: Backtesting) -> None:
    if spec.measurements and not spec.measurements.defaults:
        raise InputError('A backtest needs loans\' defaults. Set "defaults" among the measurements.')
    other = spec.prepayment_spec
    unlagged = [own for own in (*spec.series_terms, *(other.series_terms if other else ())) if not own.lag]
    if unlagged and request.split != "loans":
        raise InputError(
            f"{quoted(unlagged[0].name)} has no lag, so it is not known when a forecast is made. "
            'Set its "lag" to 1 or more.'
        )
    if request.selection:
        if spec.measurements or spec.baseline:
            raise InputError(f'"selection" takes the logit families only, and not "{spec.family}".')
        request.selection.most_candidates(spec)


def _require_common_outcomes(specs: dict[str, Spec]) -> None:
    """Specs are compared on the same loans, so they must read them in the same way."""

    def settings(spec: Spec) -> dict[str, object]:
        roles = ("loan", "period", "default", "count", "weight")
        columns = {f"columns.{role}": getattr(spec.columns, role) for role in roles}
        return columns | spec.model_dump(include={"frequency", "duplicates", "after_default"})

    (first, spec), *others = specs.items()
    for name, other in others:
        if differing := [key for key, value in settings(other).items() if value != settings(spec)[key]]:
            raise InputError(
                f"The specs {listed([first, name])} differ in {listed(differing)}, so they would not be "
                "tested on the same outcomes. Make them agree, or backtest them apart."
            )
