"""Terms fitted to a panel, once: their levels, fill values and ranges."""

from collections.abc import Sequence

import numpy as np

from loantide.compiled import Flags, Floats
from loantide.spec import Term
from loantide.tables import cells
from loantide.tables.panel import Panel
from loantide.tables.table import Table
from loantide.terms.categorical import CategoricalEncoder
from loantide.terms.covariate import Encoder, Reading
from loantide.terms.numeric import NumericEncoder


def drop_incomplete(terms: Sequence[Term], panel: Panel, warnings: list[str]) -> Panel:
    """The panel without the rows that a term with ``"missing": "drop"`` has no value for."""
    keep = np.ones(len(panel), dtype=bool)
    for term in terms:
        if term.missing == "drop" and (missing := _missing(term, panel.table)).any():
            warnings.append(f'Left out {panel.table.mention(missing)} with no "{term.column}".')
            keep &= ~missing
    return panel if keep.all() else panel.take(np.flatnonzero(keep))


def _missing(term: Term, table: Table) -> Flags:
    if term.categorical:
        found = cells.labels(table, term.column)
        return found.where([value is None for value in found.values])
    return np.isnan(NumericEncoder.parse(term, table))


def fit_term(term: Term, panel: Panel, reading: Reading) -> tuple[Encoder, Floats]:
    """The fitted term, and its covariate."""
    kind = CategoricalEncoder if term.categorical else NumericEncoder
    return kind.fit(term, panel.table, panel.counts, reading)
