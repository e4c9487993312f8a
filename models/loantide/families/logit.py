"""The logit families, p = Λ(x'β + Σ f), with their parameters in place."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from loantide.compiled import Floats, Ints
from loantide.errors import InputError, listed
from loantide.factors.law import FactorLaw, opening_offsets
from loantide.factors.recursion import Cell, Chains, factor_name, recur
from loantide.factors.segments import Segments, sum_runs
from loantide.families.book import Book, steps_to_maturity
from loantide.families.checks import check_dynamics, check_states
from loantide.families.fingerprints import loans_fingerprint
from loantide.families.groups import assign_cells
from loantide.families.layout import Layout, lay_out
from loantide.families.prepayment import joined_records, joined_state, said_of_prepayment
from loantide.families.rows import Rows
from loantide.measurements.bernoulli import OFFSET
from loantide.scenario import CovariateShock
from loantide.tables.panel import Panel, build_panel, outcome_columns
from loantide.tables.table import Table
from loantide.terms.covariate import Reading
from loantide.terms.effects import MOST_LOGIT
from loantide.terms.fitting import series_paths
from loantide.terms.predictor import Predictor
from loantide.version import KnownState, PeriodRecord, PoolCell, State, Version


@dataclass(frozen=True)
class Filtered:
    records: tuple[PeriodRecord, ...]
    state: State
    totals: Floats
    """Of each period whose outcome is known, with the columns of ``bernoulli``."""


class Logit:
    """A version, checked and ready for use. Scoring, simulation and the timeline need no more of a family."""

    merges_rows = False
    """Whether a period's late rows are laid over the stored ones by ``merged``. If not, they replace them."""

    def __init__(self, version: Version, predictor: Predictor | None = None) -> None:
        self.version = version
        self.predictor = predictor or Predictor(version, version.spec.terms, version.parameters.coefficients)
        self.loadings: dict[str, float] = {}
        """Each factor's weight in a loan's log-odds, where that is not 1."""
        self.macro_loadings: dict[str, Floats] = {}
        """For each macro series that follows the factors, how far each factor moves it in its own units."""
        self.lgd_predictor: Predictor | None = None
        self._criteria, self._known = (
            version.spec.criteria,
            {*version.state.factors, *version.state.known.rates},
        )
        other = version.prepayment_version
        self.prepayment = Logit(other) if other else None
        """The chance of prepayment of a loan that does not default in the period, as a family of its own."""
        self.entangled = [name for term in version.spec.terms for name in term.interaction or ()]
        """The terms whose effect on the log-odds differs from loan to loan."""
        check_dynamics(version)
        check_states(version)

    def columns_of(self, table: Table) -> list[str]:
        """The columns that a book needs."""
        return self.version.spec.tape_columns

    def book(self, table: Table, reading: Reading) -> Book:
        if self.prepayment is None:
            return self.own_book(table, reading)
        own, other = self._readings(reading)
        book = replace(self.own_book(table, own), prepayment=self.prepayment.book(table, other))
        reading.warnings.extend(said_of_prepayment(other.warnings, reading.warnings))
        return book

    def _readings(self, reading: Reading) -> tuple[Reading, Reading]:
        """For the default and the prepayment model. A stand-in level that neither takes is the former's."""
        assert self.prepayment
        own, other = (
            {term.column for term in side.version.spec.terms if term.categorical}
            for side in (self, self.prepayment)
        )
        levels = reading.unknown_levels.items()
        return (
            replace(
                reading,
                unknown_levels={name: level for name, level in levels if name in own or name not in other},
            ),
            Reading({name: level for name, level in levels if name in other}),
        )

    def own_book(self, table: Table, reading: Reading) -> Book:
        covariates = self.predictor.read(table, reading)
        cells, cell_of = assign_cells(self._criteria, table, self.version.calendar, self._known)
        if cell_of is not None:
            self._warn_of_new_groups(cells, reading.warnings)
        return Book(
            table, covariates, cells, cell_of, steps_to_maturity(self.version, table, reading.warnings)
        )

    def _warn_of_new_groups(self, cells: Sequence[Cell], warnings: list[str]) -> None:
        new = dict.fromkeys(name for cell in cells for name in cell if name not in self._known)
        if factors := [name for name in new if factor_name(name) in self.version.dynamics]:
            warnings.append(f"{listed(factors)} is a group not seen before, so its factor starts at 0.")
        if rates := [name for name in new if name not in factors]:
            warnings.append(
                f"{listed(rates)} had no loans in the period before, so it takes the pool's rate."
            )

    def offsets(self, state: KnownState, chains: Iterable[str]) -> dict[str, float]:
        """What each chain adds to a loan's log-odds in that state."""
        values = opening_offsets(self.version, state, chains)
        return {name: self.loadings.get(name, 1.0) * value for name, value in values.items()}

    def drivers(self, book: Book) -> dict[str, Floats]:
        """The first step's log-odds in parts: the average calibration loan, each term, and each factor."""
        version = self.version
        effects, means = self.predictor.effects(book.covariates), version.parameters.term_means
        state = version.state.model_copy(update={"rates": version.state.known.rates})
        cell_of = np.zeros(len(book), np.int64) if book.cell_of is None else book.cell_of
        for place, criterion in enumerate(self._criteria):
            offsets = self.offsets(state, (cell[place] for cell in book.cells))
            effects[criterion.name] = np.array([offsets[cell[place]] for cell in book.cells], float)[cell_of]
        average = self.predictor.intercept + sum(means.get(name, 0.0) for name in effects)
        return {
            "intercept": np.full(len(book), average),
            **{name: effect - means.get(name, 0.0) for name, effect in effects.items()},
        }

    def steps(self, periods: int) -> int:
        """The steps that a forecast takes through that many periods."""
        return -(-periods // self.version.spec.window)

    def odds(self, book: Book, rows: slice, periods: int, shocks: Sequence[CovariateShock] = ()) -> Floats:
        """Some loans' odds of default before any factor: (steps, loans), or (1, loans) if nothing moves."""
        odds = self.predictor.odds_ahead(book.covariates, rows, periods, shocks)
        return book.until_maturity(odds, rows, periods)

    @property
    def has_plain_odds(self) -> bool:
        """Whether ``odds`` are the predictor's own, so that a quicker sum may ask it directly."""
        return type(self).odds is Logit.odds

    def lgd_odds(
        self, book: Book, rows: slice, periods: int, shocks: Sequence[CovariateShock] = ()
    ) -> Floats:
        """The odds μ / (1 − μ) of some loans' mean LGD before any factor, shaped as ``odds`` are."""
        assert self.lgd_predictor
        assert book.lgd_covariates is not None
        return self.lgd_predictor.odds_ahead(book.lgd_covariates, rows, periods, shocks)

    def law(self, cells: Sequence[Cell]) -> FactorLaw:
        version, known = self.version, self.version.state.known
        return FactorLaw(version, cells, known, version.period - version.calendar.parse(known.period))

    def expected_factors(self, periods: int) -> dict[str, float]:
        """The factors that many periods after the last known ones, if every score is 0."""
        known = self.version.state.known
        chains = Chains(self.version.spec, known.factors)
        dynamics = chains.dynamics(self.version.dynamics)
        factors, scores = chains.paths(known, dynamics.lags, periods)
        for row in range(dynamics.lags, dynamics.lags + periods):
            recur(dynamics, factors, scores, row)
        return chains.values(factors[-1])

    @property
    def observed_columns(self) -> list[str]:
        """The columns that an observation needs."""
        return [*outcome_columns(self.version.spec), *self.version.spec.tape_columns]

    def fingerprint(self, table: Table, periods: Ints) -> str:
        """A digest of all that ``observe`` reads."""
        return loans_fingerprint(self.version, table, periods)

    def merged(self, stored: Table, late: Table, warnings: list[str]) -> Table:
        """One period's rows, once ``late`` restates them."""
        return late

    def observe(self, table: Table, periods: Ints, reading: Reading) -> Filtered:
        """Filter the rows of further periods."""
        version, spec, warnings = self.version, self.version.spec, reading.warnings
        gone = [loan for record in version.past for loan in record.defaulted]
        panel = build_panel(table, periods, spec, version.calendar, gone, warnings)
        if spec.columns.weight and spec.columns.weight not in table:
            warnings.append(
                f'The rows have no column "{spec.columns.weight}", so they count as the whole pool.'
            )
        last = int(periods.max())
        if self.prepayment is None:
            return self.filter_panel(panel, last, reading)
        own, other = self._readings(reading)
        filtered, prepaid = (
            self.filter_panel(panel, last, own),
            self.prepayment.filter_panel(panel.survivors(), last, other),
        )
        warnings.extend(said_of_prepayment(other.warnings, warnings))
        records = joined_records(filtered.records, prepaid.records)
        return Filtered(records, joined_state(filtered.state, prepaid.state), filtered.totals)

    def filter_panel(self, panel: Panel, last: int, reading: Reading) -> Filtered:
        version = self.version
        paths = series_paths(version.spec, version.macro, version.calendar)
        layout = lay_out(version.spec, panel, version.state.known, last, paths, reading.warnings)
        return self.filter(self.rows(layout, reading))

    def rows(self, layout: Layout, reading: Reading) -> Rows:
        panel, spec = layout.panel, self.version.spec
        covariates = self.predictor.read(panel.table, replace(reading, periods=panel.periods))
        if layout.cell_of is not None:
            self._warn_of_new_groups([cell[: len(spec.factors)] for cell in layout.cells], reading.warnings)
        macro = {}
        for term in spec.series_terms:
            periods, starts = np.unique(panel.periods, return_index=True)
            values = covariates[spec.loan_terms.index(term), starts]
            macro[term.name] = dict(zip(periods.tolist(), values.tolist(), strict=True))
        logits = self.predictor.logits(covariates)
        for name, values in layout.lagged.items():
            logits += self.version.parameters.coefficients[name] * values
        return Rows(layout, logits, macro)

    def filter(self, rows: Rows) -> Filtered:
        """Run the filter from the version's state. Calibration and observations both come through here."""
        version, layout, state = self.version, rows.layout, self.version.state.known
        chains = Chains(version.spec, state.factors, layout.cells)
        dynamics, segments = chains.dynamics(version.dynamics), layout.segments(chains)
        lags = dynamics.lags
        factors, scores = chains.paths(state, lags, layout.periods)
        totals = rows.totals(dynamics, segments, factors, scores)
        refuse_runaway(factors)
        pools = self.pools(rows, segments, rows.odds, totals[:, OFFSET])
        sums = sum_runs(totals, segments.firsts)

        # A group enters the state once it has had loans, so that no record shows a later one.
        entered = np.where(np.arange(len(chains.names)) < len(state.factors), 0, layout.periods + 1)
        np.minimum.at(entered, segments.members[segments.cells], segments.periods[:, None] + 1)

        def state_at(period: int) -> State:
            present = [
                name for name, since in zip(chains.names, entered.tolist(), strict=True) if since <= period
            ]
            values, earlier = (
                chains.values(factors[lags + period]),
                chains.lags_at(factors, scores, lags + period, lags),
            )
            return State(
                period=version.calendar.label(layout.first + period),
                factors={name: values[name] for name in present},
                lags={name: earlier[name] for name in present if lags},
                pool=pools[period],
                rates=layout.rates[period],
            )

        records = (rows.record(state_at(at), layout.first + at, sums[at]) for at in range(layout.periods))
        return Filtered(tuple(records), state_at(layout.periods), sums)

    def pools(
        self, rows: Rows, segments: Segments, odds: Floats, offsets: Floats
    ) -> list[tuple[PoolCell, ...]]:
        """The pool as last seen at the start of each period, and of the one after the last."""
        layout, pools = rows.layout, [self.version.state.known.pool]
        if not self._criteria:
            return pools * (layout.periods + 1)
        bins = rows.bins(segments, odds, np.ascontiguousarray(offsets))
        for name, values in layout.lagged.items():
            bins[:, :, 0] -= self.version.parameters.coefficients[name] * values[segments.starts[:-1], None]
        filled = bins[:, :, 1] > 0
        logits, loans = bins[:, :, 0][filled].round(6).tolist(), bins[:, :, 1][filled].tolist()
        spans = pairwise([0, *np.cumsum(filled.sum(axis=1)).tolist()])
        seen = [
            PoolCell(factors=layout.cells[cell], logits=logits[first:end], loans=loans[first:end])
            for cell, (first, end) in zip(segments.cells.tolist(), spans, strict=True)
        ]
        for first, end in pairwise(segments.firsts.tolist()):
            pools.append(tuple(seen[first:end]) or pools[-1])
        return pools


def refuse_runaway(factors: Floats | float) -> None:
    if not (np.abs(factors) < MOST_LOGIT).all():
        raise InputError(
            f"These outcomes drive the factor beyond ±{MOST_LOGIT:g} logits, which no credit cycle "
            "reaches. Check the rows' units against the calibration's, and the factor's a and b."
        )
