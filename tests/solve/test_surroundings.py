"""The solver survives its surroundings, and leaves the process as it found it: Numba, BLAS's threads and Ctrl-C."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest
from oracles import error
from scipy.sparse.linalg import aslinearoperator
from test_solve import solve
from threadpoolctl import threadpool_info, threadpool_limits

import l1lab
from l1lab._core import threads
from l1lab.generators import gaussian_matrix, planted
from l1lab.solve._stages import pivoting

LASSO = """
import l1lab
A = l1lab.generators.gaussian_matrix(200, 21_000, 0)
for lam in (0.1, 0.2):
    assert l1lab.lasso(A, A[:, :9].sum(1), lam).converged
"""
needs_numba = pytest.mark.skipif(find_spec("numba") is None, reason="Numba is not installed")


def run(code, **variables):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture
def two_threads():
    """BLAS on two threads, set so that no thread owns the count."""
    before = max(counts())
    with threadpool_limits(2):
        if set(counts()) != {2}:
            pytest.skip("BLAS cannot have two threads here")
    code = threading.Thread(target=threadpool_limits, args=[2])
    code.start()
    code.join()
    yield counts()
    code = threading.Thread(target=threadpool_limits, args=[before])
    code.start()
    code.join()


def small_lasso(form=np.asarray):
    A = gaussian_matrix(60, 200, 0)
    return l1lab.lasso(form(A), A[:, :5].sum(1), 0.1)


@needs_numba
def test_a_damaged_cache_is_emptied_and_does_no_harm(tmp_path):
    code = "from l1lab.solve._compile import compiled; from loop import twice; print(compiled(twice)(2))"
    (tmp_path / "loop.py").write_text("def twice(n):\n    return 2 * n\n")
    options = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for pattern in ("*.nbi", "*.nbc"):
        assert run(code, **options) == "4\n"
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(b"")
        assert run(code, **options) == "4\n"
        run(code, **options)
        assert path.stat().st_size > 0


@needs_numba
def test_a_lasso_is_solved_with_no_room_for_the_cache(tmp_path):
    limit = "import resource as r, signal as s; s.signal(s.SIGXFSZ, s.SIG_IGN); r.setrlimit(r.RLIMIT_FSIZE, (9, 9))"
    assert run(limit + LASSO, NUMBA_CACHE_DIR=str(tmp_path)) == ""


@pytest.mark.parametrize("error", ["ImportError", "OSError"])
def test_a_numba_that_cannot_be_imported_gives_one_warning(error, tmp_path):
    (tmp_path / "numba.py").write_text(f"raise {error}('needs an older NumPy')")
    said = run(LASSO, PYTHONPATH=os.pathsep.join([str(tmp_path), *sys.path]))
    assert said.count("needs an older NumPy") == 1


def test_a_missing_numba_gives_no_warning():
    assert run("import sys; sys.modules['numba'] = None" + LASSO) == ""


def test_a_thread_that_outlives_the_main_one_solves():
    code = """
import threading, l1lab
def work():
    threading.main_thread().join()
    A = l1lab.generators.gaussian_matrix(50_000, 100, 0)
    print(l1lab.lasso(A, A[:, :9].sum(1), 0.1).converged)
threading.Thread(target=work).start()
"""
    assert run(code) == "True\n"


def test_solves_in_a_pool_and_beside_it_leave_blas_as_it_was(two_threads):
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(small_lasso) for _ in range(20)]
        assert all(result.converged for result in [small_lasso(), *(job.result() for job in jobs)])
    assert counts() == two_threads


def test_another_thread_can_limit_blas_after_a_solve(two_threads):
    def limited():
        with threadpool_limits(1):
            return counts()

    small_lasso()
    with ThreadPoolExecutor(1) as pool:
        assert set(pool.submit(limited).result()) == {1}


def test_ctrl_c_at_any_line_that_handles_threads_leaves_blas_as_it_was(two_threads):
    def interrupt_at(place):
        lines = iter(range(place, -1, -1))

        def trace(frame, event, _):
            if frame.f_code.co_filename != threads.__file__:
                return None
            if event == "line" and next(lines) == 0:
                raise KeyboardInterrupt
            return trace

        sys.settrace(trace)
        try:
            l1lab.lasso(aslinearoperator(np.eye(2)), [1.0, 2.0], 5.0)
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(None)
        return False

    place = 0
    while interrupt_at(place):
        assert counts() == two_threads, place
        place += 1
    assert place > 50


@needs_numba
def test_a_long_series_returns_to_python_after_each_column_so_ctrl_c_acts(monkeypatch):
    sizes, pivot = [], pivoting.Lasso._pivot
    monkeypatch.setattr(pivoting.Lasso, "_pivot", lambda *given: sizes.append(given[1].shape) or pivot(*given))
    A = gaussian_matrix(50, 100, 0)
    assert l1lab.lasso(A, A @ gaussian_matrix(100, 200, 1), 0.1).converged
    assert sizes == [(100,)] * 200


@pytest.mark.parametrize("shape", [(400, 1800), (200, 100)])
def test_a_small_problem_does_not_load_numba(shape):
    code = (
        f"import sys, l1lab; A = l1lab.generators.gaussian_matrix(*{shape}, 0); l1lab.lasso(A, A[:, :30].sum(1), 0.01)"
    )
    assert subprocess.run([sys.executable, "-c", f"{code}; sys.exit('numba' in sys.modules)"]).returncode == 0


def test_the_users_code_keeps_its_blas_threads_and_gets_them_back():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    A, b, x, _ = planted(gaussian_matrix(600, 2000, 0), 20, 1, lam=0.1)
    with threadpool_limits(2):
        before, seen = threads(), []
        solve(A, b, lam=0.1, callback=lambda x: seen.append(threads()))
        with ThreadPoolExecutor(3) as pool:
            assert all(error(result.x, x) < 1e-8 for result in pool.map(lambda _: solve(A, b, lam=0.1), range(6)))
        with pytest.raises(ValueError, match="b has"):
            solve(A, b[1:])
        assert seen[0] == before == threads()


@needs_numba
def test_many_small_problems_come_to_load_numba_and_keep_their_answer():
    code = """
import sys, l1lab
A = l1lab.generators.gaussian_matrix(100, 400, 0)
answers = []
while "numba" not in sys.modules and len(answers) < 1000:
    answers.append(l1lab.lasso(A, A[:, :30].sum(1), 0.01).x)
print(3 < len(answers) < 1000, abs(answers[0] - l1lab.lasso(A, A[:, :30].sum(1), 0.01).x).max() < 1e-10)
"""
    assert run(code) == "True True\n"
