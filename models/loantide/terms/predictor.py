"""Fitted terms with their coefficients: from a table to each loan's log-odds."""

from collections.abc import Mapping, Sequence

import numpy as np

from loantide.compiled import Floats
from loantide.errors import InputError, listed
from loantide.scenario import CovariateShock
from loantide.spec import Term
from loantide.tables.table import Table
from loantide.terms.categorical import CategoricalEncoder
from loantide.terms.covariate import Covariate, Encoder, Reading
from loantide.terms.numeric import NumericEncoder
from loantide.threads import run_blocks, slices

BLOCK_ROWS = 32_768
MOST_LOGIT = 200.0
"""Log-odds are capped here, where a PD is 1 to any precision, so that odds stay finite."""


class Predictor:
    def __init__(self, terms: Sequence[Term], coefficients: Mapping[str, float]) -> None:
        self.encoders: list[Encoder] = [
            CategoricalEncoder(term) if term.categorical else NumericEncoder(term) for term in terms
        ]
        names = ["intercept", *(name for encoder in self.encoders for name in encoder.names)]
        if sorted(names) != sorted(coefficients):
            lacks, extra = (
                listed(n for n in names if n not in coefficients),
                listed(set(coefficients) - set(names)),
            )
            raise InputError(
                f"parameters.coefficients does not fit the spec's terms: it lacks {lacks or 'none'}, "
                f"and the spec has no place for {extra or 'none'}."
            )
        self.intercept = coefficients["intercept"]
        self.columns = [term.column for term in terms]
        self._weights = [
            np.array([coefficients[name] for name in encoder.names]) for encoder in self.encoders
        ]

    def read(self, table: Table, reading: Reading) -> dict[str, Covariate]:
        table.require(self.columns)
        if reading.unknown_levels:
            categories = {encoder.term.column for encoder in self.encoders if encoder.term.categorical}
            if strays := set(reading.unknown_levels) - categories:
                raise InputError(f"unknown_level names {listed(strays)}, which is not a categorical term.")
        if len(table) < BLOCK_ROWS:
            return {encoder.term.name: encoder.read(table, reading) for encoder in self.encoders}
        # Each term gets its own list, so that the order of warnings does not depend on the threads.
        work = [(encoder, Reading(reading.unknown_levels)) for encoder in self.encoders]
        covariates = run_blocks(lambda job: job[0].read(table, job[1]), work)
        reading.warnings.extend(warning for _, own in work for warning in own.warnings)
        return {encoder.term.name: values for encoder, values in zip(self.encoders, covariates, strict=True)}

    def effects(self, covariates: Mapping[str, Covariate], rows: slice) -> dict[str, Floats]:
        """Each term's part of the log-odds."""
        return {
            encoder.term.name: encoder.effect(covariates[encoder.term.name].part(rows), weights)
            for encoder, weights in zip(self.encoders, self._weights, strict=True)
        }

    def logits(self, covariates: Mapping[str, Covariate], size: int) -> Floats:
        logits = np.full(size, self.intercept)

        def add(rows: slice) -> None:
            for effect in self.effects(covariates, rows).values():
                logits[rows] += effect

        run_blocks(add, slices(size, BLOCK_ROWS))
        np.minimum(logits, MOST_LOGIT, out=logits)
        return logits

    def odds_ahead(
        self,
        covariates: Mapping[str, Covariate],
        rows: slice,
        steps: int,
        shocks: Sequence[CovariateShock] = (),
    ) -> Floats:
        """Odds before any factor, shaped (steps, loans), or (1, loans) if nothing moves."""
        level = np.full((1, rows.stop - rows.start), self.intercept)
        moving = []
        for encoder, weights in zip(self.encoders, self._weights, strict=True):
            own = [shock for shock in shocks if shock.column == encoder.term.name]
            effect = encoder.effect(
                encoder.ahead(covariates[encoder.term.name].part(rows), steps, own), weights
            )
            if effect.ndim == 2:
                moving.append(effect)
            else:
                level += effect
        for effect in moving:
            level = level + effect
        odds: Floats = np.exp(np.minimum(level, MOST_LOGIT, out=level), out=level)
        return odds
