"""What differs between two versions: their parameters, and the settings of their specs."""

from collections.abc import Iterator, Mapping
from typing import Any

from loantide.spec import Value
from loantide.version import Estimate, Version


class ParameterChange(Value):
    """A value is null in a version that lacks the parameter."""

    name: str
    before: float | None
    after: float | None
    change: float | None
    standardised_change: float | None
    """The change over the standard error of `before`. It is a yardstick, and no test: samples overlap."""


class SettingChange(Value):
    name: str
    """Its place in the spec, such as `terms.fico.missing`."""
    before: Any
    after: Any


class Difference(Value):
    parameters: tuple[ParameterChange, ...]
    """Every parameter of either version."""
    settings: tuple[SettingChange, ...]
    """Only those that differ. A spec holds each term's fitted levels, fill value and range."""


def estimates_of(version: Version) -> dict[str, Estimate]:
    """The fit's estimates, or for a version imported without them, its parameters."""
    if version.fit and version.fit.estimates:
        found = dict(version.fit.estimates)
    else:
        parameters = version.parameters
        values = dict(parameters.coefficients)
        for name, own in parameters.factors.items():
            values |= own.named(name)
        listed_apart = {"coefficients", "factors", "dispersion", "term_means", "prepayment"}
        rest = _flat(parameters.model_dump(mode="json", exclude=listed_apart, exclude_defaults=True))
        for name, value in rest:
            values |= dict(_numbers(name, value))
        found = {name: Estimate(value=value) for name, value in values.items()}
    if version.parameters.dispersion:
        found.setdefault("dispersion", Estimate(value=version.parameters.dispersion))
    other = version.prepayment_version
    # A model of competing risks is fitted as one, so its estimates hold those of prepayment already.
    if other and (other.fit or not (version.fit and version.fit.estimates)):
        found |= {f"prepayment.{name}": own for name, own in estimates_of(other).items()}
    return found


def difference(before: Version, after: Version) -> Difference:
    old, new = estimates_of(before), estimates_of(after)
    was, now = _settings(before), _settings(after)
    return Difference(
        parameters=tuple(_change(name, old.get(name), new.get(name)) for name in new | old),
        settings=tuple(
            SettingChange(name=name, before=was.get(name), after=now.get(name))
            for name in now | was
            if was.get(name) != now.get(name) and not _in_lone_term(name, was, now)
        ),
    )


def _change(name: str, before: Estimate | None, after: Estimate | None) -> ParameterChange:
    change = after.value - before.value if before and after else None
    error = before and (before.clustered_standard_error or before.standard_error)
    return ParameterChange(
        name=name,
        before=before.value if before else None,
        after=after.value if after else None,
        change=change,
        standardised_change=change / error if change is not None and error else None,
    )


def _settings(version: Version) -> dict[str, Any]:
    """Terms and factors go by name, so that adding one does not shift the others."""
    spec = version.spec
    fields = spec.model_dump(mode="json")
    names = {"terms": [own.name for own in spec.terms], "factors": [own.name for own in spec.factors]}
    named = {kind: dict(zip(own, fields.pop(kind, ()), strict=False)) for kind, own in names.items()}
    return {**{kind: sorted(own) for kind, own in names.items()}, **dict(_flat(fields | named))}


def _in_lone_term(name: str, was: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """A term or factor that only one version has is told of once, in the list of them."""
    return any(
        name.startswith(f"{kind}.{own}.")
        for kind in ("terms", "factors")
        for own in set(was[kind]) ^ set(now[kind])
    )


def _flat(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _numbers(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, list):
        for place, own in enumerate(value, 1):
            yield from _numbers(f"{name}[{place}]", own)
    elif isinstance(value, int | float):
        yield name, value
