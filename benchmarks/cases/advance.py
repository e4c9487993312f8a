"""Posting a month of a million loans over HTTP, against reading that file and writing it again."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit

import loantide as lt
from benchmarks import synthetic
from benchmarks.comparison import Row, race, require
from benchmarks.servers import serving

LOANS, REPEATS = 1_000_000, 5
PARQUET = "application/vnd.apache.parquet"
WORK = "Advancing a month over HTTP: 1 million loans as Parquet, stored"


def run() -> Iterator[Row]:
    model = model_for(LOANS)
    uploads = [month.to_parquet(index=False) for month in months(model, LOANS, 1 + REPEATS)]
    to_post, to_rewrite = iter(uploads), iter(uploads)
    answers: list[dict[str, Any]] = []

    def pyarrow() -> pa.Buffer:
        sink = pa.BufferOutputStream()
        pq.write_table(pq.ParquetFile(pa.py_buffer(next(to_rewrite))).read(), sink)
        return sink.getvalue()

    with serving() as service:
        service.publish("benchmark", model)
        path = "/v1/models/benchmark/observations"

        def ours() -> None:
            answers.append(json.loads(service.request("POST", path, next(to_post), PARQUET)))

        seconds, rival_seconds = race(ours, pyarrow, repeats=REPEATS)
        stored = json.loads(service.request("GET", path))["items"]
    require(len(stored) == len(uploads), "every month is stored")
    for upload, answer in zip(uploads, answers, strict=True):
        model = model.advance(upload)
        state = model.to_dict()["state"]
        require(answer["loans"] == LOANS, "every loan counts")
        require(answer["state"]["factors"] == state["factors"], "the factor moves as in the library")
    yield Row(WORK, seconds, "pyarrow, reading and rewriting", rival_seconds, "s", "at most", 3)


def model_for(loans: int) -> lt.Model:
    """A score grows with the root of the pool, so ``a`` is scaled to keep the filter as stable as it was."""
    document = synthetic.model().to_dict()
    own = document["parameters"]["factors"]["cycle"]
    own["a"] = [own["a"][0] * (synthetic.MODEL_LOANS / loans) ** 0.5]
    return lt.Model.from_dict(document)


def months(model: lt.Model, loans: int, count: int) -> Iterator[pd.DataFrame]:
    """The months that follow the calibration. A new loan takes the place of each that defaults."""
    random, book = np.random.default_rng(3), synthetic.book(loans)
    book["loan"] = book["loan"].str.replace("L", "B")  # Some of the calibration's own have defaulted.
    for period in pd.period_range(model.to_dict()["state"]["period"], periods=count, freq="M"):
        logits = synthetic.INTERCEPT + book[list(synthetic.SLOPES)] @ pd.Series(synthetic.SLOPES)
        default = random.random(loans) < expit(logits.to_numpy())
        yield book.assign(period=str(period), default=default.astype(np.int8))
        book.loc[default, "loan"] += "R"
        book["age"] = np.where(default, 0, book["age"] + 1)
