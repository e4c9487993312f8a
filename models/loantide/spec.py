"""The spec: which model to fit, on which columns. It is plain data, so it is safe to take over HTTP."""

from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from loantide.errors import listed, quoted
from loantide.periods import Frequency

Name = Annotated[str, Field(min_length=1, max_length=200)]
LARGEST = 1e30
"""Bounds every input, so that no product of them overflows."""
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Scaling = Literal["identity", "inverse_sqrt", "inverse", "mean_residual"]


class Value(BaseModel):
    """An immutable value, checked once when built. Unknown fields are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Positional(Value):
    """A value whose leading fields may be given by position. ``kw_only=False`` tells type checkers so."""

    _positional: ClassVar[tuple[str, ...]]

    def __init__(self, /, *leading: Any, **fields: Any) -> None:
        if len(leading) > len(self._positional):
            raise TypeError(f"Only {', '.join(self._positional)} may be given by position.")
        super().__init__(**dict(zip(self._positional, leading, strict=False)), **fields)


def label_of(value: Any) -> Any:
    """Levels and periods may be written as numbers; 1 and 1.0 are the same label."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int | float) else value


Label = Annotated[str, BeforeValidator(label_of, json_schema_input_type=str | float)]


def refuse_repeats(names: Iterable[str], what: str) -> None:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"{what} {listed(repeated)} is given more than once. Keep one.")


class Columns(Value):
    """Which column holds what."""

    loan: Name = "loan"
    """The loan's id. Grouped rows need none."""
    period: Name = "period"
    default: Name = "default"
    """Whether the loan defaulted during the period; with `count`, how many did."""
    exposure: Name = "exposure"
    count: Name | None = None
    """The number of like loans that a row stands for."""
    lgd: Name | None = None
    """Loss given default, as a fraction of the exposure."""
    maturity: Name | None = None
    """The loan's last period."""


class Term(Positional):
    """One column's part in the linear predictor."""

    _positional = ("column",)

    column: Name = Field(kw_only=False)
    categorical: bool = False
    levels: tuple[Label, ...] | None = None
    """A category's levels, the base first. Sorted from the data if not given."""
    knots: tuple[Number, ...] = ()
    """Values at which the slope may change."""
    ages: bool = False
    """The column grows by one each period. Its effect is flat past the oldest age calibrated on."""
    missing: Literal["error", "median", "indicator", "drop"] = "error"
    fill: Number | str | None = None
    """What stands in for a missing value. The median, or the commonest level, if not given."""
    range: tuple[Number, Number] | None = None
    """The lowest and highest value in calibration. Set by the fit."""

    @property
    def name(self) -> str:
        return self.column

    @model_validator(mode="after")
    def _check(self) -> Self:
        term = f"Term {quoted(self.name)}"
        if self.categorical and (self.knots or self.ages):
            raise ValueError(f'{term} is categorical, so it takes neither "knots" nor "ages".')
        if self.levels is not None and not (self.categorical and self.levels):
            raise ValueError(f'{term} has "levels", so it needs at least one and "categorical": true.')
        if list(self.knots) != sorted(set(self.knots)):
            raise ValueError(f"{term} needs its knots in rising order, each once.")
        if self.fill is not None and self.missing not in ("median", "indicator"):
            raise ValueError(f'{term} has a "fill", so set "missing" to "median" or "indicator".')
        if isinstance(self.fill, str) and not self.categorical:
            raise ValueError(f'{term} is numeric, so its "fill" must be a number.')
        return self


class Factor(Positional):
    """A latent factor that carries the state of the credit cycle."""

    _positional = ("name",)

    name: Annotated[str, Field(pattern=r"^[^\[\]]+$", max_length=100)] = Field(kw_only=False)


def _term_of(value: Any) -> Any:
    return {"column": value} if isinstance(value, str) else value


class Spec(Value):
    """A model to calibrate. A bare column name stands for a numeric term."""

    family: Literal["gas", "static"] = "gas"
    frequency: Frequency = "monthly"
    columns: Columns = Columns()
    terms: tuple[Annotated[Term, BeforeValidator(_term_of, json_schema_input_type=Term | str)], ...] = ()
    factors: tuple[Factor, ...] = ()
    """For `gas`, one factor named `cycle` if not given."""
    scaling: Scaling = "inverse_sqrt"
    """What the score is divided by before it moves the factor."""
    dispersion: Literal["estimate"] | Annotated[float, Field(ge=0, le=100)] | None = None
    """The variance of each period's common surprise. Estimated for `gas` and 0 for `static` if not given."""
    duplicates: Literal["error", "keep_last"] = "error"
    """What to do when a loan has two rows for one period."""
    after_default: Literal["drop", "keep"] = "drop"
    """What to do with a loan's rows after its default."""

    @model_validator(mode="before")
    @classmethod
    def _default_factor(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("family", "gas") == "gas" and "factors" not in fields:
            return {**fields, "factors": [{"name": "cycle"}]}
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [term.name for term in self.terms] + [factor.name for factor in self.factors]
        refuse_repeats(["intercept", *names], "The name")
        if self.family == "static" and self.factors:
            raise ValueError('A "static" model has no factors. Leave them out, or use "gas".')
        if self.family == "gas" and len(self.factors) != 1:
            raise ValueError('A "gas" model has one factor.')
        if any(term.column == self.columns.default for term in self.terms):
            raise ValueError(f"{quoted(self.columns.default)} is the outcome, so it cannot be a term.")
        return self
