"""Graphs as other programs write them."""

import warnings

import networkx as nx
import numpy as np
import pytest
from savings import saved
from scipy import io, sparse

from shoal.blocks.textfiles import FileError, FileWarning
from shoal.graphs import read_graph

pytestmark = pytest.mark.filterwarnings("error")


def links(graph):
    """Each edge as "a-b" or "a>b", with "=weight" where that is not 1."""
    found = set()
    for a, b, weight in graph.edges(data="weight", default=1):
        ends = f"{a}>{b}" if graph.is_directed() else "-".join(sorted((str(a), str(b))))
        found.add(ends if weight == 1 else f"{ends}={weight:g}")
    return " ".join(sorted(found))


def yed(*arrows):
    nodes = "".join(
        f'<node id="n{k}"><data><y:NodeLabel>{name}</y:NodeLabel></data></node>' for k, name in enumerate("abc")
    )
    edges = "".join(
        f'<edge source="n{k}" target="n{(k + 1) % 3}"><y:Arrows source="{source}" target="{target}"/></edge>'
        for k, (source, target) in enumerate(arrows)
    )
    frame = f'<node id="g" yfiles.foldertype="group"><graph>{nodes}</graph></node>'
    return f'<graphml xmlns:y="y"><graph edgedefault="directed">{frame}{edges}</graph></graphml>'


