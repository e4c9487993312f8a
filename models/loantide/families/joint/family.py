"""A joint version, ready for use. Its loans are scored and simulated as any logit's are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loantide.compiled import Floats, Ints
from loantide.errors import InputError, listed
from loantide.factors.recursion import Cell
from loantide.families.book import Book, steps_to_maturity
from loantide.families.joint.data import read_measured
from loantide.families.joint.filtering import filter_measured
from loantide.families.joint.fingerprints import joint_fingerprint
from loantide.families.joint.law import JointLaw
from loantide.families.joint.merging import merge_rows
from loantide.families.joint.parameters import joint_of
from loantide.families.logit import Filtered, Logit
from loantide.spec.measurements import DEFAULT_SIGNAL
from loantide.tables.ratings import rating_codes
from loantide.tables.table import Table
from loantide.terms.covariate import Reading
from loantide.terms.predictor import Predictor
from loantide.version import Version


class MixedMeasurement(Logit):
    merges_rows = True

    def __init__(self, version: Version) -> None:
        self.joint = joint_of(version)
        measured, lgd = self.joint.measurements, version.parameters.lgd
        super().__init__(version, None if measured.defaults else Predictor(version, (), {"intercept": 0.0}))
        if measured.defaults:
            self.loadings = dict(zip(self.cell, self.joint.row(DEFAULT_SIGNAL).tolist(), strict=True))
        self.macro_loadings = {own.name: self.joint.row(own.name) * (own.sd or 1.0) for own in measured.macro}
        if measured.lgd and lgd:
            self.lgd_predictor = Predictor(version, measured.lgd.terms, lgd.coefficients)

    def columns_of(self, table: Table) -> list[str]:
        ratings = self.joint.measurements.ratings
        own = [ratings.column] if self._is_rated(table) and ratings else super().columns_of(table)
        return [*own, *(term.column for term in self.version.spec.lgd_terms if term.column)]

    def _is_rated(self, table: Table) -> bool:
        """Where the model has both, a book is one of loans if it has their terms."""
        measured, columns = self.joint.measurements, self.version.spec.tape_columns
        if not (measured.defaults or measured.ratings):
            raise InputError('The model measures neither "defaults" nor "ratings", so it gives no PD.')
        if not (measured.defaults and measured.ratings):
            return not measured.defaults
        return measured.ratings.column in table and not (columns and all(own in table for own in columns))

    def own_book(self, table: Table, reading: Reading) -> Book:
        known = reading.unknown_levels
        lgd_columns = {own.column for own in self.version.spec.lgd_terms if own.categorical}
        own_columns = {own.column for own in self.version.spec.terms}
        levels = {
            name: level for name, level in known.items() if name in own_columns or name not in lgd_columns
        }
        if self._is_rated(table):
            left = steps_to_maturity(self.version, table, reading.warnings)
            book = Book(table, np.empty((0, len(table))), [self.cell], None, left, self._classes(table))
        else:
            book = super().own_book(table, replace(reading, unknown_levels=levels))
        if not self.lgd_predictor:
            return book
        levels = {name: level for name, level in known.items() if name in lgd_columns}
        return replace(
            book, lgd_covariates=self.lgd_predictor.read(table, replace(reading, unknown_levels=levels))
        )

    @property
    def cell(self) -> Cell:
        return tuple(factor.name for factor in self.version.spec.factors)

    def _classes(self, table: Table) -> Ints:
        ratings = self.joint.measurements.ratings
        assert ratings is not None
        classes = rating_codes(table, ratings.column, ratings)
        remedy = f"Give one of {listed(ratings.classes)}, or leave the row out."
        table.refuse(
            ratings.column,
            (classes < 0) | (classes >= len(ratings.classes)),
            "is not the rating of a performing firm",
            remedy,
        )
        return classes

    def drivers(self, book: Book) -> dict[str, Floats]:
        """A rated firm's log-odds of default are its class's own, and each factor's part."""
        if book.classes is None:
            return super().drivers(book)
        factors, loadings = self.version.state.factors, self.joint.rating_loadings[book.classes].T
        parts = {name: own * factors[name] for name, own in zip(self.cell, loadings, strict=True)}
        return {"intercept": -self.joint.cutoffs[book.classes, -1], **parts}

    def law(self, cells: Sequence[Cell]) -> JointLaw:
        version, known = self.version, self.version.state.known
        return JointLaw(version, self.joint, version.period - version.calendar.parse(known.period))

    @property
    def observed_columns(self) -> list[str]:
        """An observation may bring only some of the measurements."""
        return [self.version.spec.columns.period]

    def fingerprint(self, table: Table, periods: Ints) -> str:
        return joint_fingerprint(self.version, table, periods)

    def merged(self, stored: Table, late: Table, warnings: list[str]) -> Table:
        return merge_rows(self.version.spec, self.version.calendar, stored, late, warnings)

    def observe(self, table: Table, periods: Ints, reading: Reading) -> Filtered:
        version = self.version
        measured = read_measured(
            version.spec, table, periods, version.state.known, version.past, version.macro, reading.warnings
        )
        return filter_measured(version, self.predictor, self.lgd_predictor, measured, reading)
