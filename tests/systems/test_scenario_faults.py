"""Scenarios as people save them, and what a faulty one is told."""

import copy
import random
import re
import time

import pytest

from shoal.blocks import ModelError
from shoal.systems.scenarios.file_keys import MAX_FILE
from shoal.systems.scenarios.scenario import Scenario, ScenarioError
from shoal.systems.scenarios.schema import ROOT
from shoal.systems.scenarios.tables import OwnNames, layouts_within

CLEAN = """\
format = 1
duration = 80.5
defence = false   # für später

[plant]
model = "strict-feedback"
theta = [0.5, -0.3]
phi = [[["sin(x1)", "x1"]], [["sin(x2)", "x1*x2"]]]

[control]
design = "paper"
funnel = { excess = 2.0, floor = 0.8 }

[graph]
edges = [["Ann", 2, 0.5]]

[[agent]]
name = "Ann"
start = 0.25

[[agent]]
start = -0.5

[[attack]]
agent = 2
kind = "bias"
size = 1.5
"""


def meaning(scenario):
    fleet = scenario.to_fleet()
    agents = [(n, a.start.tolist(), a.plant.theta.tolist(), a.plant.dynamics) for n, a in fleet.agents.items()]
    attacks = [(a.kind, a.agent, a.size) for a in fleet.attacks]
    return scenario.duration, fleet.defence, fleet.control, fleet.edges, agents, attacks


VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "Cyrillic code page": CLEAN.replace("für später", "на потом").encode("cp1251"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "capital keys": re.sub(r"\w+(?= =)|(?<=\[)[a-z]+(?=\])", lambda m: m[0].upper(), CLEAN),
    "capital words": re.sub("false|paper|bias|strict-feedback|sin", lambda m: m[0].title(), CLEAN),
    "a name in capitals": CLEAN.replace('[["Ann"', '[["ANN"'),
    "no for false": CLEAN.replace("false", "no"),
    "decimal commas": re.sub(r"(= -?\d+)\.", r"\1,", CLEAN),
    "semicolons in a list": CLEAN.replace("[0.5, -0.3]", "[0.5; -0.3]"),
    "semicolons and decimal commas": re.sub(r"(\d)\.", r"\1,", CLEAN.replace(", ", "; ")),
    "semicolons after lines": re.sub(r"(?m)(=.*\d)$", r"\1;", CLEAN),
    "bare points": CLEAN.replace("0.25", ".25").replace("2.0", "2."),
    "quoted numbers": re.sub(r"= (-?[\d.]+)", r'= "\1"', CLEAN),
    "title": "Two tanks, second try\n\n" + CLEAN,
    "word processor": re.sub(r'"([^"]*)"', r"“\1”", CLEAN).replace("= -", "= −").replace(" = ", "\u00a0= "),
    "one attack in single brackets": CLEAN.replace("[[attack]]", "[attack]"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_means_the_same(tmp_path, name):
    data = VARIANTS[name] if isinstance(VARIANTS[name], bytes) else VARIANTS[name].encode()
    assert data != CLEAN.encode()
    (tmp_path / "s.toml").write_bytes(data)
    assert meaning(Scenario.load(tmp_path / "s.toml")) == meaning(Scenario.from_toml(CLEAN))


def test_mending_leaves_text_alone():
    text = "a = True; [1; 2] 0,5 .5 “x”"
    assert Scenario.from_toml(f'description = "{text}"\n' + CLEAN.replace("false", "False")).get("description") == text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("80.5", "1,500", "line 2 .* decimals or thousands"),
        ("80.5", "80 s", "line 2 .* without a unit"),
        ("80.5", "-1", "duration: found -1, expected a number above 0"),
        ("80.5", "nan", "duration: found NaN, expected a number"),
        ("80.5", "true", "duration: found true, expected a number"),
        ("80.5", "1979-05-27", 'duration: found "1979-05-27", expected a number'),
        ("duration = 80.5", "", "duration: this key is missing"),
        ("duration =", "duration:", "not a colon"),
        ("format = 1", "defence false", "line 1 "),
        ("format = 1", "format = 2\nnew_key = 1", "format: found 2, expected 1. The file is from a newer Shoal"),
        ("defence", "defense", "unknown key 'defense'. Did you mean 'defence'"),
        ("defence = false", "defence = false\nDefence = true", "'defence' twice"),
        ("defence = false", "defence = false\ndefence = true", "line 4 .* given twice"),
        ("size = 1.5", "size = 1.5\noutput_step = 1", "attack.1: .* belongs at the top of the file"),
        ("design", "floor = 1\ndesign", "It is a key of control.funnel"),
        ("floor", "flor", "control.funnel: found the unknown key 'flor'. Did you mean 'floor'"),
        (
            '"paper"',
            '"papre"',
            "control.design: found \"papre\", expected one of .*filtered.* Did you mean 'paper'",
        ),
        ('"paper"', "paper", "line 11 .* need quotes"),
        ("[0.5, -0.3]", "[0.5 -0.3]", "commas between"),
        ("[plant]", "[constants]\nQ = [1,0; 0,1]\n[plant]", "line 6 .* Write decimals with a point"),
        ("[0.5, -0.3]", "[0.5]", r"plant.phi\[0\] .* expected a single number"),
        ('"x1"]', '"x2"]', "plant: phi_1 depends on x2, a later state"),
        ('"x1"]', '"x3"]', r"plant.phi\[0\] .*Unknown name 'x3'"),
        ("theta", "beta = 0\ntheta", "plant: beta is singular"),
        ("theta", "current = [1, 0, 0]\ntheta", "plant.current: the model 'strict-feedback' does not take"),
        ("2, 0.5]", "2, -0.5]", "graph.edges: .*negative"),
        ("2, 0.5]", "2, 0,5]", "Decimals are written with a point"),
        ("2, 0.5]", '2, 0.5], [2, "Ann", 1]', "undirected"),
        ('[["Ann"', '[["Anne"', r"graph.edges: at \[0\]: found 'Anne', .* Did you mean 'Ann'"),
        ("edges", 'topology = "ring"\nedges', "found edges and topology, expected one"),
        ("edges", "degree = 2\nedges", "graph.degree: a graph given by edges does not take"),
        ('edges = [["Ann", 2, 0.5]]', 'file = "gone.csv"', "graph.file: .*gone.csv: there is no such file"),
        ('edges = [["Ann", 2, 0.5]]', 'file = "data\\net.csv"', "write / between folders"),
        ("0.25", "[0,25]", "agent.Ann.start: found \\[0, 25\\], expected a single number.* write points"),
        ("start = -0.5", "", "agent.2.start: this key is missing"),
        ("start = -0.5", 'name = "Ann"', "the name Ann more than once"),
        (
            "start = -0.5",
            'start = 0\ncost = "sumsqr(s - strat)"',
            "agent.2.cost: Unknown name 'strat'. Did you mean 'start'",
        ),
        ("start = -0.5", 'start = 0\ncost = "[s, s]"', "agent.2.cost: .* expected one number"),
        ("agent = 2", "agent = 3", "attack.1.agent: found '3', expected the name of an agent"),
        ("size = 1.5", "", "attack.1.size: this key is missing"),
        ("size", "slope", "attack.1.slope: the .*attack 'bias' does not take this key"),
        ("size = 1.5", "size = 1\nstart = 5\nend = 2", "attack.1: .* greater than 5"),
        ("[[attack]]", "[[attacks]]", "Did you mean 'attack'"),
        ("[plant]", "[constants]\nt = 1\n[plant]", "constants.t: 't' has a meaning of its own"),
        ("[plant]", '[solver]\nrtol = "x"\nmethod = 4\n[plant]', "(?s)2 faults.*solver.rtol.*solver.method"),
    ],
)
def test_a_fault_is_explained(tmp_path, old, new, message):
    assert old in CLEAN
    (tmp_path / "s.toml").write_text(CLEAN.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(ScenarioError, match=message) as caught:
        Scenario.load(tmp_path / "s.toml")
    assert str(caught.value).startswith(str(tmp_path / "s.toml"))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("control.etta", "control.etta: .* Did you mean 'eta'"),
        ("eta", "It is a key of control"),
        ("agent.9.start", "there is no agent '9'"),
        ("attack.0.size", "the first is attack.1"),
        ("attack.3.size", "The scenario has 1"),
        ("agent.Ann.start[1]", r"expected a list with an entry \[1\]"),
        ("plant.theta.1", "in brackets"),
        ("duration.x", "'duration' has no key 'x'"),
        ("control..eta", "not a key"),
    ],
)
def test_a_faulty_key_is_explained(key, message):
    with pytest.raises(ScenarioError, match=message):
        Scenario.from_toml(CLEAN).override({key: 1})
    with pytest.raises(ScenarioError, match=key.replace("[", r"\[")):
        Scenario.from_toml(CLEAN).get(key)


