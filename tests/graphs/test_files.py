import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from savings import ENCODED, LAID_OUT, saved

from shoal.blocks.textfiles import FileError, FileWarning
from shoal.graphs import read_graph

pytestmark = pytest.mark.filterwarnings("error")

SAMPLE = "source,target,weight\nMüller,b,1.5\nb,c,0.25\nc,d,2\nd,Müller,12.5\n"
EDGES = [("Müller", "b", 1.5), ("b", "c", 0.25), ("c", "d", 2), ("d", "Müller", 12.5)]
RING = [("1", "2", 1), ("2", "3", 1), ("3", "1", 1)]


def same(graph, edges):
    found = {frozenset((a, b)): weight for a, b, weight in graph.edges(data="weight")}
    return found == {frozenset((a, b)): w for a, b, w in edges} and set(graph) == {n for e in edges for n in e[:2]}


def graphml(body, keys="", default="undirected"):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n{keys}\n'
        f'<graph edgedefault="{default}">\n{body}\n</graph></graphml>\n'
    )


NODES = '<node id="a"/><node id="b"/><node id="c"/>'


@pytest.mark.parametrize("layout", LAID_OUT)
def test_every_layout_in_every_encoding_gives_the_clean_graph(tmp_path, layout):
    for encode in ENCODED.values():
        path = saved(tmp_path, encode(LAID_OUT[layout](SAMPLE)))
        assert same(read_graph(path), EDGES)
        assert same(read_graph(path, agents=["b", "c", "d", "Müller"]), EDGES)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n3 1",
        "1,2\n2,3,1\n3,1\n",
        "1\t2 1\n2 3\t1\n3\t\t1 1\n",
        "Fleet links\n1 2\n2 3\n3 1\n",
        "The ring of 3 agents\n\n1 2\n2 3\n3 1\n",
        "i;j\n1;2\n2;3\n3;1\n",
        "a,b,strength\n1,2,1\n2,3,1\n3,1,1\n",
        "1.0,2.0\n2,3\n3.0,1\n",
        "1 2\n2 1\n2 3\n3 2\n3 1\n1 3\n",
        "1 2\n2 3\n3 1\n2 2 5\n",
        "Source,Target,Type,Id,Label,Weight\n1,2,Undirected,0,,1\n2,3,Undirected,1,,1\n3,1,Undirected,2,,1\n",
        ",source,target\n0,1,2\n1,2,3\n2,3,1\n",
    ],
)
def test_forms_of_a_numbered_ring(tmp_path, text):
    for agents in (None, [1, 2, 3]):
        graph = read_graph(saved(tmp_path, text), agents=agents)
        assert same(graph, RING) and list(graph) == ["1", "2", "3"]


def test_a_first_edge_is_not_taken_for_a_header(tmp_path):
    path = saved(tmp_path, "agent1,agent2\nagent2,agent3\n")
    assert same(read_graph(path), [("agent1", "agent2", 1), ("agent2", "agent3", 1)])


@pytest.mark.parametrize("write", [nx.write_edgelist, nx.write_weighted_edgelist, nx.write_graphml])
def test_what_networkx_writes(tmp_path, write):
    graph = nx.Graph()
    graph.add_weighted_edges_from(EDGES)
    graph.edges["b", "c"].update(weight=np.float64(0.25), colour="red, dark")
    write(graph, tmp_path / "written")
    for encode in ENCODED.values():
        assert same(read_graph(saved(tmp_path, encode((tmp_path / "written").read_text("utf-8")))), EDGES)


def test_what_numpy_writes(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[1, 2, 1], [2, 3, 1], [3, 1, 1]])
    assert same(read_graph(tmp_path / "a.txt"), RING)


def test_agents_settle_titles_letter_case_and_order(tmp_path):
    path = saved(tmp_path, "Fleet links\nALPHA beta\nbeta gamma\ngamma alpha\n")
    graph = read_graph(path, agents=["gamma", "beta", "Alpha", "alone"])
    assert list(graph) == ["gamma", "beta", "Alpha", "alone"]
    assert dict(graph.degree) == {"gamma": 2, "beta": 2, "Alpha": 2, "alone": 0}
    with pytest.warns(FileWarning) as caught:
        read_graph(path)
    assert "line 1: 'Fleet' and 'links' are read as agents" in str(caught[0].message)
    assert "line 4: 'alpha' and 'ALPHA' are read as two agents" in str(caught[1].message)