SQUARE = "1-2 1-4 2-3 3-4"
TRIANGLE = "1-2 1-3 2-3"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1 1\n1 0 1\n1 1 0\n", TRIANGLE),
        ("1,1,1\n1,1,1\n1,1,1\n", TRIANGLE),
        ("0;2;0,5\n2;0;0\n0,5;0;0\n", "1-2=2 1-3=0.5"),
        ("2 -1 -1\n-1 2 -1\n-1 -1 2\n", TRIANGLE),
        ("3,-3\n-3,3\n", "1-2=3"),
        ("4\n0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0\n", SQUARE),
        ("Links of the fleet\n0 1 0 1\n1 0 1 0\n0 1 0 1\n1 0 1 0\n", SQUARE),
        ("A = [0 1 1; 1 0 1; 1 1 0];", TRIANGLE),
        ("[[0. 1. 1.]\n [1. 0. 1.]\n [1. 1. 0.]]\n", TRIANGLE),
        ("[[1, 2], [2, 3], [3, 1]]", TRIANGLE),
        ("a,b,c\n0,1,0\n1,0,2\n0,2,0\n", "a-b b-c=2"),
        ("a 0 1 0\nb 1 0 2\nc 0 2 0\n", "a-b b-c=2"),
        ("Row,c,a,b\na,0,0,1\nb,2,1,0\nc,0,0,2\n", "a-b b-c=2"),
        (",u,v,w\nu,,1,\nv,1,,2\nw,,2,\n", "u-v v-w=2"),
        ('"a" "b" "c"\n"a" 1 -1 0\n"b" -1 3 -2\n"c" 0 -2 2\n', "a-b b-c=2"),
        ('"","V1","V2","V3"\n"1",0,1,1\n"2",1,0,1\n"3",1,1,0\n', TRIANGLE),
        ("Var1,Var2,Var3\n0,1,1\n1,0,1\n1,1,0\n", TRIANGLE),
        (",0,1,2\n0,False,True,True\n1,True,False,True\n2,True,True,False\n", "0-1 0-2 1-2"),
        ("FALSE TRUE TRUE\nTRUE FALSE TRUE\nTRUE TRUE FALSE\n", TRIANGLE),
        ("1,0,1,0,1\n2,1,0,1,0\n3,0,1,0,1\n4,1,0,1,0\n", SQUARE),
        ("1 2 2000\n2 3 2050\n", "1-2=2000 2-3=2050"),
        ("1 2 3\n2 3 1\n3 1 2\n", "1-2=3 1-3=2 2-3"),
        ('"","V1","V2"\n"1",2,3\n"2",3,1\n"3",1,2\n', TRIANGLE),
        ('"","V1","V2","V3"\n"1",1,2,5\n"2",2,3,1\n"3",3,1,1\n', "1-2=5 1-3 2-3"),
        ('"from" "to"\n"1" 2 3\n"2" 3 4\n"3" 4 1\n"4" 1 2\n', SQUARE),
        ("link,p,q\n1,2,3\n2,3,4\n3,4,1\n4,1,2\n", SQUARE),
        ("i,u,v\n1,2,3\n2,3,4\n3,4,1\n4,1,2\n", SQUARE),
        (",0,1\n0,1,2\n1,2,3\n2,3,1\n", TRIANGLE),
        ("EndNodes_1,EndNodes_2,Weight\n1,2,3\n2,3,1\n", "1-2=3 2-3"),
        ("source,target,w,weight\n1,2,9,2\n", "1-2=2"),
        ("4 4\n1 2\n2 3\n3 4\n4 1\n", SQUARE),
        ("4\n4\n1 2\n2 3\n3 4\n4 1\n", SQUARE),
        ("3 2\n1 2 5\n2 3 1\n", "1-2=5 2-3"),
        ("1 - 2\n2 - 3\n3 - 1\n", TRIANGLE),
        ("1-2\n2-3\n3-1\n", TRIANGLE),
        ("1 -- 2, 0.5\n2 <-> 3, 1\n", "1-2=0.5 2-3"),
        ("rov-1 rov-2\nrov-2 rov-3\n", "rov-1-rov-2 rov-2-rov-3"),
        ("rov-1 -> rov-2\nrov-1 <- rov-3\nrov-2 <-> rov-3\n", "rov-1>rov-2 rov-2>rov-3 rov-3>rov-1 rov-3>rov-2"),
        ("a→b\nb→c\n", "a>b b>c"),
        ("# Directed graph: web\n# FromNodeId\tToNodeId\n1\t2\n2\t1\n2\t3\n", "1>2 2>1 2>3"),
        ("% asym unweighted\n% 2 3 3\n1 2\n2 3\n", "1>2 2>3"),
        ("# Directed graph\n1 2\n2 1\n", "1-2"),
        ("# Undirected graph\n1 2\n2 3\n", "1-2 2-3"),
        ("# directed: false\n1 2\n2 3\n", "1-2 2-3"),
        ("Source,Target,Type\n1,2,Directed\n2,3,Undirected\n", "1>2 2>3 3>2"),
        ("# weight source target\n5 1 2\n1 2 3\n", "1-2=5 2-3"),
        ("1 2 3 1082040961\n2 3 1 1082155839\n", "1-2=3 2-3"),
        (yed(("none", "standard"), ("delta", "none"), ("standard", "standard")), "a>b a>c c>a c>b"),
    ],
)
def test_forms(tmp_path, text, expected):
    assert links(read_graph(saved(tmp_path, text))) == expected


