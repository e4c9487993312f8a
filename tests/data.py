"""Data that tests share: the real files with their reference figures, and a synthetic panel.

The reference figures were computed by a separate plain NumPy program.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parent.parent


def real_data(relative_path):
    """A file under ``LOANTIDE_TEST_DATA``. The calling test is skipped if it is absent."""
    path = (ROOT / os.environ.get("LOANTIDE_TEST_DATA", "../shared/data") / relative_path).resolve()
    if not path.exists():
        pytest.skip(f"{relative_path} is absent. Set LOANTIDE_TEST_DATA to the folder that holds it.")
    return path


def dcr_file():
    """Rösch and Scheule's mortgage panel. Its periods are numbered, so a fit needs a calibration date."""
    return real_data("dcr/dcr.csv")


def sp_file():
    """Standard & Poor's firms and defaults by grade, 1981 to 2000."""
    return real_data("sp-defaults/spdata.csv")


DCR_SPEC = {
    "family": "gas",
    "frequency": "quarterly",
    "duplicates": "keep_last",
    "columns": {"loan": "id", "period": "time", "default": "default_time", "exposure": "balance_time"},
    "terms": [
        {"column": "FICO_orig_time"},
        {"column": "LTV_time", "missing": "drop"},
        {"column": "interest_rate_time"},
        {"column": "investor_orig_time"},
    ],
}
DCR_DATE = "2015-03-31"
DCR_ROWS, DCR_DEFAULTS = 62_115, 1_524


def _dcr_fit(log_likelihood, coefficients, dynamics=()):
    names = ["intercept", *(term["column"] for term in DCR_SPEC["terms"])]
    return {
        "log_likelihood": log_likelihood,
        "coefficients": dict(zip(names, coefficients, strict=True)),
        **dict(zip(["a", "b", "factor", "dispersion"], dynamics, strict=False)),
    }


# By scaling, or "static". "factor" is that of the period after the last.
DCR_FITS = {
    "static": _dcr_fit(-6869.1410, [-3.63905, -0.0031399, 0.0095269, 0.166182, 0.155643]),
    "identity": _dcr_fit(
        -6730.2322,
        [-3.59015, -0.0037466, 0.0069017, 0.146422, 0.120917],
        (0.017874, 0.947273, -0.03268, 0.02128),
    ),
    "inverse_sqrt": _dcr_fit(
        -6731.1761,
        [-3.44366, -0.0037605, 0.0068990, 0.145141, 0.121371],
        (0.114628, 0.968013, -0.32455, 0.02157),
    ),
    "inverse": _dcr_fit(
        -6741.7487,
        [-2.74250, -0.0037250, 0.0069741, 0.146500, 0.123003],
        (0.534908, 0.891194, -1.02243, 0.02717),
    ),
}

SP_SPEC = {
    "family": "gas",
    "frequency": "annual",
    "columns": {"period": "year", "default": "defaults", "count": "firms"},
    "terms": [{"column": "rating", "categorical": True, "levels": ["A", "BBB", "BB", "B", "C"]}],
}
SP_FITS = {
    "static": {
        "log_likelihood": -2603.5663,
        "coefficients": {
            "intercept": -7.81406,
            "rating[BBB]": 1.71599,
            "rating[BB]": 3.20118,
            "rating[B]": 4.93075,
            "rating[C]": 6.54483,
        },
    },
    "inverse_sqrt": {"log_likelihood": -2587.5222, "a": 0.09917, "b": 0.18182, "factor": 0.17055},
}


def spec_for(spec, fit):
    """``spec`` changed to give the fit of that name: "static", or a scaling."""
    return {**spec, "family": "static"} if fit == "static" else {**spec, "family": "gas", "scaling": fit}


BY_HAND_VERSION = {
    "calibration_date": "2024-12-31",
    "spec": {
        "family": "gas",
        "terms": [
            {"column": "fico"},
            {"column": "purpose", "categorical": True, "levels": ["purchase", "refinance"]},
        ],
    },
    "parameters": {
        "coefficients": {"intercept": -2.1, "fico": -0.006, "purpose[refinance]": 0.3},
        "factors": {"cycle": {"a": [0.11], "b": [0.97], "sd": 0.6}},
        "dispersion": 0.02,
    },
    "state": {"period": "2025-01", "factors": {"cycle": 0.25}},
}
BY_HAND_LOANS = [
    {"loan": "A1", "period": "2025-01", "default": 1, "fico": 620, "purpose": "refinance"},
    {"loan": "A2", "period": "2025-01", "default": 0, "fico": 700, "purpose": "purchase"},
    {"loan": "A3", "period": "2025-01", "default": 0, "fico": 760, "purpose": "purchase"},
]
BY_HAND_CHANCES = [0.00511729, 0.00235232, 0.00164232]
BY_HAND_NEXT_FACTOR = 1.38652077
# Over twelve months, with a = 0 and no dispersion.
BY_HAND_PDS = [0.05760045, 0.02686436, 0.01882604]

PANEL_SPEC = {
    "family": "gas",
    "terms": [
        {"column": "fico"},
        {"column": "ltv"},
        {"column": "age", "ages": True},
        {"column": "purpose", "categorical": True, "levels": ["purchase", "refinance"]},
    ],
}
PANEL_COEFFICIENTS = {"intercept": 1.5, "fico": -0.01, "ltv": 0.02, "age": 0.01, "purpose[refinance]": 0.4}


def simulated_panel(loans=300, periods=36, seed=0, *, a=0.2, b=0.9, shift=0.0):
    """A synthetic monthly panel from 2020-01, drawn from the GAS logit with inverse_sqrt scaling.

    Every period has ``loans`` rows, of which about 2% default, since a new loan replaces each one that does.
    ``shift`` is added to the intercept.
    """
    random, beta = np.random.default_rng(seed), PANEL_COEFFICIENTS

    def issue(first, size):
        return {
            "loan": np.arange(first, first + size),
            "exposure": random.uniform(50_000, 400_000, size).round(2),
            "fico": random.normal(710, 50, size).clip(550, 850).astype(int),
            "ltv": random.normal(75, 12, size).clip(30, 110).round(1),
            "age": random.integers(0, 36, size),
            "purpose": random.random(size) < 0.4,
        }

    book, issued, factor, months = issue(1, loans), loans, 0.0, []
    for period in range(periods):
        logits = beta["intercept"] + shift + beta["purpose[refinance]"] * book["purpose"]
        logits += sum(beta[name] * book[name] for name in ("fico", "ltv", "age"))
        chances = 1 / (1 + np.exp(-logits - factor))
        default = random.random(loans) < chances
        months.append({"period": np.full(loans, period), "default": default.astype(int), **book})
        factor = a * (default - chances).sum() / np.sqrt((chances * (1 - chances)).sum()) + b * factor
        new = issue(issued + 1, default.sum())
        book = {**book, "age": book["age"] + 1}
        book = {name: np.concatenate([values[~default], new[name]]) for name, values in book.items()}
        issued += default.sum()
    rows = {name: np.concatenate([month[name] for month in months]) for name in months[0]}
    labels = np.array([f"{2020 + month // 12}-{month % 12 + 1:02}" for month in range(periods)])
    return pd.DataFrame(
        {
            "loan": np.array([f"L{number:06}" for number in range(issued + 1)])[rows.pop("loan")],
            "period": labels[rows.pop("period")],
            **rows,
            "purpose": np.where(rows["purpose"], "refinance", "purchase"),
        }
    )
