"""A sweep varies any key of a scenario, and compiles once for all that are numbers."""

import importlib
import warnings

import pytest
from sweeping import growth

from shoal.systems import Scenario, SweepError, SweepResult, register, run_sweep
from shoal.systems.sweeps import fleets

BASE = {
    "duration": 1.0,
    "plant": {"model": "benchmark", "order": 1},
    "graph": {"topology": "ring"},
    "agents": {"count": 3, "start": "i/5"},
}
LINKED = {
    "link": {"period": 0.2, "delay": 0.1, "loss": 0.2, "quantum": 0.01, "edge": [{"between": [1, 2], "loss": 0.1}]},
    "optimizer": {"kind": "clipped", "cap": 0.1},
    "control.design": "robust",
    "plant.limits": 1.0,
    "attack": [
        {"agent": 1, "kind": "jam", "start": 0.1, "period": 0.5, "duty": 0.5},
        {"agent": 2, "kind": "bias", "target": "message", "size": 1.0},
    ],
}


@pytest.fixture
def compiled(monkeypatch):
    made, compile_fleet = [], fleets.compile_fleet
    monkeypatch.setattr(fleets, "compile_fleet", lambda *given: made.append(1) or compile_fleet(*given))
    return made


def sweep(scenario, changes, **how):
    return run_sweep(scenario, {}, members=changes, measures=["2.position"], workers=0, backend="vm", **how)


@pytest.mark.parametrize(
    ("setting", "numbers"),
    [
        (
            LINKED,
            {
                "link.period": 0.25,
                "link.delay": 0.19,
                "link.loss": 0.6,
                "link.quantum": 0.05,
                "link.seed": 5,
                "link.edge.1.loss": 0.9,
                "optimizer.cap": 0.02,
                "control.nonlinear_damping": 0.1,
                "plant.limits": 0.01,
                "attack.1.period": 0.3,
                "attack.1.duty": 0.9,
                "attack.2.size": -3.0,
            },
        ),
        ({"link.trigger": 0.01, "link.period": 0.05}, {"link.trigger": 0.03}),
        ({"optimizer.kind": "trimmed", "agents.count": 4, "graph.topology": "complete"}, {"optimizer.tau": 1.0}),
        ({"optimizer.kind": "allocation", "agents.demand": 1.0}, {"agents.demand": 2.0, "agent.1.demand": 0.5}),
        ({"agents.bounds": {"low": 0.0, "high": 1.0}}, {"agents.bounds.high": 0.7, "agents.bounds.low": 0.1}),
        ({"graph.directed": True}, {"graph.weight": 2.0}),
        ({"plant.disturbance": 0.5}, {"plant.disturbance": 3.0}),
    ],
)
def test_numbers_share_one_model_and_take_effect(compiled, setting, numbers):
    scenario = Scenario.from_dict(BASE).override(setting)
    result = sweep(scenario, [{}, *({key: value} for key, value in numbers.items()), numbers])
    assert [row["message"] for row in result.failures] == []
    assert len(compiled) == 1
    alone = scenario.override(numbers).run(backend="vm").signal(2, "position")[-1, 0]
    assert result.rows[-1]["2.position[0]"] == pytest.approx(alone, abs=1e-9)
    assert result.rows[0]["2.position[0]"] != result.rows[-1]["2.position[0]"]


def test_choices_compile_once_each(compiled):
    scenario = Scenario.from_dict(BASE).override({"attack": {"agent": 2, "kind": "bias", "size": 0.01}})
    choices = [{"graph.directed": True}, {"attack.1.target": "actuator"}, {"optimizer.kind": "trimmed"}]
    result = sweep(scenario, [{}, *choices, *choices])
    assert list(result["status"]) == 7 * ["completed"] and len(compiled) == 4
    assert len(set(result["2.position[0]"])) == 4


def test_listed_members_have_keys_and_labels_of_their_own(tmp_path):
    members = [{"label": "calm"}, {"label": "short", "duration": 0.5}, {"label": "wrong", "control.eta": -1}]
    result = sweep(Scenario.from_dict(BASE), members, out=tmp_path)
    assert result.varied == ("label", "duration", "control.eta") and result == SweepResult.open(tmp_path)
    assert [(row["label"], row["status"], row["end_time"]) for row in result.rows] == [
        ("calm", "completed", 1),
        ("short", "completed", 0.5),
        ("wrong", "invalid", None),
    ]
    with pytest.raises(SweepError, match="either a list of members, or keys to vary"):
        run_sweep(Scenario.from_dict(BASE), {"seed": [1]}, members=members)


OWN_ATTACK = """
from dataclasses import dataclass
from shoal.systems import Attack
from shoal.systems.settings import Number, setting

@dataclass(frozen=True, kw_only=True)
class Push(Attack):
    kind = "push"
    size: float = setting(Number(), {default}, help="How hard.")

    @property
    def strength(self):
        return {factor} * self.size

    def value(self, now):
        return self.strength
"""


def test_an_edited_class_of_the_users_makes_a_different_sweep(tmp_path, monkeypatch):
    monkeypatch.setattr("shoal.base.registry._FROM_PYTHON", {})

    def resume(default=0.01, factor=1):
        names = {"__name__": __name__}
        exec(OWN_ATTACK.format(default=default, factor=factor), names)
        register(names["Push"])
        return sweep(Scenario.from_dict(BASE), [{"attack": {"agent": 1, "kind": "Push"}}], out=tmp_path)

    first = resume()
    assert first.rows[0]["status"] == "completed" and resume() == first
    for edit in ({"factor": 2}, {"default": 0.02}):
        with pytest.raises(SweepError, match="differs in its code of the kind of attack 'push'"):
            resume(**edit)


def test_an_edited_module_that_the_measures_call_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sweep_scales.py").write_text("def scaled(x): return 2 * x\n")
    scales = importlib.import_module("sweep_scales")

    def resume():
        how = {"measures": lambda result: {"x": scales.scaled(result.final["g.x"])}, "out": tmp_path / "out"}
        return run_sweep(growth("vm"), {"g.k": [0.5]}, stop=1.0, workers=0, **how)

    with warnings.catch_warnings(action="error"):
        assert resume() == resume()
    (tmp_path / "sweep_scales.py").write_text("def scaled(x): return 3 * x\n")
    with pytest.warns(UserWarning, match="module sweep_scales has been edited"):
        resume()
