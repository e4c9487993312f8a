"""A synthetic mortgage book, for trying the product. No loan in it is real."""

import numpy as np
import pandas as pd

from loantide.compiled import Floats

FIRST_YEAR = 2000
YEARLY_RATES = (
    *(0.35, 0.52, 0.62, 0.45, 0.32, 0.30, 0.30, 0.64, 2.05, 2.40, 1.70),
    *(1.43, 1.05, 0.68, 0.47, 0.33, 0.29, 0.29, 0.23, 1.75, 1.54, 0.34),
)
"""Twelve-month default rates of Freddie Mac loans in per cent, 2000 to 2021 (Sentjens, 2023, Table 10)."""

PURPOSES = ("purchase", "refinance", "cash_out")
LENDERS = ("north", "south", "east", "west", "online")
_PURPOSE_EFFECTS = np.array([0.0, 0.15, 0.4])
_LENDER_EFFECTS = np.array([-0.15, -0.05, 0.0, 0.1, 0.3])
_TERM_MONTHS = 360
_MONTHLY_PREPAYMENT = 0.012


def synthetic_mortgages(loans: int = 10_000, *, seed: int = 0) -> pd.DataFrame:
    """A monthly panel from 2000 to 2021, with ``loans`` loans alive in each month.

    A loan that leaves is replaced by a new one. The book's default rate follows published yearly rates.
    Risk depends on ``fico``, ``ltv``, ``dti``, ``purpose``, ``lender`` and ``age``, and loans made late in a
    boom are worse than they look. ``unemployment`` is synthetic too: it moves with the cycle, with noise.
    """
    random = np.random.default_rng(seed)
    months = 12 * len(YEARLY_RATES)
    log_rates = np.interp(np.arange(months), 12 * np.arange(len(YEARLY_RATES)) + 5.5, np.log(YEARLY_RATES))
    noise = np.convolve(random.normal(0, 0.3, months + 11), np.full(12, 12**-0.5), "valid")
    unemployment = (4 + 1.8 * np.exp(log_rates) + noise).round(1)
    book = _new_loans(random, 1, -np.minimum(random.geometric(_MONTHLY_PREPAYMENT, loans) - 1, 120))
    issued, frames = loans, []
    for month in range(months):
        age = month - book["opened"]
        odds = np.exp(_risk(book, age))
        odds *= np.exp(log_rates[month]) / 1200 / odds.mean()
        default = random.random(loans) < odds / (1 + odds)
        prepaid = ~default & (random.random(loans) < _MONTHLY_PREPAYMENT)
        balance = (book["amount"] * (1 - (1.004**age - 1) / (1.004**_TERM_MONTHS - 1))).round(2)
        outcome = {"age": age, "exposure": balance, "default": default, "prepaid": prepaid}
        frames.append({"period": np.full(loans, month), **book, **outcome})
        leaving = np.flatnonzero(default | prepaid | (age == _TERM_MONTHS - 1))
        book = {name: values.copy() for name, values in book.items()}
        for name, values in _new_loans(random, issued + 1, np.full(len(leaving), month + 1)).items():
            book[name][leaving] = values
        issued += len(leaving)
    rows = {name: np.concatenate([frame[name] for frame in frames]) for name in frames[0]}
    return pd.DataFrame(
        {
            "loan": _texts(rows["loan"], [f"M{number:07}" for number in range(issued + 1)]),
            "period": _months(rows["period"]),
            "default": rows["default"].astype(np.int8),
            "prepaid": rows["prepaid"].astype(np.int8),
            **{name: rows[name] for name in ("exposure", "fico", "ltv", "dti", "age")},
            "purpose": _texts(rows["purpose"], list(PURPOSES)),
            "lender": _texts(rows["lender"], list(LENDERS)),
            "opened": _months(rows["opened"]),
            "unemployment": unemployment[rows["period"]],
        }
    )


def _new_loans(random: np.random.Generator, first_id: int, opened: np.ndarray) -> dict[str, np.ndarray]:
    size = len(opened)
    return {
        "loan": first_id + np.arange(size),
        "opened": opened,
        "amount": np.exp(random.normal(12.2, 0.45, size)).round(-3),
        "fico": np.clip(random.normal(735, 50, size), 520, 850).astype(np.int64),
        "ltv": np.clip(random.normal(73, 14, size), 20, 105).round(1),
        "dti": np.clip(random.normal(34, 9, size), 5, 65).round(1),
        "purpose": random.choice(len(PURPOSES), size, p=[0.45, 0.3, 0.25]),
        "lender": random.integers(len(LENDERS), size=size),
    }


def _risk(book: dict[str, np.ndarray], age: np.ndarray) -> Floats:
    """Log-odds, up to the month's level."""
    seasoning = 0.05 * np.minimum(age, 24) - 0.006 * np.clip(age - 60, 0, 60)
    boom = 0.6 * np.exp(-0.5 * ((book["opened"] - 84) / 14) ** 2)
    borrower = -0.011 * (book["fico"] - 735) + 0.028 * (book["ltv"] - 73) + 0.02 * (book["dti"] - 34)
    risk: Floats = (
        borrower + seasoning + boom + _PURPOSE_EFFECTS[book["purpose"]] + _LENDER_EFFECTS[book["lender"]]
    )
    return risk


def _months(months: np.ndarray) -> "pd.Series[str]":
    first = int(months.min())
    labels = [
        f"{FIRST_YEAR + month // 12}-{month % 12 + 1:02}" for month in range(first, int(months.max()) + 1)
    ]
    return _texts(months - first, labels)


def _texts(codes: np.ndarray, labels: list[str]) -> "pd.Series[str]":
    return pd.Series(labels, dtype="str").take(codes).reset_index(drop=True)
