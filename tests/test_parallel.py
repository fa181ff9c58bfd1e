import os
import subprocess
import sys
import threading

import joblib
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from dcalib.parallel import iterate_tasks, map_tasks


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_default_is_a_lazy_loop_in_this_process():
    seen = []
    values = iterate_tasks(lambda item: seen.append(item) or -item, iter(range(3)))
    assert (next(values), next(values), seen) == (0, -1, [0, 1])
    assert map_tasks(abs, []) == []


def test_the_default_does_not_import_joblib():
    code = (
        "import sys; from dcalib.parallel import map_tasks; map_tasks(abs, [1, 2]);"
        "assert 'joblib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("n_jobs", "error"), [(0, ValueError), (1.5, TypeError), (True, TypeError)]
)
def test_a_bad_n_jobs_is_refused_at_the_call(n_jobs, error):
    with pytest.raises(error, match="n_jobs"):
        iterate_tasks(abs, [1], n_jobs=n_jobs)


def test_values_keep_their_order_when_tasks_finish_out_of_order():
    last_is_done = threading.Event()

    def task(item):
        if item == 0:
            assert last_is_done.wait(60)
        if item == 3:
            last_is_done.set()
        return item

    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert map_tasks(task, range(4)) == [0, 1, 2, 3]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_tasks_get_one_blas_thread_and_the_caller_gets_its_own_back(n_jobs):
    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = blas_threads()
        assert map_tasks(lambda _: blas_threads(), range(6), n_jobs=n_jobs) == [before and {1}] * 6
        assert blas_threads() == before


def test_a_task_starts_no_workers_of_its_own():
    def task(_):
        inner = map_tasks(lambda _: threading.get_ident(), range(3), n_jobs=2)
        return set(inner) == {threading.get_ident()}

    with joblib.parallel_config(backend="threading"):
        assert all(map_tasks(task, range(2), n_jobs=2))


def test_closing_the_generator_cancels_the_rest_quietly():
    with joblib.parallel_config(backend="threading"):
        values = iterate_tasks(abs, range(10_000), n_jobs=2)
        assert next(values) == 0
        values.close()


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_huge_range_is_taken_in_pieces(n_jobs, monkeypatch):
    monkeypatch.setattr("dcalib.parallel._MOST_OPEN_TASKS", 3)
    with joblib.parallel_config(backend="threading"):
        values = iterate_tasks(abs, range(10**15), n_jobs=n_jobs)
        assert [next(values) for _ in range(8)] == list(range(8))
        values.close()


def test_an_error_in_a_task_reaches_the_caller():
    with joblib.parallel_config(backend="threading"), pytest.raises(ZeroDivisionError):
        map_tasks(lambda item: 1 / item, [1, 0, 2], n_jobs=2)


def test_progress_counts_the_tasks(capsys):
    assert map_tasks(abs, [-1, -2, -3], progress=True) == [1, 2, 3]
    assert "/3" in capsys.readouterr().err


def test_worker_processes_survive_deaths(tmp_path):
    parent = os.getpid()

    def task(item):
        assert os.getpid() != parent
        if item == 0 or (item == 3 and not (tmp_path / "died").exists()):
            if item == 3:
                (tmp_path / "died").touch()
            os._exit(1)
        return item**2

    assert map_tasks(task, range(5), n_jobs=2, on_crash=str) == ["0", 1, 4, 9, 16]


def test_a_task_that_always_kills_its_worker_raises(monkeypatch):
    def dying(task, items):
        yield from ()

    monkeypatch.setattr("dcalib.parallel._choose_runner", lambda _: dying)
    with pytest.raises(RuntimeError, match="killed its worker"):
        map_tasks(abs, range(2), n_jobs=2)
