"""Numeric terms: straight or knotted lines, which may age."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats
from loantide.errors import InputError, quoted
from loantide.scenario import CovariateShock
from loantide.spec import LARGEST, Term, label_of
from loantide.tables import cells
from loantide.tables.table import Table
from loantide.terms.covariate import Reading, settle_missing
from loantide.terms.effects import Move, Shape

_REMEDY = (
    'Correct it, or leave it empty and set the term\'s "missing". A column of labels needs "categorical".'
)

Span = tuple[float, float, bool]
"""The least and greatest of the known values, and whether any is missing."""


class NumericEncoder:
    def __init__(self, term: Term) -> None:
        if term.missing in ("median", "indicator") and term.fill is None:
            raise InputError(f'Term {quoted(term.name)} fills missing values, so it needs its "fill".')
        self.term = term
        self.names = [term.name, *(f"{term.name}[>{label_of(knot)}]" for knot in term.breaks)]
        if term.missing == "indicator":
            self.names.append(f"{term.name}[missing]")
        low, high = term.range or (-LARGEST, LARGEST)
        self.usual = max(low, -LARGEST), min(high, LARGEST)
        """A value between these gives neither a warning nor an error."""
        self._fill = float(term.fill) if isinstance(term.fill, int | float) else 0.0
        # A straight line carried beyond a young book's ages overstates PD badly.
        self._top = high if term.ages and term.range else math.inf

    @staticmethod
    def parse(term: Term, table: Table) -> Floats:
        return cells.numbers(table, term.column, _REMEDY)

    @classmethod
    def fit(
        cls, term: Term, table: Table, counts: Floats, reading: Reading
    ) -> tuple["NumericEncoder", Floats]:
        values = cls.parse(term, table)
        span = low, high, gaps = _span(values)
        if low > high:
            raise InputError(f"Column {quoted(term.column)} is empty in every row. Leave the term out.")
        fitted: dict[str, Any] = {"range": (low, high)}
        if term.missing in ("median", "indicator") and term.fill is None:
            known = ~np.isnan(values)
            fitted["fill"] = quantile(values[known], counts[known], 0.5)
        if term.missing == "indicator" and not gaps:
            fitted["missing"] = "median"
            reading.warnings.append(f'"{term.column}" is never missing, so it is given no indicator.')
        encoder = cls(term.model_copy(update=fitted))
        return encoder, encoder._settle(values, span, table, reading)

    def read(self, table: Table, reading: Reading) -> Floats:
        values = self.parse(self.term, table)
        return self._settle(values, _span(values), table, reading)

    def _settle(self, values: Floats, span: Span, table: Table, reading: Reading) -> Floats:
        """Refuse or report the gaps, and warn of values outside the calibration range."""
        term, (low, high, gaps) = self.term, span
        if gaps:
            settle_missing(term, table, np.isnan(values), reading)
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
        return values

    def values(self, covariate: Floats) -> Floats:
        """With the gaps filled, and no age past the oldest."""
        if self.term.fill is not None:
            covariate = np.where(np.isnan(covariate), self._fill, covariate)
        return np.minimum(covariate, self._top) if self.term.ages else covariate

    def basis(self, covariate: Floats) -> Iterator[NDArray[Any]]:
        term, values = self.term, self.values(covariate)
        yield values
        for knot in term.breaks:
            yield np.maximum(values - knot, 0.0)
        if term.missing == "indicator":
            yield np.isnan(covariate)

    def shape(self, coefficients: Sequence[float]) -> Shape:
        knots, lines = self.term.breaks, 1 + len(self.term.breaks)
        missing_weight = coefficients[lines] if self.term.missing == "indicator" else 0.0
        return Shape(coefficients[:lines], knots, False, self._top, self._fill, missing_weight)

    def ahead(self, steps: int, shocks: list[CovariateShock]) -> Move:
        scales: Floats = np.ones(steps)
        shifts: Floats = np.arange(steps, dtype=np.float64) if self.term.ages else np.zeros(steps)
        for shock in shocks:
            shifts = shock.apply(shifts, steps)
            if shock.multiply is not None:
                scales = scales * shock.amounts(steps)
        replaces = any(shock.set is not None for shock in shocks)
        return Move(scales, shifts, self.term.ages or bool(shocks), replaces)


def _span(values: Floats) -> Span:
    low, high = (
        float(np.minimum.reduce(values, initial=np.inf)),
        float(np.fmax.reduce(values, initial=-np.inf)),
    )
    gaps = math.isnan(low)
    return float(np.fmin.reduce(values, initial=np.inf)) if gaps else low, high, gaps


def quantile(values: Floats, counts: Floats, level: float) -> float:
    """As if each value were written out ``counts`` times; midway between two where they tie for it."""
    order = np.argsort(values)
    cumulative = np.cumsum(counts[order])
    target = level * cumulative[-1]
    sides = [np.searchsorted(cumulative, target, "left"), np.searchsorted(cumulative, target, "right")]
    return float(values[order[np.minimum(sides, len(values) - 1)]].mean())
