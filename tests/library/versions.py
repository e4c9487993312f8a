"""Versions with chosen parameters, in which a loan's column ``x`` is its log-odds."""

import numpy as np
import pandas as pd

from loantide import Model

POOL = {"factors": ["cycle"], "logits": [-7.0, -5.0, -3.0], "loans": [3000, 1500, 200]}


def document(*, a=0.11, b=0.95, factor=0.2, dispersion=0.02, pool=POOL, terms=None, slopes=None, **spec):
    return {
        "calibration_date": "2024-12-31",
        "spec": {"terms": ["x", *(terms or [])], **spec},
        "parameters": {
            "coefficients": {"intercept": 0.0, "x": 1.0, **(slopes or {})},
            "factors": {"cycle": {"a": [a], "b": [b], "sd": 0.6}},
            "dispersion": dispersion,
        },
        "state": {"period": "2025-01", "factors": {"cycle": factor}, "pool": [pool] if pool else []},
    }


def model_with(**changes):
    return Model.from_dict(document(**changes))


def frozen(**changes):
    """A model whose factor stays at 0, so that loans default independently."""
    return model_with(**{"a": 0.0, "factor": 0.0, "dispersion": 0.0, **changes})


def book(logits, **columns):
    return pd.DataFrame({"loan": np.arange(len(logits)), "x": logits, "exposure": 1.0, **columns})
