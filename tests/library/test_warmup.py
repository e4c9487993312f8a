import subprocess
import sys

# Other tests compile kernels too, so the job needs a process of its own.
JOB = """
import gc, json, warnings
import numpy as np
from numba.core.dispatcher import Dispatcher
import loantide as lt
from loantide.warmup import compile_kernels

def signatures():
    kernels = [own for own in gc.get_objects() if issubclass(type(own), Dispatcher)]
    ours = [own for own in kernels if own.py_func.__module__.startswith("loantide")]
    return {f"{own.py_func.__name__}{signature}" for own in ours for signature in own.signatures}

warnings.simplefilter("ignore", lt.LoantideWarning)
compile_kernels()
before = signatures()
assert before

import pandas as pd
random, size = np.random.default_rng(1), 2400
month = np.repeat(np.arange(24), size // 24)
rows = pd.DataFrame({
    "loan": [f"L{row}" for row in range(size)],
    "period": [f"{2020 + own // 12}-{own % 12 + 1:02}" for own in month],
    "age": random.integers(60, size=size),
    "ltv": np.where(random.random(size) < 0.1, np.nan, random.uniform(40, 120, size)),
    "score": random.normal(size=size),
    "purpose": random.choice(["purchase", "refinance", "cash"], size),
    "exposure": random.uniform(1, 2, size),
    "lgd": random.uniform(0.2, 0.6, size),
    "maturity": "2022-06",
})
chance = 0.1 + 0.05 * np.sin(month / 3)
terms = [
    {"column": "age", "ages": True},
    {"column": "ltv", "knots": [80], "missing": "indicator"},
    {"column": "purpose", "categorical": True},
    "score",
]
single = rows.assign(default=random.random(size) < chance)
grouped = rows.assign(loans=20.0, default=random.binomial(20, chance).astype(float))
shocks = [lt.CovariateShock("ltv", multiply=1.2), lt.CovariateShock("purpose", set="cash")]

def as_json(frame):
    return json.dumps({"loans": json.loads(frame.to_json(orient="records"))}).encode()

for history, spec in (
    (single, {"terms": terms, "columns": {"maturity": "maturity"}}),
    (grouped, {"terms": terms, "columns": {"count": "loans"}}),
    (grouped, {"family": "static"} | {"columns": {"count": "loans"}}),
):
    # Arrow lends the columns of a frame or a Parquet file as read-only arrays.
    for form in (pd.DataFrame.copy, pd.DataFrame.to_parquet, as_json):
        book = history[month == 23]
        model = lt.calibrate(form(history[month < 23]), spec).advance(form(book))
        for loans in (book, book[:1]):
            model.score(form(loans), include=["ttc", "term_structure", "drivers"])
        scenario = lt.Scenario("stress", covariates=shocks if "terms" in spec else [])
        model.simulate(form(book), scenarios=[scenario], paths=32, seed=1)
print(*sorted(signatures() - before), sep="\\n")
"""


def test_after_the_warm_up_a_whole_job_compiles_nothing():
    job = subprocess.run([sys.executable, "-c", JOB], capture_output=True, text=True, check=False)
    assert job.returncode == 0, job.stderr
    assert job.stdout.strip() == ""
