"""The keys of a scenario that give its graph and say how to read its files."""

import pytest
from savings import saved

from shoal.blocks.textfiles import FileWarning
from shoal.cli import main
from shoal.systems import Scenario, ScenarioError

pytestmark = pytest.mark.filterwarnings("error")

TRIANGLE = (("1", "2", 1), ("1", "3", 1), ("2", "3", 1))
ONE_WAY = (("1", "2", 1), ("2", "3", 1), ("3", "1", 1))


def scenario(graph=None, attack=(), **agents):
    agents = {"start": "0.2*i", **(agents if graph else {"count": 3})}
    data = {"duration": 10, "plant": {"model": "benchmark"}, "graph": graph or {"topology": "ring"}, "agents": agents}
    return Scenario.from_dict({**data, "attack": [{"agent": 1, **attack}] if attack else []})


@pytest.mark.parametrize("key", ["matrix", "edges"])
@pytest.mark.parametrize("matrix", [[[0, 1, 1], [1, 0, 1], [1, 1, 0]], [[2, -1, -1], [-1, 2, -1], [-1, -1, 2]]])
def test_a_matrix_in_the_scenario(key, matrix):
    for agents in ({}, {"count": 3}):
        made = scenario({key: matrix}, **agents)
        assert made.to_fleet().edges == TRIANGLE == Scenario.from_toml(made.to_toml()).to_fleet().edges
        assert made.sources[0].endswith("3 nodes, 3 edges, undirected.")
    assert scenario({key: matrix}, names=["c", "a", "b"]).to_fleet().edges[0] == ("c", "a", 1)


def test_a_large_matrix_under_edges_and_a_small_list():
    ring = [[0, 0.5, 0, 1], [0.5, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]
    assert scenario({"edges": ring}).get("graph.edges") == [[1, 2, 0.5], [1, 4], [2, 3], [3, 4]]
    assert scenario({"edges": [[1, 2, 3], [2, 3, 1], [3, 1, 2]]}).to_fleet().edges[0] == ("1", "2", 3)
    with pytest.raises(ScenarioError, match=r"graph\.matrix: .*as many rows"):
        scenario({"matrix": [[0, 1], [1]]})


@pytest.mark.parametrize(
    "graph",
    [
        {"edges": [[1, 2], [2, 3], [3, 1]], "directed": True},
        {"edges": [[2, 1], [3, 2], [1, 3]], "directed": True, "reverse": True},
        {"topology": "ring", "directed": True},
        {"matrix": [[0, 0, 1], [1, 0, 0], [0, 1, 0]], "reverse": True},
    ],
)
def test_a_directed_graph_stays_directed_when_it_is_saved(graph):
    made = Scenario.from_toml(scenario(graph, count=3).to_toml()).to_fleet()
    assert made.graph.is_directed() and made.edges == ONE_WAY


def test_a_file_that_says_it_is_directed(tmp_path):
    path = str(saved(tmp_path, "# Directed graph\n1 2\n2 3\n3 1\n"))
    assert scenario({"file": path}).to_fleet().edges == ONE_WAY
    assert scenario({"file": path, "directed": False}).to_fleet().edges == TRIANGLE
    with pytest.raises(ScenarioError, match=r"not strongly connected.*graph\.directed = false"):
        scenario({"file": str(saved(tmp_path, "1 -> 2\n2 -> 3\n"))})


def test_a_list_with_some_edges_both_ways_names_the_key():
    edges = [[1, 2], [2, 1], [2, 3], [3, 1]]
    with pytest.warns(FileWarning, match=r"'2' to '3' one way only.*graph\.directed"):
        assert scenario({"edges": edges}).to_fleet().edges == TRIANGLE
    assert scenario({"edges": edges, "directed": False}).to_fleet().edges == TRIANGLE
    assert len(scenario({"edges": edges, "directed": True}).to_fleet().edges) == 4
    assert scenario({"edges": [*edges, [3, 2], [1, 3]]}).to_fleet().edges == TRIANGLE


def test_a_file_that_counts_from_zero_names_the_key(tmp_path):
    path = str(saved(tmp_path, "0 1\n1 2\n2 0\n"))
    with pytest.raises(ScenarioError, match=r'counts from 0.*agents\.names = "graph"'):
        scenario({"file": path}, count=3)
    assert scenario({"file": path}, names="graph").to_fleet().names == ("0", "1", "2")


def test_the_keys_of_a_graph_file_reach_its_reader(tmp_path):
    path = str(saved(tmp_path, "k,p,q,gain\n7,1,2,0.5\n9,2,3,4\n"))
    made = scenario({"file": path, "columns": ["p", 3], "weight": "gain", "header": True})
    assert made.to_fleet().edges == (("1", "2", 0.5), ("2", "3", 4))


def test_unix_times_need_an_origin(tmp_path):
    path = str(saved(tmp_path, "time,x\n1700000000.5,0\n1700000002,1\n"))
    with pytest.raises(ScenarioError, match=r'after the run ends at 10 s.*attack\.1\.time_origin = "first"'):
        scenario(attack={"file": path})
    assert scenario(attack={"file": path, "time_origin": "first"}).get("attack.1.times") == [0, 1.5]
    assert scenario(attack={"file": path, "time_origin": 1700000000}).get("attack.1.times") == [0.5, 2]


@pytest.mark.parametrize(
    ("times", "warning", "key"),
    [
        ((20, 30), "starts at 20 s, after the run ends", {"time_origin": "first"}),
        ((-9, -1), "ends at -1 s, before the run starts", {"time_origin": -9}),
        ((0, 8000), "nearly all of it lies after the run", {"time_unit": "ms"}),
    ],
)
def test_a_table_outside_the_run_is_said_to_be(tmp_path, times, warning, key):
    path = str(saved(tmp_path, "time,x\n{},0\n{},1\n".format(*times)))
    with pytest.warns(FileWarning, match=f"{warning}.*attack.1.{next(iter(key))}"):
        scenario(attack={"file": path})
    assert 0 < scenario(attack={"file": path, **key}).get("attack.1.times")[1] <= 10


def test_a_run_says_what_it_read(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, scenario().to_toml(), "s.toml")
    saved(tmp_path, "TimeUS,x\n100000,0\n300000,0.5\n", "log.csv")
    saved(tmp_path, "0,1,1\n1,0,1\n1,1,0\n", "links.csv")
    settings = ["duration=0.5", 'attack={agent=1,file="log.csv"}', "graph.file=links.csv"]
    assert main(["run", "s.toml", "--no-report", "--backend", "vm", "--set", *settings]) == 0
    assert capsys.readouterr().out.splitlines()[:2] == [
        "Read links.csv as an adjacency matrix: 3 nodes, 3 edges, undirected.",
        "Read log.csv: 2 rows, from 0.1 to 0.3 s, with time in us in column 'TimeUS'.",
    ]


def test_another_file_is_read_with_the_keys_of_the_first(tmp_path):
    first, second = (str(saved(tmp_path, f"0,5\n{end},1\n", f"{end}.csv")) for end in (1000, 2000))
    made = scenario(attack={"file": first, "time_unit": "ms"}).override({"duration": 5000})
    assert made.override({"attack.file": second}).get("attack.1.times") == [0, 2]
    assert made.override({"attack.file": second, "attack.time_unit": "s"}).get("attack.1.times") == [0, 2000]
    assert made.override({"attack": {"agent": 1, "file": second}}).get("attack.1.times") == [0, 2000]
