import argparse
import math
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bayeswarp as bw
from alignment.examples import paper_simulation
from bayeswarp import parallel
from bayeswarp.cli.parallel_options import add_parallel_options, executor_from

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@contextmanager
def started(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.fixture(scope="module")
def datasets():
    simulations = (paper_simulation(n_trials=6, total=60, rng=seed) for seed in (0, 1))
    first, second = (bw.Trials.from_arrays(each.trains) for each in simulations)
    return [first, second, first]


def fitted(datasets, executor):
    fits = bw.fit_many(datasets, method="laplace", draws=20, executor=executor, rng=3)
    return [fit.intensity() for fit in fits]


@pytest.fixture(scope="module")
def reference(datasets):
    with bw.open_executor(workers=1) as executor:
        return fitted(datasets, executor)


def test_each_fit_has_a_seed_of_its_own_that_repeats_it(datasets, reference):
    seed = parallel.spawn_seeds(3, 10)[1]
    alone = bw.fit(datasets[1], method="laplace", draws=20, rng=seed)
    xr.testing.assert_identical(alone.intensity(), reference[1])
    assert not np.allclose(reference[0], reference[2])


@pytest.mark.slow
def test_processes_give_the_same_fits(datasets, reference):
    with bw.open_executor(workers=2) as executor:
        for one, other in zip(fitted(datasets, executor), reference, strict=True):
            xr.testing.assert_identical(one, other)
        assert executor.submit(os.getpid).result() != os.getpid()


@posix
def test_dask_gives_the_same_fits_though_a_worker_is_killed(datasets, reference, tmp_path):
    distributed = pytest.importorskip("distributed")

    def held_up(number):
        (tmp_path / f"busy-{os.getpid()}").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.05)
        return number**2, os.getpid()

    def kill_one_once_both_are_busy():
        try:
            wait_until(lambda: len(list(tmp_path.glob("busy-*"))) == 2)
            workers[0].kill()
            workers[0].wait()
        finally:
            (tmp_path / "go").touch()

    with ExitStack() as stack:
        quiet = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
        quiet["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **quiet))
        command = ["-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads=1"]
        command += ["--host=127.0.0.1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0", f"--local-directory={tmp_path}"]
        workers = [stack.enter_context(started(*command)) for _ in range(2)]
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        executor = stack.enter_context(bw.open_executor(scheduler=cluster.scheduler_address))

        killing = stack.enter_context(ThreadPoolExecutor(1)).submit(kill_one_once_both_are_busy)
        results = parallel.map_tasks(held_up, range(6), executor)
        killing.result()
        assert results == [(number**2, workers[1].pid) for number in range(6)]
        for one, other in zip(fitted(datasets, executor), reference, strict=True):
            xr.testing.assert_identical(one, other)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(bw.InputError, match=address), bw.open_executor(scheduler=address):
            pass


@pytest.fixture
def cluster():
    """A scheduler with no workers."""
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=quiet
    ) as cluster:
        yield cluster


