"""Numeric terms: straight or knotted lines, which may age."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats
from loantide.errors import InputError, quoted
from loantide.scenario import CovariateShock
from loantide.spec import LARGEST, Term, label_of
from loantide.tables import cells
from loantide.tables.table import Table
from loantide.terms.covariate import Covariate, Reading, settle_missing

_REMEDY = (
    'Correct it, or leave it empty and set the term\'s "missing". A column of labels needs "categorical".'
)


class NumericEncoder:
    def __init__(self, term: Term) -> None:
        if term.missing in ("median", "indicator") and term.fill is None:
            raise InputError(f'Term {quoted(term.name)} fills missing values, so it needs its "fill".')
        self.term = term
        self.names = [term.name, *(f"{term.name}[>{label_of(knot)}]" for knot in term.knots)]
        if term.missing == "indicator":
            self.names.append(f"{term.name}[missing]")

    @staticmethod
    def parse(term: Term, table: Table) -> Floats:
        return cells.numbers(table, term.column, _REMEDY)

    @classmethod
    def fit(
        cls, term: Term, table: Table, counts: Floats, reading: Reading
    ) -> tuple["NumericEncoder", Covariate]:
        values = cls.parse(term, table)
        known = ~np.isnan(values)
        if not known.any():
            raise InputError(f"Column {quoted(term.column)} is empty in every row. Leave the term out.")
        fitted: dict[str, Any] = {"range": (float(np.nanmin(values)), float(np.nanmax(values)))}
        if term.missing in ("median", "indicator") and term.fill is None:
            fitted["fill"] = quantile(values[known], counts[known], 0.5)
        if term.missing == "indicator" and known.all():
            fitted["missing"] = "median"
            reading.warnings.append(f'"{term.column}" is never missing, so it is given no indicator.')
        encoder = cls(term.model_copy(update=fitted))
        return encoder, encoder.settle(values, table, reading)

    def read(self, table: Table, reading: Reading) -> Covariate:
        return self.settle(self.parse(self.term, table), table, reading)

    def settle(self, values: Floats, table: Table, reading: Reading) -> Covariate:
        """Fill the gaps, and warn of values outside the calibration range."""
        term, missing = self.term, None
        low, high = _extremes(values)
        if math.isnan(low):
            missing = np.isnan(values)
            settle_missing(term, table, missing, reading)
            low, high = (
                values.min(initial=np.inf, where=~missing),
                values.max(initial=-np.inf, where=~missing),
            )
        if max(-low, high) > LARGEST:
            table.refuse(term.column, np.abs(values) > LARGEST, "is too large", "Correct it.")
        if term.range and (low < term.range[0] or high > term.range[1]):
            outside = (values < term.range[0]) | (values > term.range[1])
            advice = "Its effect is flat past the top." if term.ages else "Check its units."
            reading.warnings.append(
                f'"{term.column}" lies outside the calibration range of {term.range[0]:g} to '
                f"{term.range[1]:g} in {table.mention(outside)}; here it runs from {low:g} to {high:g}. "
                + advice
            )
        return Covariate(values if missing is None else np.where(missing, term.fill, values), missing)  # type: ignore[arg-type]

    def basis(self, covariate: Covariate) -> Iterator[NDArray[Any]]:
        term, values = self.term, covariate.values
        if term.ages and term.range:
            # A straight line carried beyond a young book's ages overstates PD badly.
            values = np.minimum(values, term.range[1])
        yield values
        for knot in term.knots:
            yield np.maximum(values - knot, 0.0)
        if term.missing == "indicator":
            yield np.zeros(values.shape[-1]) if covariate.missing is None else covariate.missing

    def effect(self, covariate: Covariate, coefficients: Floats) -> Floats:
        columns = self.basis(covariate)
        total: Floats = coefficients[0] * next(columns)
        for coefficient, column in zip(coefficients[1:], columns, strict=True):
            total = total + coefficient * column
        return total

    def ahead(self, covariate: Covariate, steps: int, shocks: list[CovariateShock]) -> Covariate:
        values = covariate.values
        if self.term.ages:
            values = values + np.arange(steps)[:, None]
        for shock in shocks:
            values = shock.apply(values, steps)
        # A value that a scenario sets is no longer missing.
        return Covariate(
            values, None if any(shock.set is not None for shock in shocks) else covariate.missing
        )


def _extremes(values: Floats) -> tuple[float, float]:
    if len(values) == 1:
        return values.item(), values.item()
    return values.min(initial=np.inf), values.max(initial=-np.inf)


def quantile(values: Floats, counts: Floats, level: float) -> float:
    """As if each value were written out ``counts`` times; midway between two where they tie for it."""
    order = np.argsort(values)
    cumulative = np.cumsum(counts[order])
    target = level * cumulative[-1]
    sides = [np.searchsorted(cumulative, target, "left"), np.searchsorted(cumulative, target, "right")]
    return float(values[order[np.minimum(sides, len(values) - 1)]].mean())
