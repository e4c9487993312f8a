"""Fitted terms with their coefficients: from a table to each loan's log-odds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from loantide.compiled import Floats
from loantide.errors import InputError, listed
from loantide.macro.paths import SeriesPath
from loantide.scenario import CovariateShock
from loantide.spec import Term
from loantide.tables.table import Table
from loantide.terms.categorical import CategoricalEncoder
from loantide.terms.covariate import Encoder, Reading, refuse_stray_levels
from loantide.terms.effects import (
    MOST_LOGIT,
    Move,
    Moves,
    add_effect,
    add_product,
    exponentiate,
    log_odds,
    pack_moves,
    pack_shapes,
)
from loantide.terms.interaction import InteractionEncoder, places_of_parts
from loantide.terms.numeric import NumericEncoder
from loantide.terms.series import SeriesEncoder
from loantide.threads import run_blocks, slices
from loantide.version import Version

BLOCK_ROWS = 32_768


def _encoder(term: Term, terms: Sequence[Term], version: Version) -> Encoder:
    if term.interaction:
        places = places_of_parts(term, terms)
        return InteractionEncoder(term, [_encoder(terms[place], terms, version) for place in places], places)
    if term.series is not None:
        return SeriesEncoder(
            SeriesPath(term, version.macro.get(term.source), version.calendar), version.period
        )
    return CategoricalEncoder(term) if term.categorical else NumericEncoder(term)


class Predictor:
    def __init__(self, version: Version, terms: Sequence[Term], coefficients: Mapping[str, float]) -> None:
        rates, terms = (
            [own.name for own in terms if own.lagged_rate],
            [own for own in terms if not own.lagged_rate],
        )
        self.encoders = [_encoder(term, terms, version) for term in terms]
        names = ["intercept", *(name for encoder in self.encoders for name in encoder.names)]
        names += rates
        if sorted(names) != sorted(coefficients):
            lacks, extra = (
                listed(n for n in names if n not in coefficients),
                listed(set(coefficients) - set(names)),
            )
            raise InputError(
                f"parameters.coefficients does not fit the spec's terms: it lacks {lacks or 'none'}, "
                f"and the spec has no place for {extra or 'none'}."
            )
        self.intercept = float(coefficients["intercept"])
        self._names = [term.name for term in terms]
        self._columns = [term.column for term in terms if term.column and not term.series]
        self._shapes = pack_shapes(
            [encoder.shape([coefficients[name] for name in encoder.names]) for encoder in self.encoders]
        )
        self._kept_moves = lru_cache(maxsize=32)(self._moves)
        self._as_read = pack_moves([Move(np.ones(1), np.zeros(1))] * len(terms), 1)
        numeric = {index: own for index, own in enumerate(self.encoders) if type(own) is NumericEncoder}
        self._numeric = np.array(list(numeric), dtype=np.int64)
        self._usual = [own.usual for own in numeric.values()]
        self._numeric_columns = [own.term.column for own in numeric.values()]
        self._others = [index for index in range(len(terms)) if index not in numeric]
        self._interactions = {
            at: places_of_parts(own, terms) for at, own in enumerate(terms) if own.interaction
        }
        self._categories = [term.column for term in terms if term.categorical]

    def read(self, table: Table, reading: Reading) -> Floats:
        """The covariates, shaped (terms, loans). An interaction's row is 0."""
        numbers = self._usual_numbers(table)
        if numbers and not (self._others or reading.unknown_levels):
            return np.ascontiguousarray(np.array(numbers, float).T)
        covariates = np.empty((len(self.encoders), len(table)))
        unread: Sequence[int] = range(len(self.encoders))
        if numbers:
            covariates[self._numeric], unread = np.array(numbers, float).T, self._others
        table.require(self._categories if numbers else self._columns)
        if reading.unknown_levels:
            refuse_stray_levels(reading.unknown_levels, self._categories)

        def read_term(index: int) -> list[str]:
            # Each term gets its own list, so that the order of warnings does not depend on the threads.
            own = replace(reading, warnings=[])
            covariates[index] = self.encoders[index].read(table, own)
            return own.warnings

        for warnings in map(read_term, unread) if len(table) < BLOCK_ROWS else run_blocks(read_term, unread):
            reading.warnings.extend(warnings)
        return covariates

    def _usual_numbers(self, table: Table) -> list[list[float]] | None:
        """The numeric terms' cells by row, if they are at hand and there is nothing to say about any."""
        rows = table.plain_rows(self._numeric_columns, {int, float})
        for row in rows or ():
            for cell, (low, high) in zip(row, self._usual, strict=True):
                if not low <= cell <= high:
                    return None
        return rows

    def effects(self, covariates: Floats) -> dict[str, Floats]:
        """Each term's part of the log-odds."""
        effects = {name: self.effect(name, own) for name, own in zip(self._names, covariates, strict=True)}
        for place in self._interactions:
            add_product(self._shapes, self._as_read, place, 0, covariates, 0, effects[self._names[place]])
        return effects

    def effect(self, name: str, values: Floats) -> Floats:
        """A term's main effect, without its interactions."""
        effect = np.zeros(len(values))
        add_effect(self._shapes, self._as_read, self._names.index(name), 0, values, effect)
        return effect

    def logits(self, covariates: Floats) -> Floats:
        logits, moves = np.empty(covariates.shape[1]), self._as_read

        def fill(rows: slice) -> None:
            logits[rows] = log_odds(self.intercept, self._shapes, moves, covariates, rows.start, rows.stop)[0]

        run_blocks(fill, slices(len(logits), BLOCK_ROWS))
        return logits

    def odds_ahead(
        self, covariates: Floats, rows: slice, steps: int, shocks: Sequence[CovariateShock] = ()
    ) -> Floats:
        """Odds before any factor, shaped (steps, loans), or (1, loans) if nothing moves."""
        return self.odds_under(self.moves(steps, shocks), covariates, rows)

    def odds_under(self, moves: Moves, covariates: Floats, rows: slice) -> Floats:
        # The kernel checks no bounds.
        start, stop, _ = rows.indices(covariates.shape[1])
        logits = log_odds(self.intercept, self._shapes, moves, covariates, start, stop)
        exponentiate(logits)
        return logits

    def apart(self, moves: Moves) -> tuple[Moves, Floats]:
        """The moves with the terms that all loans share held at 0, and by step what those multiply odds by.

        Scenarios that differ only in such terms then have the loans' own odds in common.
        """
        parts = [part for own in self._interactions.values() for part in own]
        shared = moves.replaces & ~np.isin(np.arange(len(moves.replaces)), [*parts, *self._interactions])
        logits = np.zeros(moves.shifts.shape[1])
        for place in np.flatnonzero(shared):
            effects = self.effect(self._names[place], np.append(moves.shifts[place], 0.0))
            logits += effects[:-1] - effects[-1]
        if np.abs(logits).max(initial=0) > MOST_LOGIT / 4:
            return moves, np.ones(len(logits))
        held = moves._replace(shifts=moves.shifts * ~shared[:, None], moving=moves.moving & ~shared)
        return held, np.exp(logits)

    def moves(self, steps: int, shocks: Sequence[CovariateShock] = ()) -> Moves:
        """Every term over a forecast. They are kept, since each block of loans asks for the same."""
        return self._kept_moves(steps, tuple(shocks))

    def _moves(self, steps: int, shocks: Sequence[CovariateShock]) -> Moves:
        moves = [
            encoder.ahead(steps, [shock for shock in shocks if shock.reaches(encoder.term)])
            for encoder in self.encoders
        ]
        for place, parts in self._interactions.items():
            moves[place] = moves[place]._replace(moving=any(moves[part].moving for part in parts))
        return pack_moves(moves, steps)
