"""Trials on a real Dask scheduler and workers, which each test starts on the loopback interface."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import toy
from toy import RESULTS, edit, lines, wait_for

from l1lab import __version__
from l1lab.cli import main
from l1lab.compendium import _cluster
from l1lab.compendium._provenance import CODE
from l1lab.compendium._trials import run_trials

distributed = pytest.importorskip("distributed")


class Cluster:
    """Each machine finds the modules in its folder `lib` before the installed ones."""

    def __init__(self, folder):
        self.folder, self.members = folder, []

    def scheduler(self, lib=toy.ROOT / "lib"):
        file = self.folder / "scheduler.json"
        process = self._launch("dask_scheduler", lib, "--port", "0", "--scheduler-file", file)
        self.address = json.loads(wait_for(lambda: lines(file)[-1:] == ["}"] and file.read_text()))["address"]
        return process

    def worker(self, lib=toy.ROOT / "lib"):
        with distributed.Client(self.address, timeout=60, set_as_default=False) as client:
            before = set(client.nthreads())
            process = self._launch("dask_worker", lib, self.address, "--nthreads", "1", "--no-nanny")
            (process.address,) = wait_for(lambda: set(client.nthreads()) - before)
        return process

    def _launch(self, program, lib, *words):
        private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.{program}", *private, *words]
        path = os.pathsep.join([str(lib), str(toy.ROOT / "lib")])
        env = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.folder), "PYTHONPATH": path}
        self.members.append(subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL))
        return self.members[-1]

    def without(self, module):
        lib = self.folder / f"without-{module}"
        lib.mkdir()
        (lib / "sitecustomize.py").write_text(f"import sys\nsys.modules[{module!r}] = None\n")
        return lib

    def edited(self, name, old, new):
        lib = shutil.copytree(toy.ROOT / "lib", self.folder / f"copy{len(self.members)}")
        edit(lib / "l1lab" / name, old, new)
        return lib


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    for member in cluster.members:
        member.kill()
        member.wait()


@pytest.fixture
def refusal(tmp_path, capsys):
    """What `l1lab reproduce` says of a cluster that it does not accept."""

    def ask(address):
        assert main(["reproduce", "bregman", "--scheduler", address, "--out", str(tmp_path)]) == 2
        return capsys.readouterr().err

    return ask


def test_a_cluster_gives_the_same_results_and_survives_losing_a_worker(cluster, tmp_path):
    folder, log = toy.checkout(tmp_path / "toy"), tmp_path / "log"
    assert toy.run(folder, "reproduce", "--jobs", "1")[0] == 0
    cluster.scheduler(folder / "lib")
    workers = [cluster.worker(folder / "lib") for _ in range(2)]
    words = ["--scheduler", cluster.address, "--out", "far", "-p", "pause", "0.5", "-p", "log", str(log)]
    process = toy.start(folder, "reproduce", *words)
    wait_for(lambda: (len(set(lines(log))) == 2 and len(lines(log)) >= 4) or process.poll() is not None)
    workers[0].kill()
    output = process.communicate(timeout=120)[0]
    assert process.returncode == 0, output
    assert set(lines(log)) == {str(worker.pid) for worker in workers}
    assert (folder / "far" / RESULTS / "trials.csv").read_text() == (folder / RESULTS / "trials.csv").read_text()
    assert '"stderr"' not in (folder / "far/executed/01_toy.ipynb").read_text()


def test_one_worker_thread_runs_the_trials_and_its_errors_come_back(cluster, monkeypatch):
    cluster.scheduler()
    worker = cluster.worker(cluster.without("pylops"))
    monkeypatch.setenv("L1LAB_SCHEDULER", cluster.address)
    tasks = [({}, 0), ({}, 1)]
    assert [row["pid"] for row in run_trials(lambda rng: {"pid": os.getpid()}, tasks, 0, None)] == [worker.pid] * 2
    with pytest.raises(ZeroDivisionError):
        run_trials(lambda rng: 1 / 0, tasks, 0, None)
    with pytest.raises(ValueError, match=f"worker at {worker.address} lacks pylops"):
        run_trials(lambda rng: __import__("pylops"), tasks, 0, None)


def test_a_worker_that_loaded_a_module_before_its_edit_is_refused(cluster, monkeypatch, tmp_path):
    (tmp_path / "own").mkdir()
    (module := tmp_path / "own/mine.py").write_text("value = 1")
    cluster.scheduler()
    cluster.worker(module.parent)
    monkeypatch.setenv("L1LAB_SCHEDULER", cluster.address)
    arguments = lambda rng: {"value": __import__("mine").value}, [({}, 0)], 0, None
    assert run_trials(*arguments)[0]["value"] == 1
    module.write_text("value = 22")
    with pytest.raises(ValueError, match=r"has run since before .*mine\.py was edited"):
        run_trials(*arguments)


def test_every_machine_that_differs_is_named_before_anything_runs(cluster, refusal, tmp_path):
    cluster.scheduler(cluster.without("l1lab"))
    assert f"the Dask scheduler at {cluster.address} lacks l1lab\n" in refusal(cluster.address)

    metadata = tmp_path / "older/scipy-1.2.3.dist-info/METADATA"
    metadata.parent.mkdir(parents=True)
    metadata.write_text("Metadata-Version: 2.1\nName: scipy\nVersion: 1.2.3\n")
    faults = {
        "lacks l1lab": cluster.worker(tmp_path / "without-l1lab"),
        "lacks joblib": cluster.worker(cluster.without("joblib")),
        f"has l1lab 0.0.1, not {__version__}": cluster.worker(cluster.edited("__init__.py", __version__, "0.0.1")),
        "has a different copy of l1lab": cluster.worker(cluster.edited("prox.py", "import numpy", "import  numpy")),
        f"has scipy 1.2.3, not {CODE['versions']['scipy']}": cluster.worker(tmp_path / "older"),
    }
    as_on_windows = cluster.worker(crlf_wheel(tmp_path / "wheel"))
    message = refusal(cluster.address)
    for fault, worker in faults.items():
        assert f"the Dask worker at {worker.address} {fault}" in message
    assert as_on_windows.address not in message
    assert not (tmp_path / "data").exists()


def crlf_wheel(lib):
    """The same library with other line ends, and with the notebooks' own code inside it as in a wheel."""
    shutil.copytree(toy.ROOT / "lib", lib)
    for path in lib.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    (lib / "l1lab/bundled/notebooks").mkdir(parents=True)
    shutil.copy(toy.ROOT / "notebooks/conftest.py", lib / "l1lab/bundled/notebooks")
    return lib


