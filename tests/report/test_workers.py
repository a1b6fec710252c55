import os

import psutil
import pytest
from made_runs import made_run

from shoal.base.pools import Workers
from shoal.base.pools.forks import CAN_FORK, Forks
from shoal.report import figure, figure_bytes, workers


@pytest.mark.parametrize(("dies", "forks"), [(False, False), (False, CAN_FORK), (True, CAN_FORK)])
def test_figures_from_several_processes_are_the_same_files(monkeypatch, tmp_path, dies, forks):
    monkeypatch.setattr(workers, "CAN_FORK", forks)
    run = made_run(size=2, samples=5)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    if dies:
        monkeypatch.setattr(workers, "_draw", lambda task: task and os._exit(1))
    with workers.Plotters() as plotters:
        # Once this has been answered, the worker is ready to take the first figure.
        plotters._pool.submit(None).result()
        files = dict(plotters.files(run, run.save(tmp_path), ("graph", "routes")))
    assert sorted(files) == ["graph.pdf", "graph.png", "routes.pdf", "routes.png"]
    assert files["graph.png"] == figure_bytes(figure(run, "graph"), "png")


@pytest.mark.skipif(not CAN_FORK, reason="needs fork")
def test_a_fork_that_fails_costs_its_own_task_and_none_is_left_behind():
    def square(task):
        if task == "dies":
            os._exit(1)
        return [task * task] * 50_000

    def in_a_worker(tasks):
        forks = Forks(square, tasks, 3)
        answers = [forks.answer(number) for number in range(len(tasks))]
        return [answer and answer[-1] for answer in answers], len(psutil.Process().children())

    with Workers(in_a_worker, 1) as pool:
        mixed, all_failing = pool.map([[1, "dies", 3, "raises", 5, 6], ["dies"] * 3 + [2]])
    assert mixed == ([1, None, 9, None, 25, 36], 0)
    assert all_failing == ([None] * 4, 0)
