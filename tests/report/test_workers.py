import os

import pytest
from made_runs import made_run

from shoal.report import figure, figure_bytes, workers


@pytest.mark.parametrize("dies", [False, True])
def test_figures_from_several_processes_are_the_same_files(monkeypatch, tmp_path, dies):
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