@pytest.mark.parametrize("fault", ["lacks l1lab", "has a different copy"])
def test_a_worker_that_joins_after_the_check_is_named_too(cluster, fault):
    cluster.scheduler()
    lib = cluster.without("l1lab") if "lacks" in fault else cluster.edited("prox.py", "import numpy", "import  numpy")
    worker = cluster.worker(lib)
    with pytest.raises(ValueError, match=f"worker at {worker.address} {fault}"):
        next(_cluster.run(cluster.address, abs, [(-1,)]))


@pytest.mark.parametrize(
    ("victim", "how", "expected"),
    [
        ("worker", "SIGKILL", "has no workers"),
        ("scheduler", "SIGKILL", "lost contact"),
        ("scheduler", "SIGSTOP", "lost contact"),
    ],
)
def test_a_cluster_that_fails_during_the_trials_ends_the_wait(cluster, monkeypatch, victim, how, expected):
    machines = {"scheduler": cluster.scheduler(), "worker": cluster.worker()}
    started = cluster.folder / "started"

    def strike(pid):
        Path(started).touch()
        os.kill(pid, getattr(signal, how))
        time.sleep(60)

    monkeypatch.setattr(_cluster, "PATIENCE", 5)
    with pytest.raises(ValueError, match=expected):
        next(_cluster.run(cluster.address, strike, [(machines[victim].pid,)]))
    assert started.exists()


def test_an_unreachable_scheduler_is_a_clear_error(refusal, monkeypatch):
    monkeypatch.setattr(_cluster, "TIMEOUT", 0.5)
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in refusal(address)
