"""A competing-risks version, ready for use: its hazards as the odds that every family gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loantide.compiled import Floats, Ints
from loantide.errors import InputError
from loantide.families.book import Book, steps_to_maturity
from loantide.families.fingerprints import loans_fingerprint
from loantide.families.layout import lay_out
from loantide.families.logit import Filtered, Logit
from loantide.families.prepayment import joined_records, joined_state
from loantide.families.risks.hazards import PAST_HAZARDS, PAST_PERIODS, Hazards, Loans
from loantide.families.risks.lives import until_exit
from loantide.families.rows import Rows
from loantide.scenario import CovariateShock
from loantide.tables import cells
from loantide.tables.panel import Panel, build_panel
from loantide.tables.table import Table
from loantide.terms.covariate import Reading
from loantide.terms.fitting import complete_rows, series_paths
from loantide.version import PeriodRecord, Version


@dataclass(frozen=True, kw_only=True)
class RisksBook(Book):
    loans: Loans
    types: Floats
    """Each loan's type probabilities, given that it has survived until today."""


class Risk(Logit):
    """One way out. Its odds depend on both hazards, which decide who is still there."""

    def __init__(self, hazards: Hazards, place: int) -> None:
        super().__init__(hazards.exits[place].version, hazards.exits[place].predictor)
        self.hazards, self._place = hazards, place
        self.entangled = list(dict.fromkeys(term.name for term in hazards.version.spec.every_term))

    def odds(self, book: Book, rows: slice, periods: int, shocks: Sequence[CovariateShock] = ()) -> Floats:
        assert isinstance(book, RisksBook)
        odds = self.hazards.odds(book.loans, book.types, rows, periods, shocks)
        return book.until_maturity(odds[self._place], rows, periods)

    def recorded(self, panel: Panel, last: int, covariates: Floats, odds: Floats) -> Filtered:
        """The records of rows with those odds. There is no factor for them to move."""
        version, spec = self.version, self.version.spec
        paths = series_paths(spec, version.macro, version.calendar)
        layout = lay_out(spec, panel, version.state.known, last, paths, [])
        periods, starts = np.unique(panel.periods, return_index=True)
        macro = {
            term.name: dict(zip(periods.tolist(), covariates[place, starts].tolist(), strict=True))
            for place, term in enumerate(spec.terms)
            if term.series
        }
        return self.filter(Rows(layout, np.log(np.maximum(odds, 1e-300)), macro))


class CompetingRisks(Risk):
    def __init__(self, version: Version) -> None:
        super().__init__(Hazards(version), 0)
        # Otherwise any prepayment is a request's constant rate, which the logit serves.
        if len(self.hazards.exits) > 1:
            self.prepayment = Risk(self.hazards, 1)

    def book(self, table: Table, reading: Reading) -> Book:
        loans = self.hazards.read(table, reading)
        types = self.hazards.types_today(table, loans, reading.warnings)
        steps_left = steps_to_maturity(self.version, table, reading.warnings)
        book = RisksBook(table, loans.covariates[0], [()], None, steps_left, loans=loans, types=types)
        if self.prepayment is None:
            return book
        covariates = loans.covariates[1] if isinstance(self.prepayment, Risk) else np.empty((0, len(table)))
        return replace(book, prepayment=replace(book, covariates=covariates))

    def drivers(self, book: Book) -> dict[str, Floats]:
        """The first step's log hazard of default in parts.

        ``vintage`` is the effect at origination, and ``selection`` what survival has changed it by.
        """
        assert isinstance(book, RisksBook)
        hazards, loans, means = self.hazards, book.loans, self.version.parameters.term_means
        effects = self.predictor.effects(book.covariates)
        average = self.predictor.intercept + sum(means.get(name, 0.0) for name in effects)
        parts = {"intercept": np.full(len(book), average)}
        parts |= {name: effect - means.get(name, 0.0) for name, effect in effects.items()}
        own, multipliers = {"baseline": hazards.exits[0].levels(loans.ages)}, hazards.multipliers[0, :, None]
        if self.version.spec.vintage:
            at_start = loans.effects[0] * (multipliers * loans.priors).sum(axis=0)
            own["vintage"] = np.log(at_start)[loans.vintage_of]
        if hazards.mixed:
            own["selection"] = np.log((multipliers * book.types).sum(axis=0)) - own["vintage"]
        return parts | {f"{name} effect" if name in parts else name: part for name, part in own.items()}

    def panel(
        self, table: Table, periods: Ints, past: Sequence[PeriodRecord], warnings: list[str]
    ) -> tuple[Panel, dict[int, list[str]]]:
        """The rows that both hazards can use, of loans still there; and by period, the loans that prepay."""
        version, column = self.version, self.version.spec.columns.loan
        gone = [loan for record in past if record.prepayment for loan in record.prepayment.defaulted]
        if gone and column in table:
            loans, ids = cells.identifiers(table, column)
            late = pc.is_in(ids, pa.array(gone, pa.string())).to_numpy(zero_copy_only=False)[loans]
            if late.all():
                raise InputError("Every row is of a loan that has already prepaid. Check the loans' ids.")
            if late.any():
                warnings.append(f"Left out {table.mention(late)} of loans that had already prepaid.")
                table, periods = table.take(np.flatnonzero(~late)), periods[~late]
        gone = [loan for record in past for loan in record.defaulted]
        panel = build_panel(table, periods, version.spec, version.calendar, gone, warnings)
        if not len(panel):
            return panel, {}
        panel, (_, prepaid) = until_exit(panel, version.spec, warnings)
        for own in self.hazards.exits:
            spec = own.version.spec
            kept = complete_rows(
                spec.terms, panel, series_paths(spec, version.macro, version.calendar), warnings
            )
            panel = panel if kept.all() else panel.take(np.flatnonzero(kept))
        return panel, prepaid

    def fingerprint(self, table: Table, periods: Ints) -> str:
        baseline = self.version.spec.baseline
        assert baseline
        return loans_fingerprint(self.version, table, periods, (baseline.column, *PAST_HAZARDS, PAST_PERIODS))

    def observe(self, table: Table, periods: Ints, reading: Reading) -> Filtered:
        """Each row is expected as it would be scored, so periods give the same posted singly or together."""
        hazards, last = self.hazards, int(periods.max())
        panel, prepaid = self.panel(table, periods, self.version.past, reading.warnings)
        loans = hazards.read(panel.table, replace(reading, periods=panel.periods))
        types = hazards.types_today(panel.table, loans, reading.warnings)
        odds = hazards.odds_now(hazards.now(loans) * loans.effects[:, loans.vintage_of], types)
        filtered = self.recorded(panel, last, loans.covariates[0], odds[0])
        if not isinstance(self.prepayment, Risk):
            return filtered
        left, survivors = panel.counts > panel.defaults, replace(panel.survivors(), defaulted=prepaid)
        other = self.prepayment.recorded(survivors, last, loans.covariates[1][:, left], odds[1, left])
        records = joined_records(filtered.records, other.records)
        return Filtered(records, joined_state(filtered.state, other.state), filtered.totals)
