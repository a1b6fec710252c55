import networkx as nx
import numpy as np
import pytest
from made_runs import ODD_NAMES, made_run

from shoal.blocks import ModelError
from shoal.systems.runs.display import View, run_html
from shoal.systems.runs.verdict import comparison_text, verdict


def test_a_caught_attack_tells_who_when_where_and_how_far():
    run = made_run()
    optimum = np.array([2 / 15, 1 / 6, 0.5, 0])
    for agent in "123":
        run.signals[f"{agent}.position"] += optimum - run.summary["final"][agent]
        run.summary["final"][agent] = optimum
    run.summary["parts"][0].update(optimum=optimum, meeting_point=[0.1331, 0.1668, 0.5, -1e-9], error=3e-4)
    run.summary["final"]["4"] = [0.003, 0.004, 0, 0]
    assert verdict(run).level == "good"
    assert str(verdict(run)).splitlines() == [
        "Agent 4 was attacked and caught; the rest reached their optimum.",
        "  Agent 4 was attacked from 30 s (bias) and caught 1.5 s later, at 31.5 s, by residual r.",
        "  Agent 4 left the network and ended 0.005 from its safe point (0, 0, 0, 0).",
        "  The other 3 agents met at (0.1331, 0.1668, 0.5, 0), "
        "within 0.0003 of their optimum (0.1333, 0.1667, 0.5, 0).",
    ]


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({"attacks": {}}, "good", "No attack and no alarm; the fleet reached its optimum."),
        ({"alarms": {}}, "bad", "Missed: agent 4 was attacked from 30 s (bias) and raised no alarm."),
        ({"attacks": {}, "alarms": {"2": 5.0}}, "bad", "False alarm: agent 2 was flagged at 5 s"),
        ({"alarms": {"4": 29.0}}, "bad", "False alarm: agent 4 was flagged at 29 s"),
        ({"attacks": {"1": 9.0, "2": 9.0}, "alarms": {"1": 10.0}}, "bad", "1 of 2 attacked agents were caught"),
        ({"attacks": {"1": 9.0, "3": 9.0, "4": 30.0}, "alarms": {"1": 10.0, "3": 10.0}}, "bad", "no neighbour by then"),
        ({"defence": False}, "warning", "The defence was off, so nobody acted on an alarm."),
        ({"attacks": {"1": 9.0, "3": 9.0}}, "warning", "Isolation split the fleet into 2 parts"),
        ({"attacks": dict.fromkeys("1234", 9.0)}, "warning", "No agent was left in the network."),
        ({"end": 20.0}, "good", "The run ended before an attack on agent 4 began."),
        ({"status": "funnel", "message": "It hit the wall."}, "bad", "  It hit the wall.\n"),
        ({"status": "failed", "end": 40.0}, "bad", "The run failed at 40 s"),
        ({"status": "interrupted", "end": 40.0}, "warning", "The run was interrupted at 40 s"),
        ({"end": 30.0}, "good", "The run ended before an attack on agent 4 began."),
        ({"duration": 99.0, "message": "A block stopped the run."}, "good", "A block stopped the run."),
        ({"offsets": {"4": [1, 0, 0, 0]}}, "good", "The other 3 agents took up their formation about"),
        ({"warnings": ["η is small."]}, "good", "Warning: η is small."),
    ],
)
def test_each_outcome_is_told(changes, level, words):
    said = verdict(made_run(**changes))
    assert words in str(said)
    assert said.level == level


@pytest.mark.parametrize("error", [0.2, float("inf"), float("nan"), None])
def test_a_fleet_far_from_its_optimum_is_not_said_to_have_met(error):
    run = made_run()
    run.summary["parts"][0]["error"] = error
    said = verdict(run)
    assert said.level == "warning" and "reached" not in said.headline and " met " not in str(said)


def test_the_verdict_of_a_shattered_large_fleet_is_short():
    attacks = {str(k): 5.0 + k / 100 for k in range(0, 1000, 4)}
    alarms = {**dict.fromkeys(list(attacks)[:200], 20.0), **{str(k): 1.0 for k in range(2, 100, 4)}}
    warnings = [f"Warning {k}." for k in range(1000)]
    text = str(verdict(made_run(nx.path_graph(1000), samples=3, attacks=attacks, alarms=alarms, warnings=warnings)))
    assert "200 of 250 attacked agents were caught; 25 false alarms; the fleet is split into 225 parts" in text
    assert "992 more warnings" in text and len(text) < 2500


def test_names_cannot_drive_a_terminal_or_become_markup():
    run = made_run(nx.cycle_graph(ODD_NAMES), attacks=dict.fromkeys(ODD_NAMES[::5], 3.0))
    for text in (str(verdict(run)), comparison_text({ODD_NAMES[-1]: run, "b": run})):
        assert "水\\x1b[31m\\n\\u202eé" in text and "\x1b" not in text
    assert "<img" not in run_html(run) and "<script" not in run_html(run) and "&lt;img" in run_html(run)


def test_a_comparison_has_a_column_a_run():
    lines = comparison_text({"on": made_run(), "off": made_run(defence=False)}).splitlines()
    assert lines[0].split() == ["on", "off"]
    assert ["Isolated", "agent", "4", "none"] in [line.split() for line in lines]
    with pytest.raises(ModelError, match="two or more runs by label"):
        comparison_text([made_run(), made_run()])


def test_a_notebook_shows_the_verdict_and_a_chart_a_coordinate():
    run = made_run(size=3)
    assert verdict(run).headline in run._repr_html_()
    assert run._repr_html_().count("<svg") == 3


def test_a_large_fleet_features_every_kind_of_trouble():
    attacks = {str(k): 5.0 for k in range(100, 130)}
    alarms = {**dict.fromkeys(list(attacks)[:-1], 6.0), "180": 2.0}
    run = made_run(nx.cycle_graph(200), samples=3, attacks=attacks, alarms=alarms, status="funnel")
    run.signals["55.tracking_error"][-1] = run.signals["55.funnel"][-1]
    view = View(run)
    assert {"55", "100", "129", "180"} <= set(view.featured)
    assert len(view.featured) <= 8 and len(view.featured) + len(view.others) == 200
