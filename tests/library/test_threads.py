import os
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from loantide import Model, calibrate
from loantide.threads import run_blocks, thread_count
from tests.data import PANEL_SPEC


def test_blocks_come_back_in_order_also_from_inside_a_block(monkeypatch):
    monkeypatch.setenv("LOANTIDE_THREADS", "2")
    nested = run_blocks(lambda outer: run_blocks(lambda inner: 10 * outer + inner, range(10)), range(10))
    assert [value for block in nested for value in block] == list(range(100))


def test_a_thread_count_that_is_no_count_is_refused(monkeypatch):
    monkeypatch.setenv("LOANTIDE_THREADS", "many")
    with pytest.raises(ValueError, match="LOANTIDE_THREADS"):
        thread_count()


def test_callers_on_many_threads_get_the_answers_of_a_lone_one(model, panel, loans):
    shared = Model.from_dict(model.to_dict())

    def job(own):
        losses = own.simulate(loans, paths=3000, seed=1, lgd=0.4)
        return calibrate(panel, PANEL_SPEC).to_dict(), list(own.score(loans)["pd"]), losses

    with ThreadPoolExecutor(4) as callers:
        assert list(callers.map(job, [shared] * 4)) == [job(model)] * 4


def test_kernels_run_with_nowhere_to_cache_them(tmp_path):
    blocked = tmp_path / "a file"
    blocked.touch()
    environment = {
        **os.environ,
        **dict.fromkeys(["HOME", "LOANTIDE_CACHE", "LOANTIDE_HOME"], str(blocked / "x")),
    }
    program = (
        f"import tempfile; tempfile.tempdir = {str(blocked)!r}\n"
        "from loantide import compiled; from loantide.factors.draws import normal_quantile\n"
        "print(compiled.cache_folder(), round(normal_quantile(0.975), 2))"
    )
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["None", "1.96"], done.stderr


def test_the_earliest_blocks_error_is_raised_whichever_thread_meets_it(monkeypatch):
    monkeypatch.setenv("LOANTIDE_THREADS", "2")
    second_has_failed = threading.Event()

    def work(block):
        if block == 0:
            second_has_failed.wait(5)
        second_has_failed.set()
        raise ValueError(f"block {block}")

    with pytest.raises(ValueError, match="block 0"):
        run_blocks(work, range(2))


def test_a_job_does_not_wait_behind_anothers_blocks(monkeypatch):
    monkeypatch.setenv("LOANTIDE_THREADS", "2")
    both_begun, release = threading.Barrier(3), threading.Event()

    def hold(block):
        both_begun.wait(20)
        return release.wait(20)

    with ThreadPoolExecutor(1) as callers:
        holding = callers.submit(run_blocks, hold, range(2))
        both_begun.wait(20)
        assert run_blocks(abs, range(-20, 0)) == list(range(20, 0, -1))
        release.set()
        assert holding.result() == [True, True]


def test_a_busy_pool_keeps_nothing_of_a_job_that_has_ended(monkeypatch):
    monkeypatch.setenv("LOANTIDE_THREADS", "2")
    release, waiting = threading.Event(), threading.Barrier(3)

    def hold(_):
        waiting.wait(10)
        release.wait(10)

    other = threading.Thread(target=run_blocks, args=(hold, [0, 1]))
    other.start()
    try:
        waiting.wait(10)
        rows = np.arange(4)
        watched = weakref.ref(rows)
        assert run_blocks(rows.take, range(4)) == [0, 1, 2, 3]
        del rows
        assert watched() is None
    finally:
        release.set()
        other.join()