def test_a_scheduler_without_workers_is_not_waited_on_for_ever(cluster, monkeypatch):
    monkeypatch.setattr(parallel, "WORKER_SECONDS", 0)
    with (
        pytest.warns(UserWarning, match="has no workers"),
        pytest.raises(bw.InputError, match="dask worker"),
        bw.open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        parallel.map_tasks(abs, [1], executor)


def test_a_scheduler_that_stops_is_named(cluster, monkeypatch):
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 1)
    with (
        pytest.raises(bw.InputError, match=r"scheduler.* stopped"),
        bw.open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        threading.Timer(0.3, cluster.close).start()
        parallel.map_tasks(abs, [1], executor)


@pytest.mark.filterwarnings("ignore:The Dask scheduler")
def test_a_task_that_kills_its_worker_gives_a_message(cluster):
    cluster.scale(1)
    with (
        pytest.raises(bw.InputError, match="1 of 1 tasks were lost"),
        bw.open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        parallel.map_tasks(os._exit, [1], executor)


def test_the_other_tasks_finish_after_one_is_lost():
    class Losing(ThreadPoolExecutor):
        def submit(self, function, *args):
            if args[-1] is not None:
                return super().submit(function, *args)
            (future := Future()).cancel()
            return future

    done = {}
    with Losing(1) as executor, pytest.raises(bw.InputError, match="1 of 3 tasks were lost"):
        done.update(parallel.as_finished(abs, [None, -1, -2], executor))
    assert done == {1: 1, 2: 2}


def test_windows_gets_no_more_processes_than_it_can_wait_on(monkeypatch):
    monkeypatch.setattr(parallel, "default_workers", lambda: 128)
    monkeypatch.setattr(parallel, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(parallel, "ProcessPoolExecutor", lambda workers, *_: nullcontext(workers))
    with bw.open_executor() as workers:
        assert workers == 61


def test_workers_are_bounded_by_the_memory_at_hand(monkeypatch):
    monkeypatch.setattr(parallel, "available_cores", lambda: 128)
    monkeypatch.setattr(parallel, "CONTAINER_LIMITS", ())
    for gigabytes, workers in [(6.5, 6), (0.2, 1), (999, 128)]:
        memory = SimpleNamespace(available=int(gigabytes * 2**30))
        monkeypatch.setattr(parallel.psutil, "virtual_memory", lambda memory=memory: memory)
        assert parallel.default_workers() == workers


def test_fits_on_threads_leave_the_callers_filters_alone(monkeypatch):
    from bayeswarp.analysis import many
    from bayeswarp.errors import warn_of

    both_inside, first_left = threading.Barrier(2), threading.Event()

    def fit(first, *_, **__):
        both_inside.wait()
        first or first_left.wait()
        warn_of("held back")

    def task(first):
        many.fit_in_worker(first, None, 0)
        first_left.set()

    monkeypatch.setattr(many, "fit", fit)
    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(2) as executor:
        before = list(warnings.filters)
        parallel.map_tasks(task, [True, False], executor)
        assert warnings.filters == before
        with pytest.raises(bw.FitWarning):
            warn_of("not held back")


def test_progress_in_a_log_is_a_first_and_a_last_line(capsys):
    with bw.open_executor(workers=1) as executor:
        parallel.map_tasks(time.sleep, [0.05] * 6, executor, progress=True)
    assert capsys.readouterr().err.count("Fitting") == 2


SLEEPERS = """
import os, pathlib, time
from bayeswarp.parallel import map_tasks, open_executor

def sleep(_):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(600)

if __name__ == "__main__":
    with open_executor(workers=2) as executor:
        map_tasks(sleep, range(5), executor)
"""


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_a_stopped_run(tmp_path, name):
    script = tmp_path / "script.py"
    script.write_text(f"import signal\nsignal.signal(2, signal.default_int_handler)\n{SLEEPERS}")
    with started(script, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        pids = [file.stem for file in tmp_path.glob("*.pid")]
        assert all(map(is_running, pids))
        process.send_signal(getattr(signal, name))
        assert process.wait(60) != 0
    wait_until(lambda: not any(map(is_running, pids)), 60)


def test_a_script_without_a_guard_is_told_the_cure(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SLEEPERS.replace('__name__ == "__main__"', "True"))
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 1
    assert b"A worker process died. In a script, put the work under" in done.stderr


def test_an_error_stops_the_tasks_after_it():
    seen = []
    with bw.open_executor(workers=1) as executor, pytest.raises(ValueError, match=r"domain|input"):
        parallel.map_tasks(lambda x: seen.append(x) or math.sqrt(x), [4, -1, 9], executor)
    assert seen == [4, -1]


def test_progress_shows_the_time_left(capsys):
    with bw.open_executor(workers=1) as executor:
        assert parallel.map_tasks(abs, [-1, -2], executor, progress=True) == [1, 2]
    assert re.search(r"2/2 \[\d\d:\d\d<00:00", capsys.readouterr().err)


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "anywhere"}])
def test_bad_executors_are_refused(options):
    with pytest.raises(bw.InputError, match="workers"), bw.open_executor(**options):
        pass


def test_bad_arguments_are_refused(datasets):
    with pytest.raises(bw.InputError, match="list of Trials"):
        bw.fit_many(datasets[0])
    with pytest.raises(bw.InputError, match="Executor"):
        bw.fit_many(datasets, executor=4)


def test_the_flags_choose_the_executor():
    parser = argparse.ArgumentParser()
    add_parallel_options(parser)
    with executor_from(parser.parse_args(["--workers", "1"])) as executor:
        assert executor.submit(os.getpid).result() == os.getpid()