@pytest.mark.parametrize(
    ("text", "warning", "key", "expected"),
    [
        ("0,1,2\n1,2,0.5\n2,3,1.0\n3,1,1.0\n", "read as the header", {"header": True}, "1-2=0.5 1-3 2-3"),
        ("Links\n0,1\n0,1\n1,2\n", "read as the header", {"header": True}, "0-1 1-2"),
        ("0,1\n0,1\n1,2\n", "read as the header", {"header": True}, "0-1 1-2"),
        ("0,1\n1,2\n2,3\n", "read as an edge", {"header": False}, "0-1 1-2 2-3"),
        ("4 5\n1 2\n2 3\n3 4\n4 1\n1 3\n", "as the numbers", {"header": True}, "1-2 1-3 1-4 2-3 3-4"),
        ("4 3\n0 1\n1 2\n2 3\n", "as the numbers", {"header": True}, "0-1 1-2 2-3"),
        ("4 3\n3 2\n2 1\n1 4\n", "closes a ring", {"header": False}, SQUARE),
        ("# SRC DST UNIXTS\n1 2 1082040961\n2 3 1082155839\n1 2 1082414391\n", "UNIXTS", {"weight": 1}, "1-2 2-3"),
        ("1 2 1082040961\n2 3 1082155839\n1 2 1082414391\n", "time stamps", {"weight": 1}, "1-2 2-3"),
        ("1,2,2024-05-03\n2,3,2024-05-04\n", "time stamps", {"weight": 1}, "1-2 2-3"),
        ("a b 2019\nb c 2020\n", "time stamps", {"weight": 1}, "a-b b-c"),
        ("1,2,radio\n2,3,cable\n", "holds text", {"weight": 1}, "1-2 2-3"),
        ("a,b,year\n1,2,1999\n2,3,2004\n", "'year' is not read", {"weight": 1}, "1-2 2-3"),
        ("a,b,gain\n1,2,3\n2,3,1\n", "'gain' is read as the weight", {"weight": "gain"}, "1-2=3 2-3"),
        ("1 2\n2 1\n2 3\n", "'2' to '3' one way only", {"directed": False}, "1-2 2-3"),
        ("0 1 0\n0 0 1\n1 0 0\n", "'2' hears '1'", {"reverse": False}, "1>2 2>3 3>1"),
        ("1 -1 0\n0 2 -2\n-1 0 1\n", "'1' hears '2'", {"reverse": False}, "1>3 2>1 3>2=2"),
    ],
)
def test_a_likely_reading_is_stated_and_a_key_confirms_it(tmp_path, text, warning, key, expected):
    path = saved(tmp_path, text)
    with pytest.warns(FileWarning, match=f"{warning}.*graph.{next(iter(key))}"):
        assert links(read_graph(path)) == expected
    assert links(read_graph(path, **key)) == expected


@pytest.mark.parametrize(
    ("text", "key", "expected"),
    [
        ("0,1\n1,2\n2,3\n3,1\n", {"header": True}, TRIANGLE),
        ("4 3\n1 2\n1 3\n1 4\n", {"header": True}, "1-2 1-3 1-4"),
        ("1 1 2\n2 2 3\n3 3 4\n4 4 1\n", {"columns": [2, 3]}, SQUARE),
        ("0 1 2\n2 0 1\n1 2 0\n", {"layout": "edges"}, "0-1=2 0-2"),
        ("1 2 7 7\n2 3 7 7\n3 4 7 7\n4 1 7 7\n", {"layout": "edges", "columns": [1, 2]}, SQUARE),
        ("1 2 1\n2 1 3\n", {"directed": True}, "1>2 2>1=3"),
        ("from,to,w,weight (kg)\n1,2,3,4\n", {"weight": "w"}, "1-2=3"),
        (yed(*3 * [("none", "none")]), {"directed": False}, "a-b a-c b-c"),
        (yed(*3 * [("none", "none")]), {"directed": True}, "a>b b>c c>a"),
    ],
)
def test_two_meanings_are_refused_with_the_key_that_settles_them(tmp_path, text, key, expected):
    path = saved(tmp_path, text)
    with pytest.raises(FileError, match=f"graph.{next(iter(key))}"):
        read_graph(path)
    assert links(read_graph(path, **key)) == expected


def weighted(kind):
    graph = kind()
    graph.add_nodes_from("12345")
    graph.add_weighted_edges_from([("1", "2", 0.5), ("2", "3", 1), ("3", "4", 2), ("4", "5", 1), ("5", "1", 3)])
    return graph


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_pajek])
def test_what_networkx_writes(tmp_path, kind, write):
    write(weighted(kind), tmp_path / "written")
    assert links(read_graph(tmp_path / "written")) == links(weighted(kind))
    assert links(read_graph(tmp_path / "written", directed=False)) == links(weighted(nx.Graph))


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_edgelist])
@pytest.mark.parametrize("other", [{"w": 9.0}, {"Weight": 9.0}, {"peso": 9.0}])
def test_the_attribute_named_weight_wins(tmp_path, write, other):
    write(nx.Graph([(1, 2, {**other, "weight": 2.0})]), tmp_path / "written")
    assert links(read_graph(tmp_path / "written")) == "1-2=2"
    assert links(read_graph(tmp_path / "written", weight=next(iter(other)))) == "1-2=9"


