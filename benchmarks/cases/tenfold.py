"""Each hot path at ten times its size, against itself at the usual size."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import memory, synthetic
from benchmarks.cases import advance, fit, one_period, score_batch, score_one, simulate
from benchmarks.cases.advance import PARQUET
from benchmarks.comparison import Row, race, require
from benchmarks.load import post, send_all
from benchmarks.servers import serving

REPEATS, MOST_GROWTH = 3, 12

Cost = tuple[float, float]
"""Seconds, and megabytes at the peak."""


def run() -> Iterator[Row]:
    if not memory.MEASURABLE:
        return
    jobs: dict[str, tuple[Callable[[int], Cost], int]] = {
        "GAS fit, 22 million rows": (partial(_in_process, fit.prepare), fit.LOANS),
        "PD over HTTP, 10 million loans": (_score, score_batch.LOANS),
        "20,000 one-loan requests on 160 connections": (_score_singly, score_one.CONNECTIONS),
        "Advancing a month over HTTP, 10 million loans": (_advance, advance.LOANS),
        "100,000 loss paths, 1 million loans": (partial(_in_process, _losses), simulate.LOANS),
        "100,000 one-period losses, 100,000 loans": (
            partial(_in_process, partial(_losses, months=1)),
            one_period.LOANS,
        ),
    }
    for work, (cost, size) in jobs.items():
        (seconds, peak), (large_seconds, large_peak) = cost(size), cost(10 * size)
        yield Row(work, large_seconds, "a tenth", seconds, "s", "at most", MOST_GROWTH)
        yield Row("Its peak memory", large_peak, "a tenth", peak, "MB", "at most", MOST_GROWTH)


def _in_process(prepare: Callable[[int], Callable[[], object]], size: int) -> Cost:
    return memory.cost(partial(prepare, size), REPEATS)


def _losses(loans: int, months: int = simulate.MONTHS) -> Callable[[], None]:
    model, book = simulate.portfolio(synthetic.model(), synthetic.book(loans), months=months)
    mean = (model.score(book, horizon_months=months)["pd"] * simulate.LGD * book["exposure"]).sum()
    model.simulate(book[:100], lgd=simulate.LGD, paths=100, seed=1, horizon_months=months)

    def losses() -> None:
        found = model.simulate(book, lgd=simulate.LGD, paths=simulate.PATHS, seed=1, horizon_months=months)
        error = found["baseline"].expected_loss - mean
        require(abs(error) < 4 * found["baseline"].expected_loss_se, "the mean loss is Σ PD·LGD·exposure")

    return losses


def _score(loans: int) -> Cost:
    model, book = synthetic.model(), synthetic.book(loans)
    upload = book.to_parquet()
    with serving() as service:
        path = service.publish("benchmark", model)
        service.request("POST", path, book[:1000].to_parquet(), PARQUET)

        def score() -> bytes:
            return service.request("POST", path, upload, PARQUET)

        peak, (seconds,) = memory.rise(score, service.process_id), race(score, repeats=REPEATS)
        pds = pq.ParquetFile(pa.py_buffer(score())).read()["pd"]
    require(np.allclose(pds, model.score(book)["pd"], 1e-10, 0), "each loan gets the library's PD")
    return seconds, peak


def _score_singly(connections: int) -> Cost:
    """One loan takes next to no memory, so the peak is the whole server's."""
    book = synthetic.book(score_one.REQUESTS * connections // score_one.CONNECTIONS)
    with serving(keyed=True) as service:
        path = service.publish("benchmark", synthetic.model())
        rows = book.to_dict("records")
        requests = [post(service, path, json.dumps({"loans": [own]}).encode()) for own in rows]

        def score_singly() -> list[bytes]:
            return send_all(service, requests, connections)

        return race(score_singly, repeats=REPEATS)[0], memory.process_peak(service.process_id)


def _advance(loans: int) -> Cost:
    model = advance.model_for(loans)
    uploads = iter([own.to_parquet(index=False) for own in advance.months(model, loans, 2 + REPEATS)])
    with serving() as service:
        service.publish("benchmark", model)

        def post_month() -> None:
            answer = service.request("POST", "/v1/models/benchmark/observations", next(uploads), PARQUET)
            require(json.loads(answer)["loans"] == loans, "every loan counts")

        peak = memory.rise(post_month, service.process_id)
        return race(post_month, repeats=REPEATS)[0], peak
