"""Synthetic loans, drawn from a GAS logit whose parameters are known."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import loantide as lt
from loantide.compiled import Floats

A, B = 0.08, 0.95
INTERCEPT = -6.8
TRAITS = [f"x{number}" for number in range(1, 15)]
SLOPES = {"age": 0.003, **dict(zip(TRAITS, np.linspace(-0.4, 0.4, len(TRAITS)).tolist(), strict=True))}
SPEC = lt.Spec.model_validate({"terms": [{"column": "age", "ages": True}, *TRAITS]})
MONTHLY_PREPAYMENT = 0.012


def history(loans: int, months: int = 200) -> pd.DataFrame:
    """``loans`` live loans in each month, sorted by loan and then month, as servicers' files are."""
    random = np.random.default_rng(1)
    slopes = np.array([SLOPES[name] for name in TRAITS])
    traits, opened = _traits(random, loans), -random.integers(120, size=loans)
    live, factor, parts = np.arange(loans), 0.0, []
    for month in range(months):
        age = month - opened[live]
        chances = expit(INTERCEPT + SLOPES["age"] * age + traits[live] @ slopes + factor)
        default = random.random(loans) < chances
        parts.append(np.array([live, np.full(loans, month), age, default]))
        factor = A * (default - chances).sum() / np.sqrt((chances * (1 - chances)).sum()) + B * factor
        leaving = np.flatnonzero(default | (random.random(loans) < MONTHLY_PREPAYMENT))
        live[leaving] = len(opened) + np.arange(len(leaving))
        traits = np.concatenate([traits, _traits(random, len(leaving))])
        opened = np.append(opened, np.full(len(leaving), month + 1))
    rows = np.concatenate(parts, axis=1)
    loan, period, age, default = rows[:, np.argsort(rows[0], kind="stable")]
    periods = pd.period_range("2008-01", periods=months, freq="M").astype("str")
    return pd.DataFrame(
        {
            "loan": _ids(len(opened)).take(loan),
            "period": periods.take(period),
            "default": default.astype(np.int8),
            "age": age,
            **{name: values[loan] for name, values in zip(TRAITS, traits.T, strict=True)},
        }
    )


def book(loans: int) -> pd.DataFrame:
    """The columns that scoring needs, and no others."""
    random = np.random.default_rng(2)
    traits = dict(zip(TRAITS, _traits(random, loans).T, strict=True))
    return pd.DataFrame({"loan": _ids(loans), "age": random.integers(120, size=loans), **traits})


@cache
def model() -> lt.Model:
    """Fitted on a small history. The dispersion is set, so that forecasts draw surprises as on real data."""
    return lt.calibrate(history(2_000), SPEC.model_copy(update={"dispersion": 0.02}))


def _traits(random: np.random.Generator, loans: int) -> Floats:
    """Correlated, and rounded to a few digits as a loan's attributes are."""
    values = random.normal(size=(loans, len(TRAITS))) + 0.5 * random.normal(size=(loans, 1))
    return values.clip(-3.5, 3.5).round(2)


def _ids(loans: int) -> "pd.Index[str]":
    return pd.Index([f"L{number:09}" for number in range(loans)], dtype="str")
