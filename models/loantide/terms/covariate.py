"""What every kind of term takes and gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from loantide.compiled import Flags, Floats
from loantide.scenario import CovariateShock
from loantide.spec import Term
from loantide.tables.table import Table


@dataclass(frozen=True)
class Covariate:
    """A term's numbers or level codes, gaps filled. Shaped (loans,), or (steps, loans) in a forecast."""

    values: NDArray[Any]
    missing: Flags | None = None

    def part(self, rows: slice) -> "Covariate":
        return Covariate(self.values[..., rows], None if self.missing is None else self.missing[rows])


@dataclass(frozen=True)
class Reading:
    """The caller's choices for reading a table, and the warnings that reading it gives."""

    unknown_levels: Mapping[str, str] = field(default_factory=dict)
    """By column, the level to use for a category not seen in calibration."""
    warnings: list[str] = field(default_factory=list)


class Encoder(Protocol):
    """One fitted term."""

    term: Term
    names: list[str]
    """Of its coefficients."""

    def read(self, table: Table, reading: Reading) -> Covariate: ...

    def basis(self, covariate: Covariate) -> Iterator[NDArray[Any]]:
        """One column of the design for each name."""

    def effect(self, covariate: Covariate, coefficients: Floats) -> Floats:
        """The basis times the coefficients."""

    def ahead(self, covariate: Covariate, steps: int, shocks: list[CovariateShock]) -> Covariate:
        """The covariate over a forecast's steps."""


def settle_missing(term: Term, table: Table, missing: Flags, reading: Reading) -> None:
    """Refuse the rows with no value, or say what they are given."""
    if term.missing == "error":
        table.refuse(term.column, missing, "is empty", 'Fill it in, or set the term\'s "missing".')
    if term.missing == "drop":
        remedy = 'Scoring never drops a loan: fill it in, or calibrate with "missing": "median".'
        table.refuse(term.column, missing, "is empty", remedy)
    given = "its own coefficient" if term.missing == "indicator" else f"the value {term.fill}"
    reading.warnings.append(f'"{term.column}" is missing in {table.mention(missing)}, given {given}.')
