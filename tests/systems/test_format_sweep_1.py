"""Sweep folders that the first release left after three of four members. They are never regenerated."""

import shutil
from pathlib import Path

import pytest
from sweeping import Growth, growth

from shoal.blocks import Eq, der
from shoal.systems import SweepError, SweepResult, Uniform, run_sweep

FILES = Path(__file__).parent / "format1"
RATES = {"g.k": [-0.5, 0.25, 2.0, 0.5]}


def test_they_open():
    found = SweepResult.open(FILES / "model-sweep")
    assert (found.varied, found.planned, list(found["status"])) == (("g.k",), 4, ["completed", "completed", "failed"])
    assert found["g.x"][:2] == pytest.approx([1 / 1.5, 1 / 0.75], rel=1e-6)
    found = SweepResult.open(FILES / "scenario-sweep")
    assert (found.drawn, list(found["isolated"])) == (("control.eta",), [None, None, "3"])


def test_a_scenarios_sweep_resumes(tmp_path):
    folder = shutil.copytree(FILES / "scenario-sweep", tmp_path / "sweep")
    vary = {"attack.1.size": [0.0, 5.0], "control.eta": Uniform(2.5, 4)}
    seen = []
    how = {"draws": 2, "seed": 3, "measures": ["3.position"], "workers": 0, "backend": "vm", "out": folder}
    with pytest.warns(UserWarning, match=r"3 members that Shoal 0\.1\.0 ran"):
        result = run_sweep(folder / "scenario.toml", vary, progress=lambda done, _: seen.append(done), **how)
    assert seen == [3, 4] and list(result["isolated"]) == [None, None, "3", "3"]
    for kept, old in zip(result.rows, SweepResult.open(FILES / "scenario-sweep").rows, strict=False):
        assert old.items() <= kept.items()


def test_a_models_sweep_resumes_with_that_model_alone(tmp_path):
    class Decay(Growth):
        def equations(self):
            yield Eq(der(self.x), -self.k * self.x**2)
            yield Eq(der(self.y), self.gain)

    folder = shutil.copytree(FILES / "model-sweep", tmp_path / "sweep")
    with pytest.raises(SweepError, match="differs in its model"):
        run_sweep(growth("vm", Decay), RATES, stop=1.0, workers=0, out=folder)
    with pytest.warns(UserWarning, match=r"Shoal 0\.1\.0"):
        result = run_sweep(growth("vm"), RATES, stop=1.0, workers=0, out=folder)
    assert result.rows[:3] == SweepResult.open(FILES / "model-sweep").rows
    assert result.rows[3]["g.x"] == pytest.approx(2, rel=1e-6)