def test_unknown_agent(tmp_path):
    with pytest.raises(FileError, match=r"line 2: there is no agent 'gama'\. Did you mean 'gamma'"):
        read_graph(saved(tmp_path, "alpha beta\nbeta gama\n"), agents=["alpha", "beta", "gamma"])
    with pytest.raises(FileError, match="counts from 0 and the agents from 1"):
        read_graph(saved(tmp_path, "0 1\n1 2\n"), agents=[1, 2, 3])


def test_a_column_of_numbers_that_is_not_read_is_pointed_out(tmp_path):
    with pytest.warns(FileWarning, match="column 'strength' is not read"):
        read_graph(saved(tmp_path, "from,to,strength\n1,2,3\n"))


def test_graphml_weights_defaults_and_labels(tmp_path):
    keys = (
        '<key id="k" for="edge" attr.name="Weight" attr.type="double"><default>3</default></key>'
        '<key id="v" for="node" attr.name="name" attr.type="string"/>'
    )
    nodes = "".join(f'<node id="n{i}"><data key="v">{name}</data></node>' for i, name in enumerate("abc"))
    edges = '<edge source="n0" target="n1"><data key="k">0,5</data></edge>' + 2 * '<edge source="n1" target="n2"/>'
    path = saved(tmp_path, "\n" + graphml(nodes + edges, keys))
    assert same(read_graph(path), [("a", "b", 0.5), ("b", "c", 6)])
    assert same(read_graph(path, agents=["n0", "n1", "n2"]), [("n0", "n1", 0.5), ("n1", "n2", 6)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no edges"),
        ("source,target\n", "no edges"),
        ("1 2\n2 3 -1\n", "line 2: .* weight -1. A negative weight drives its two agents apart"),
        ("1 2 abc\n2 3 1\n3 1 1\n", "line 1: expected a number for the weight, but found 'abc'"),
        ('"a b\nb c\n', "line 1: a quotation mark is not closed"),
        ("1 2 inf\n", "line 1: .*found 'inf'"),
        ("source,target,weight\n1,2,\n2,3,1\n", "line 2: .*an empty cell"),
        ("target,weight\na,1\nb,2\n", "only one column of agents"),
        ("1,2\n2,#REF!\n3,1\n", "line 2: expected the number of an agent"),
        ("1,2,0,5\n2,3,1\n", "line 1: expected two agents .* semicolons with decimal commas"),
        ("1 2\n3\n2 3\n3 1\n", "line 2: expected two agents"),
        ("1 2 1\n2 1 3\n", "line 2: .*weight 3 here and 1 on line 1, so the graph is directed"),
        ("1 2\n2 3\n1 2\n", "line 3: .*also on line 1"),
        ("1,2\nsource,target\n2,3\n3,1\n", "line 2: the header stands below an edge"),
        ("1;2;1.500\n", "ambiguous"),
        (graphml(NODES + '<edge source="a" target="bb"/>'), "ends at 'bb', which is not a node. Did you mean 'b'"),
        (graphml(NODES + '<node id="a"/>'), "an id of its own"),
        (graphml(NODES + "<hyperedge/>"), "hyperedges"),
        (graphml('<node id="a"><graph/></node>'), "one graph, and no groups"),
        (graphml("<node id=a/>"), "line 5: this is not valid XML"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]><graphml/>', "XML entities"),
        ('<?xml version="1.0"?><gexf><graph/></gexf>', "expected GraphML"),
    ],
)
def test_faults_name_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read_graph(saved(tmp_path, text))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*',,;\t  \n\n\n"#-{}012a', "2.5", "source", "target", "weight"]), max_size=25))
def test_any_text_is_a_graph_or_a_message(tmp_path_factory, pieces):
    with warnings.catch_warnings(action="ignore", category=FileWarning):
        try:
            graph = read_graph(saved(tmp_path_factory.getbasetemp(), "".join(pieces)))
        except FileError as error:
            assert "sample.csv" in str(error)
            return
    assert graph and all(weight > 0 for *_, weight in graph.edges(data="weight"))
