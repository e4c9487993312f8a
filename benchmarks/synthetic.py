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
MODEL_LOANS = 2_000

COHORT_MONTHS, COHORTS, LENDERS = 36, 9, 6
GROUPED_DYNAMICS = {"vintage": (0.06, 0.95), "lender": (0.05, 0.85)}
GROUPED_SPEC = lt.Spec.model_validate(
    {
        "terms": SPEC.terms,
        "factors": [
            {"name": "vintage", "by": "opened", "cohort_months": COHORT_MONTHS},
            {"name": "lender", "by": "lender"},
        ],
    }
)


def history(loans: int, months: int = 200, *, grouped: bool = False) -> pd.DataFrame:
    """``loans`` live loans in each month, sorted by loan and then month, as servicers' files are.

    If ``grouped``, each origination cohort and each lender has a factor, in place of the one for all.
    """
    random = np.random.default_rng(1)
    slopes = np.array([SLOPES[name] for name in TRAITS])
    traits, opened = _traits(random, loans), -random.integers(120, size=loans)
    live, parts = np.arange(loans), []
    a, b = np.array(list(GROUPED_DYNAMICS.values()) if grouped else [(A, B)]).T
    factors = np.zeros((len(a), months + LENDERS))
    for month in range(months):
        age = month - opened[live]
        groups = [(opened[live] + 120) // COHORT_MONTHS, live % LENDERS] if grouped else [0 * live]
        offsets = sum(own[group] for own, group in zip(factors, groups, strict=True))
        chances = expit(INTERCEPT + SLOPES["age"] * age + traits[live] @ slopes + offsets)
        default = random.random(loans) < chances
        parts.append(np.array([live, np.full(loans, month), age, default]))
        for at, group in enumerate(groups):
            surprise, information = (
                np.bincount(group, own, factors.shape[1])
                for own in (default - chances, chances * (1 - chances))
            )
            factors[at] = a[at] * surprise / np.sqrt(np.maximum(information, 1e-300)) + b[at] * factors[at]
        leaving = np.flatnonzero(default | (random.random(loans) < MONTHLY_PREPAYMENT))
        live[leaving] = len(opened) + np.arange(len(leaving))
        traits = np.concatenate([traits, _traits(random, len(leaving))])
        opened = np.append(opened, np.full(len(leaving), month + 1))
    rows = np.concatenate(parts, axis=1)
    loan, period, age, default = rows[:, np.argsort(rows[0], kind="stable")]
    periods = pd.period_range("2008-01", periods=months, freq="M").astype("str")
    dates = pd.period_range("1998-01", periods=months + 121, freq="M").astype("str")
    lenders = pd.Index([f"Lender {number + 1}" for number in range(LENDERS)], dtype="str")
    labels = (
        {"opened": dates.take(opened[loan] + 120), "lender": lenders.take(loan % LENDERS)} if grouped else {}
    )
    return pd.DataFrame(
        {
            "loan": _ids(len(opened)).take(loan),
            "period": periods.take(period),
            "default": default.astype(np.int8),
            "age": age,
            **labels,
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
    return lt.calibrate(history(MODEL_LOANS), SPEC.model_copy(update={"dispersion": 0.02}))


def _traits(random: np.random.Generator, loans: int) -> Floats:
    """Correlated, and rounded to a few digits as a loan's attributes are."""
    values = random.normal(size=(loans, len(TRAITS))) + 0.5 * random.normal(size=(loans, 1))
    return values.clip(-3.5, 3.5).round(2)


def _ids(loans: int) -> "pd.Index[str]":
    return pd.Index([f"L{number:09}" for number in range(loans)], dtype="str")
