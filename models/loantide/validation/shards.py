"""A few fits of a backtest, with their forecasts. Shards share nothing, so they run in any order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from loantide import timeline
from loantide.comparison.selection import select_spec
from loantide.compiled import Flags, Floats, Ints
from loantide.errors import InputError, listed, quoted
from loantide.families.calibration import read_history
from loantide.families.choice import family_of
from loantide.macro.series import SPANS, Series, months_of
from loantide.periods import Calendar
from loantide.progress import share_of
from loantide.recipes.calibration import calibrate_spec
from loantide.scoring.curves import ExitCurves
from loantide.spec import Spec, Term
from loantide.tables.table import Table
from loantide.terms.categorical import level_key, term_labels
from loantide.terms.covariate import Reading
from loantide.threads import Progress, ignore_progress, slices
from loantide.validation.cohorts import Cohort, Ledger
from loantide.validation.forecasts import Forecast, Step
from loantide.validation.plan import Backtesting
from loantide.validation.rate_bands import rate_bands
from loantide.validation.windows import Schedule
from loantide.version import Estimate, Version

ANY_DATE = date(2000, 1, 1)
"""Numbered periods give no calibration date, and no forecast depends on it."""
CHAIN_WINDOWS = 4
LEAST_WARM_ROWS = 250_000
"""A fit this large starts from the one before it in its shard. A smaller one makes the whole search."""
LEAST_SURVIVAL = 1e-9
"""Below this, a curve has too few digits left to give the next period's hazard."""


@dataclass(frozen=True)
class Refit:
    spec: str
    first: int
    end: int
    """The fit takes the periods from ``first`` until before ``end``."""
    origins: tuple[int, ...]


Shard = tuple[Refit, ...]
"""One spec's refits, in order of time."""


@dataclass
class Found:
    """What a refit gives."""

    refit: Refit
    estimates: dict[str, Estimate] = field(default_factory=dict)
    outcomes: dict[tuple[int, int], Forecast] = field(default_factory=dict)
    """By origin and horizon, in periods."""
    failures: dict[int, str] = field(default_factory=dict)
    """By origin, why it has no forecast."""
    warnings: list[tuple[int, str]] = field(default_factory=list)
    """Each with its origin."""


@dataclass(frozen=True)
class Trial:
    """What every shard reads."""

    ledger: Ledger
    request: Backtesting
    schedule: Schedule
    series: Mapping[str, Series]
    seed: int
    books: Mapping[int, Ints]
    """By origin, the ledger's rows to forecast."""
    held_out: Flags | None

    def shards(self) -> list[Shard]:
        """The latest first, since those take longest."""
        plan, names = self.schedule, self.request.specs
        if self.held_out is not None:
            return [(Refit(name, plan.first, plan.last + 1, tuple(self.books)),) for name in names]
        origins = list(self.books)
        return [
            tuple(Refit(name, plan.fitted_from(own), own, (own,)) for own in origins[chain])
            for chain in reversed(slices(len(origins), CHAIN_WINDOWS))
            for name in names
        ]

    def run(self, shard: Shard, progress: Progress = ignore_progress) -> list[Found]:
        results, version = [], None
        for done, refit in enumerate(shard):
            found, said, own = Found(refit), list[str](), share_of(progress, done, len(shard))
            results.append(found)
            try:
                version = self._fit(refit, version, said, own)
            except (InputError, np.linalg.LinAlgError) as error:
                found.failures = dict.fromkeys(refit.origins, str(error))
                continue
            found.estimates = dict(version.fit.estimates) if version.fit else {}
            for origin in refit.origins:
                warnings = list(said)
                try:
                    found.outcomes |= self._forecast(timeline.at(version, origin), refit.first, warnings)
                except InputError as error:
                    found.failures[origin] = str(error)
                found.warnings += [(origin, warning) for warning in warnings]
                own(1.0)
        return results

    def _fit(self, refit: Refit, earlier: Version | None, warnings: list[str], progress: Progress) -> Version:
        """Nothing of the period ``end`` or later is in what the fit is given."""
        request, calendar = self.request, self.schedule.calendar
        spec, day = request.specs[refit.spec], ANY_DATE if calendar.numbered else None
        table = self.ledger.sample(spec, refit.first, refit.end, self.held_out)
        series = {name: known_before(self.series[name], refit.end, calendar) for name in spec.series}
        spec = _with_seen_levels(spec, table, warnings)
        if request.selection:
            history = read_history(table, spec, day, None, lambda _: progress(0.0), series)
            selection = select_spec(history, spec, request.selection)
            spec = selection.spec
            warnings += selection.warnings
        start = earlier if len(table) >= LEAST_WARM_ROWS else None
        version = calibrate_spec(table, spec, day, None, progress, series, start=start)
        warnings += version.fit.warnings if version.fit else ()
        return version

    def _forecast(self, version: Version, first: int, warnings: list[str]) -> dict[tuple[int, int], Forecast]:
        """Defaults alone are forecast: which loans left in other ways is taken as it happened."""
        origin, request, label = version.period, self.request, self.schedule.calendar.label
        rows, horizons = self.books[origin], self.schedule.horizons_at(origin)
        # Every spec of a window has the same random numbers.
        random = np.random.default_rng([self.seed, origin - self.schedule.first])
        seed = int(random.integers(2**63))
        cohort = self.ledger.follow(rows, origin, horizons[-1], random)
        family = family_of(version)
        bases = {term.column: term.levels[0] for term in version.spec.every_term if term.levels}
        book = family.book(self.ledger.table.take(rows), Reading(bases, warnings))
        curve = ExitCurves(family).point_in_time(book, horizons[-1], True)(slice(0, len(book)))
        expected = cohort.at_risk * _hazards(curve)
        sums = zip(*(own.sum(axis=1) for own in (cohort.at_risk, cohort.defaults, expected)), strict=True)
        steps = [
            Step(label(origin + step), round(loans), round(defaults), float(mean))
            for step, (loans, defaults, mean) in enumerate(sums)
        ]
        bands = rate_bands(family, book, cohort.at_risk, horizons, request.level, request.paths, seed)
        outcomes = {}
        for periods, (lower, upper) in zip(horizons, bands, strict=True):
            outcomes[origin, periods] = Forecast(
                fitted_from=label(first),
                period=label(origin),
                pd=_while_staying(curve[:periods], cohort),
                full_pd=curve[periods - 1].copy(),
                expected_defaults=expected[:periods].sum(axis=0),
                at_risk=cohort.at_risk[:periods].sum(axis=0),
                defaults=cohort.defaults[:periods].sum(axis=0),
                loans=cohort.at_risk[0].copy(),
                keys=self.ledger.keys[rows],
                lower=lower,
                upper=upper,
                steps=steps[:periods],
            )
        return outcomes


