import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from shoal.base.pools import Lost, WorkerError, Workers, cores
from shoal.base.pools.processes import apart_from_the_terminal


@pytest.mark.parametrize("count", [0, 2])
def test_a_closure_is_loaded_once_and_serves_round_after_round(count):
    calls = []

    def work(task):
        calls.append(task)
        return task**2, os.getpid(), len(calls)

    with Workers(work, count) as pool:
        answers = pool.map(range(7)) + pool.map(range(7, 10))
    assert [square for square, *_ in answers] == [k**2 for k in range(10)]
    last_count = {process: max(n for _, p, n in answers if p == process) for _, process, _ in answers}
    assert sum(last_count.values()) == 10 and (os.getpid() in last_count) == (count == 0)


def test_an_exception_comes_back_and_a_death_or_a_hang_costs_one_task():
    class Awkward(Exception):
        def __init__(self, a, b):
            super().__init__(f"{a} and {b}")

    def work(task):
        if task == "awkward":
            raise Awkward(1, 2)
        return {"die": lambda: os._exit(3), "hang": lambda: time.sleep(100), "fine": lambda: 1}[task]()

    with Workers(work, 1, timeout=2) as pool:
        assert pool.map(["die", "hang", "fine"]) == [
            Lost("crashed", "Its process died twice (exit status 3)."),
            Lost("timeout", "It was stopped after 2 s."),
            1,
        ]
        with pytest.raises(KeyError, match="other"):
            pool.map(["other"])
        with pytest.raises(RuntimeError, match="Awkward: 1 and 2"):
            pool.map(["awkward"])


def test_a_worker_has_no_read_waiting_on_its_standard_input():
    """On Windows that read would block whatever touches standard input, as the import of NumPy does."""

    def look(_):
        return os.path.samestat(os.fstat(0), os.stat(os.devnull)), sys.stdin.read(), os.environ["OMP_NUM_THREADS"]

    with Workers(look, 1, timeout=60) as pool:
        assert pool.map([None]) == [(True, "", os.environ.get("OMP_NUM_THREADS", "1"))]


def test_what_python_prints_as_it_starts_and_large_messages_do_no_harm(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the cluster', end='', flush=True)")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]))
    every_byte = bytes(range(256)) * 20_000
    with Workers(lambda data: print("more") or data[::-1], 1, timeout=60) as pool:
        assert pool.map([every_byte]) == [every_byte[::-1]]


def test_a_script_without_a_main_guard_is_not_run_again_as_spawning_would(tmp_path):
    (tmp_path / "script.py").write_text(
        "from shoal.base.pools import Workers\ndef double(x): return 2 * x\n"
        "with Workers(double, 2) as pool: print(pool.map([1, 2, 3]))\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=100)
    assert (done.stdout, done.stderr) == ("[2, 4, 6]\n", "")


def test_ctrl_c_does_not_reach_a_worker_on_any_platform():
    assert apart_from_the_terminal("win32") == {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512)}
    if os.name == "posix":
        with Workers(lambda _: os.getpgrp() == os.getpid(), 1) as pool:
            assert pool.map([None]) == [True]


def test_ctrl_c_ends_workers_in_the_middle_of_their_tasks():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), Workers(time.sleep, 1) as pool:
            pool.map([0])
            threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
            pool.map([10_000, 10_000])
    finally:
        signal.signal(signal.SIGINT, before)


def test_cores_are_counted_where_there_is_no_affinity_as_on_macos(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert cores() == os.cpu_count()


def test_work_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(WorkerError, match=r"cannot be sent.*workers=0"):
        Workers(lambda _: lock, 1)
