"""What specs, versions and requests are built from."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, GetJsonSchemaHandler
from pydantic_core import CoreSchema

from loantide.errors import InputError, listed, quoted
from loantide.spec.descriptions import describe_fields

Name = Annotated[str, Field(min_length=1, max_length=200)]
LARGEST = 1e30
"""Bounds every input, so that no product of them overflows."""
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


def optional(default: Any = None, **limits: Any) -> Any:
    """A field that few need, so it is written out only when it is used."""
    return Field(default, exclude_if=lambda value: value == default, **limits)


class Value(BaseModel):
    """An immutable value, checked once when built. Unknown fields are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler, /
    ) -> dict[str, Any]:
        written = handler(schema)
        properties = handler.resolve_ref_schema(written).get("properties", {})
        for name, description in describe_fields(cls).items():
            if name in properties:
                properties[name]["description"] = description
        return written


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


def _period_label(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError('Write a period as "2025-01", "2025Q1" or a number.')
    return label_of(value)


Period = Annotated[str, BeforeValidator(_period_label, json_schema_input_type=str | float)]


def refuse_repeats(names: Iterable[str], what: str) -> None:
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"{what} {listed(repeated)} is given more than once. Keep one.")


def day_of(calibration_date: date | str | None) -> date | None:
    if isinstance(calibration_date, str):
        try:
            calibration_date = date.fromisoformat(calibration_date)
        except ValueError:
            raise InputError(f"{quoted(calibration_date)} is not a date. Write it as 2024-12-31.") from None
    if isinstance(calibration_date, datetime):
        calibration_date = calibration_date.date()
    return calibration_date