def known_before(series: Series, period: int, calendar: Calendar) -> Series:
    """The values whose own span had ended when that period began."""
    ends = months_of(series.days) + max(SPANS[series.frequency], 1)
    count = int(np.count_nonzero(ends <= period * calendar.months))
    columns = {name: values[:count] for name, values in series.columns.items()}
    return Series(frequency=series.frequency, dates=series.dates[:count], columns=columns)


def _with_seen_levels(spec: Spec, table: Table, warnings: list[str]) -> Spec:
    """A level that the spec lists has no effect to fit until it has rows."""

    def narrowed(term: Term) -> Term:
        if not term.levels:
            return term
        seen = {level_key(value) for value in term_labels(term, table).values if value}
        levels = tuple(own for own in term.levels if level_key(own) in seen)
        if unseen := [own for own in term.levels if own not in levels]:
            warnings.append(f"The fit has no rows with the level {listed(unseen)} of {quoted(term.column)}.")
        return term.model_copy(update={"levels": levels or None})

    update: dict[str, object] = {"terms": tuple(map(narrowed, spec.terms))}
    if (other := spec.prepayment) and other.terms:
        update["prepayment"] = other.model_copy(update={"terms": tuple(map(narrowed, other.terms))})
    return spec.model_copy(update=update)


def _hazards(curve: Floats) -> Floats:
    """Each period's chance of default for a loan that has survived until then."""
    hazards = curve.copy()
    for step in range(1, len(curve)):
        survival, hazards[step] = 1 - curve[step - 1], hazards[step - 1]
        np.divide(curve[step] - curve[step - 1], survival, out=hazards[step], where=survival > LEAST_SURVIVAL)
    return np.clip(hazards, 0.0, 1.0, out=hazards)


def _while_staying(curve: Floats, cohort: Cohort) -> Floats:
    """The PD up to the period in which a loan left without a default, or else to the horizon's end."""
    at_risk, periods = cohort.at_risk, len(curve)
    leaving = at_risk[: periods - 1] - cohort.defaults[: periods - 1] - at_risk[1:periods]
    pd: Floats = curve[-1] - (leaving * (curve[-1] - curve[:-1])).sum(axis=0) / at_risk[0]
    return np.clip(pd, 0.0, 1.0)