def test_a_misspelt_constant_is_not_taken_for_a_new_one():
    with pytest.raises(ScenarioError, match=r"constants.hieght: .* Did you mean 'height'"):
        Scenario.load("own-plant", {"constants.hieght": 2})
    assert Scenario.load("own-plant", {"constants.span": 7, "duration": "2*span"}).duration == 14


@pytest.mark.parametrize(
    "changes",
    [
        {"agents.count": 10**9},
        {"output_step": 1e-9},
        {"output_step": 5e-324},
        {"agents.count": 10_000, "output_step": 0.01},
        {"agents.count": 5000, "graph.topology": "complete"},
        {"plant.phi": [0] * 50},
        {"plant.size": 10**6},
        {"plant": {"model": "benchmark", "order": 30}},
        {"attack.signal": "(" * 500 + "t" + ")" * 500},
    ],
    ids=str,
)
def test_limits_refuse_quickly(changes):
    started = time.process_time()
    with pytest.raises(ScenarioError, match=r"limit|nested"):
        Scenario.load("own-plant", changes)
    assert time.process_time() - started < 2


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000, "a = " + "9" * 5000, "a." * 3000 + "a = 1", "#" * (MAX_FILE + 1)], ids=len
)
def test_monstrous_files_are_refused(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ScenarioError, match=r"nested|digits|limit"):
        Scenario.load(tmp_path / "s.toml")


ODD = [
    0,
    -1,
    2,
    1.5,
    1e308,
    10**400,
    float("inf"),
    True,
    "",
    "x",
    "1",
    "i",
    "\n",
    "[1, 2]",
    "graph",
    [],
    [[]],
    [0],
    [1, 2],
]
ODD += [[[1], [2, 3]], [[[[1]]]], ["a", {}], [1, [2]], {}, {"a": 1}, {"low": 0, "high": 1}, {"low": [], "high": []}]


def every_key():
    for place, layout in layouts_within(ROOT):
        prefix = re.sub(r"^agent\b", "agent.2", f"{place}.").lstrip(".")
        for key, declared in layout.every_key().items():
            yield prefix + key
            if isinstance(declared.type, OwnNames):
                yield f"{prefix}{key}.k"


def test_no_value_under_any_key_gives_anything_but_a_message():
    rng = random.Random(1)
    keys = sorted(set(every_key()))
    bases = [Scenario.from_toml(CLEAN), Scenario.load("own-plant")]
    accepted = 0
    for _ in range(800):
        changes = {rng.choice(keys): copy.deepcopy(rng.choice(ODD)) for _ in range(rng.choice([1, 1, 2]))}
        try:
            changed = rng.choice(bases).override(changes)
        except ScenarioError:
            continue
        assert Scenario.from_toml(changed.to_toml()).to_dict() == changed.to_dict(), changes
        accepted += 1
    assert 20 < accepted < 400


def test_no_slip_of_the_keyboard_gives_anything_but_a_message():
    rng = random.Random(2)
    refused = 0
    for _ in range(400):
        at = rng.randrange(len(CLEAN))
        try:
            Scenario.from_toml(
                CLEAN[:at] + rng.choice(["", *"\"'[]{},;=.#\n\\ x0“\1"]) + CLEAN[at + rng.randrange(3) :]
            )
        except ModelError:
            refused += 1
    assert 250 < refused < 400