def test_a_weight_inside_another_attribute_is_not_the_edges(tmp_path):
    assert links(read_graph(saved(tmp_path, "1 2 {'meta': {'weight': 9.0}, 'weight': 2.0}\n2 3 {}\n"))) == "1-2=2 2-3"


@pytest.mark.parametrize("laplacian", [False, True])
@pytest.mark.parametrize(
    "write",
    [
        lambda file, matrix: io.savemat(file, {"A": matrix, "n": 5, "title": "ring"}),
        lambda file, matrix: io.savemat(file, {"A": sparse.csc_array(matrix)}, do_compression=True),
        lambda file, matrix: io.mmwrite(file, sparse.coo_array(matrix)),
        np.save,
        np.savetxt,
    ],
)
def test_what_scipy_and_numpy_write(tmp_path, write, laplacian):
    matrix = nx.to_numpy_array(weighted(nx.Graph))
    with (tmp_path / "written").open("wb") as file:
        write(file, np.diag(matrix.sum(axis=1)) - matrix if laplacian else matrix)
    assert links(read_graph(tmp_path / "written")) == links(weighted(nx.Graph))
    assert links(read_graph(tmp_path / "written", agents=list("edcba"))) == "a-b a-e=3 b-c=2 c-d d-e=0.5"
    with pytest.raises(FileError, match=r"5 rows, but there are 4 agents.*agents\.names"):
        read_graph(tmp_path / "written", agents=range(4))


@pytest.mark.parametrize("size", [3, 4, 6])
@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes(tmp_path, size, index):
    pandas = pytest.importorskip("pandas")
    ring = nx.cycle_graph(range(1, size + 1))
    nx.set_edge_attributes(ring, 0.5, "weight")
    edges = nx.to_pandas_edgelist(ring)
    unnamed = [pandas.DataFrame(nx.to_numpy_array(ring)), pandas.DataFrame(list(ring.edges(data="weight")))]
    for frame in (nx.to_pandas_adjacency(ring), edges, *unnamed):
        frame.to_csv(tmp_path / "a.csv", index=index)
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            assert links(read_graph(tmp_path / "a.csv", agents=list(ring))) == links(ring)


def test_a_mat_file_with_several_matrices_or_none(tmp_path):
    path = tmp_path / "a.mat"
    io.savemat(path, {"A": np.ones((3, 3)), "B": np.eye(2)})
    with pytest.raises(FileError, match=r"matrices A, B.*graph\.variable"):
        read_graph(path)
    assert links(read_graph(path, variable="A")) == TRIANGLE
    io.savemat(path, {"E": np.array([[1, 2], [2, 3], [3, 4], [4, 1]]), "n": 4})
    assert links(read_graph(path)) == SQUARE
    io.savemat(path, {"x": np.ones((2, 5))})
    with pytest.raises(FileError, match=r"none of the file's variables \(x\)"):
        read_graph(path)
    with pytest.raises(FileError, match="cannot be read"):
        read_graph(saved(tmp_path, path.read_bytes()[:150]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 0 1\n1 0 1 0\n0 1 0 1\n", "A matrix must be square"),
        ("0 1 0 1\n1 0 nan 0\n0 1 0 1\n1 0 1 0\n", "line 2: expected a number for column 3 of the matrix"),
        (",a,b,d\na,0,1,1\nc,1,0,1\nd,1,1,0\n", "a row 'c', and no such column"),
        ("graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "GML file cannot be read"),
        (",a,b,c\na,0,1,\nb,1,0,1\nc,1,1,0\n", "line 2: .*column 3 of the matrix, but found an empty cell"),
        ("edge,u\n1,1\n2,2\n", "every edge joins an agent to itself"),
        ("digraph G {\n a -> b\n}\n", "Graphviz's DOT"),
        ("MATLAB 7.3 MAT-file", "-v7"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(FileError, match=message):
        read_graph(saved(tmp_path, text))
