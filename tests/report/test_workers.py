import multiprocessing
import os
import sys

import pytest
from made_runs import made_run

from shoal.report import plot_files, workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux draws on several cores.")


@pytest.mark.parametrize("dies", [False, True])
def test_figures_from_several_processes_are_the_same_files(monkeypatch, dies):
    run, names = made_run(size=2, samples=5), ("graph", "routes")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4))
    monkeypatch.setattr(workers, "figure_names", lambda _: names)
    monkeypatch.setattr(workers, "FORMATS", ["png"])
    monkeypatch.setattr("shoal.report.figures.PANELS", {})
    if dies:
        monkeypatch.setattr(workers, "_draw", lambda *_: os._exit(1))
    assert dict(workers.plot_files_at_once(run)) == dict(plot_files(run, formats=["png"]))
    assert multiprocessing.active_children() == []
