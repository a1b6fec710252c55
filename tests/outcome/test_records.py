"""The outcome as a record: what it reads, and how it matches alarms to attacks."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
from fleets import scalar_fleet
from support import ROOT

from shoal.blocks import ModelError
from shoal.systems import Outcome, Run, simulate_fleet
from shoal.systems.runs.sampling import FEWEST_ROWS, MOST_NUMBERS, sampling
from shoal.systems.runs.settling import judge

SAVED = ROOT / "tests" / "systems" / "format1" / "saved"
FATES = ("caught", "false", "walled", "missed", "unseen", "overwhelmed", "not_reached")


def test_a_summary_of_the_first_release_is_read_whole():
    saved = json.loads((SAVED / "summary.json").read_text())
    again = Outcome.from_summary(saved).as_summary()
    for part in again["parts"]:
        del part["window"]
    assert {key: again[key] for key in saved.keys() - {"format", "files"}} == {
        key: value for key, value in saved.items() if key not in ("format", "files")
    }
    assert list(Run.open(SAVED).outcome.matching.caught) == ["3"]


def fate(status="completed", end_time=50, alarm=None, test="r", **attack):
    summary = {
        "status": status,
        "duration": 50,
        "end_time": end_time,
        "attacks": [{"agent": "1", "start": 10, **attack}],
        "alarms": [] if alarm is None else [{"agent": "1", "time": alarm, "test": test}],
        "funnel_use": {"1": 1.0, "2": 0.5},
    }
    found = Outcome.from_summary(summary).matching
    return [name for name in FATES if getattr(found, name)]


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({"alarm": 11}, ["caught"]),
        ({"alarm": 10 - 1e-12}, ["caught"]),
        ({"alarm": 9}, ["false"]),
        ({"alarm": 9, "test": "funnel"}, ["walled"]),
        ({"alarm": 11, "test": "funnel", "target": "actuator"}, ["caught"]),
        ({"alarm": 11, "target": "link"}, ["false"]),
        ({}, ["missed"]),
        ({"target": "message"}, ["unseen"]),
        ({"status": "failed", "end_time": 11, "target": "message"}, ["unseen"]),
        ({"target": "link"}, []),
        ({"start": 50}, ["not_reached"]),
        ({"status": "failed", "end_time": 10}, ["not_reached"]),
        ({"status": "interrupted", "end_time": 11}, ["not_reached"]),
        ({"status": "interrupted", "end_time": 30, "end": 20}, ["missed"]),
        ({"status": "funnel", "end_time": 11}, ["missed"]),
        ({"status": "funnel", "end_time": 10, "target": "sensor"}, ["overwhelmed"]),
        ({"status": "funnel", "end_time": 11, "target": "actuator"}, ["overwhelmed"]),
        ({"status": "funnel", "end_time": 11, "agent": "2"}, ["not_reached"]),
    ],
)
def test_what_comes_of_an_attack(case, expected):
    assert fate(**case) == expected


@pytest.mark.parametrize(
    ("summary", "words"),
    [
        ([1], "A summary must be"),
        ({}, "'status' is missing"),
        ({"status": "completed", "alarms": 3}, "'alarms' is 3"),
        ({"status": "completed", "alarms": [{"agent": "1", "time": "soon"}]}, "'time' is 'soon'"),
    ],
)
def test_a_damaged_summary_is_named(summary, words):
    with pytest.raises(ModelError, match=words):
        Outcome.from_summary(summary)


@pytest.mark.parametrize("states", [10, 10**6])
@pytest.mark.parametrize(
    ("error", "state"),
    [
        (lambda t: np.exp(-t / 10), "reached"),
        (lambda t: np.exp(-t / 40), "closing"),
        (lambda t: 1 - t / 100, "closing"),
        (lambda t: 0.2 + 0.8 * np.exp(-t), "resting"),
        (lambda t: 0.5 + 100 * np.exp(-t), "resting"),
        (lambda t: 0.5 * np.sin(t) + 100 * np.exp(-t), "swinging"),
        (lambda t: 100 * np.exp(-t / 17), "reached"),
        (lambda t: np.exp(t / 50), "leaving"),
        (lambda t: 1 + np.exp(-((t - 95) ** 2) / 9), "moving"),
        (lambda t: np.exp(-t) + 0.1 * np.sin(2 * np.pi * t / 5), "swinging"),
        (lambda t: np.exp(-t) + 0.1 * np.sin(2 * np.pi * t * 3.2), "swinging"),
        (lambda t: np.exp(-t) + 0.1 * np.sin(2 * np.pi * t / 50), "swinging"),
    ],
)
def test_the_state_of_a_window_with_many_samples_and_few(states, error, state):
    t = np.append(sampling(np.zeros(1), 100.0, states, ()).probes, 100.0)
    window = judge(t, error(t)[:, None, None])
    assert window.state == state and window.error == pytest.approx(
        np.abs(error(np.linspace(90, 100, 9999))).max(), 0.02
    )


@pytest.mark.parametrize("states", [1, 10**4, 10**7])
def test_the_samples_keep_to_their_budget(states):
    probes = sampling(np.zeros(1), 80.0, states, range(10, 90)).probes
    assert len(probes) <= max(FEWEST_ROWS, MOST_NUMBERS / states) and (probes >= 72).sum() >= 32


def test_a_large_fleet_reads_its_signals_when_asked_and_they_behave_as_a_dict():
    starts = np.linspace(-1, 1, 50)
    run = simulate_fleet(scalar_fleet(starts=starts, graph=nx.empty_graph(50)), 1, output_step=0.5, backend="vm")
    assert not isinstance(run.signals, dict) and run.positions[0, :, 0] == pytest.approx(starts)
    run.signals["3.funnel"] = np.ones(3)
    # δ(0) = k_0 + k_b.
    (gains,) = run.outcome.gains
    assert run.signal(4, "funnel")[0] == pytest.approx(gains["funnel_excess"] + gains["funnel_floor"])
    copied = pickle.loads(pickle.dumps(run)).signals
    assert list(copied) == list(run.signals) and copied["3.funnel"].tolist() == [1, 1, 1] and "3.x2" not in copied
