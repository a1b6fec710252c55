"""The operations on whole tables, against the same thing done row by row in plain Python."""

import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shoal.compile.ir import arrays
from shoal.compile.ir.algebra import renamed, solved
from shoal.compile.ir.arrays import Lists, first_equal, ints, mask_of, stable_order
from shoal.compile.ir.descriptions import Describer
from shoal.compile.ir.expressions import ADD, MUL, SUB, Graph
from shoal.compile.ir.formulas import Formulas
from shoal.compile.ir.lazy import Chained, Mapped, Picked
from shoal.compile.ir.structure import inlined
from shoal.compile.ir.terms import Terms
from shoal.compile.passes import matching

rows_of_numbers = st.lists(st.lists(st.integers(0, 3), max_size=4), min_size=1, max_size=30)


def random_term(rng, slots):
    graph = Graph()
    node = graph.leaf(int(rng.choice(slots)))
    for _ in range(rng.integers(3)):
        node = graph.raw(int(rng.choice([ADD, SUB, MUL])), node, graph.leaf(int(rng.choice(slots))))
    return graph.term(node)


@given(st.lists(st.integers(0, 2**50) | st.integers(0, 3), max_size=40))
def test_keys_of_any_length_are_sorted_and_found_again(keys):
    assert stable_order(ints(keys)).tolist() == sorted(range(len(keys)), key=keys.__getitem__)
    assert first_equal(ints(keys)).tolist() == [keys.index(key) for key in keys]


@given(rows_of_numbers, st.data())
def test_rows_are_taken_summed_and_classed(rows, data):
    lists = Lists.of(rows)
    chosen = data.draw(st.lists(st.integers(0, len(rows) - 1)))
    assert list(lists.take(ints(chosen))) == [tuple(rows[k]) for k in chosen]
    assert lists.sums(lists.entries).tolist() == [sum(row) for row in rows]
    assert list(lists.kept(lists.entries > 1)) == [tuple(k for k in row if k > 1) for row in rows]
    first_rows, of_row = lists.classes(np.zeros(len(rows), dtype=np.intp))
    assert first_rows[of_row].tolist() == [rows.index(row) for row in rows]


@settings(max_examples=30)
@given(rows_of_numbers)
def test_rows_whose_hashes_collide_are_still_told_apart(rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "_scrambled", np.zeros_like)
        first_rows, of_row = Lists.of(rows).classes(np.zeros(len(rows), dtype=np.intp))
    assert [rows[first] for first in first_rows[of_row]] == rows


@pytest.mark.parametrize(("size", "degree"), [(20, 1.0), (3000, 1.1), (3000, 4.0)])
def test_what_is_reached_agrees_with_networkx(size, degree):
    graph = nx.gnm_random_graph(size, int(degree * size), seed=size, directed=True)
    sources = range(0, size, 50)
    found = Lists.of([list(graph[node]) for node in range(size)]).reached(ints(sources))
    assert set(np.flatnonzero(found)) == set(sources).union(*(nx.descendants(graph, node) for node in sources))


@pytest.mark.parametrize("seed", range(5))
def test_terms_are_renumbered_and_opened_as_they_are_one_by_one(seed):
    rng = np.random.default_rng(seed)
    terms = [random_term(rng, range(6)) for _ in range(200)]
    new = rng.integers(4, size=6)
    assert Terms.of(terms).renumbered(new) == [renamed(form, new[list(args)].tolist()) for form, args in terms]

    formulas = {slot: random_term(rng, range(10, 14)) for slot in range(6)}
    table = Terms.of(terms)
    opened = table.opened(Terms.of([formulas[slot] for slot in table.args.entries.tolist()]))
    values = rng.normal(size=14)
    for found, term in zip(opened, terms, strict=True):
        form, args = inlined(formulas, term)
        assert found.form.evaluate(values[list(found.args)]) == pytest.approx(form.evaluate(values[list(args)]))
        assert len(set(found.args)) == len(found.args)


@pytest.mark.parametrize("seed", range(5))
def test_clusters_that_are_matched_together_get_the_descriptions_that_they_get_alone(seed):
    """With few forms and few slots, many clusters begin alike and differ only in which slots they share."""
    rng = np.random.default_rng(seed)
    leaves, middle, top = range(1, 7), range(7, 13), range(13, 2000)
    formulas = {slot: random_term(rng, leaves) for slot in middle}
    formulas |= {slot: random_term(rng, range(1, 13)) for slot in top}
    describer = Describer(Formulas.of(formulas).table, mask_of([1, 2, 3], top.stop))
    clusters = Lists.of([[slot] if slot % 3 else [slot, int(rng.choice(middle))] for slot in top])
    found = {
        cluster: (each.description, loaded)
        for each in describer.all(clusters)
        for cluster, loaded in zip(each.clusters.tolist(), each.leaves.tolist(), strict=True)
    }
    assert found == {number: describer.one(outputs) for number, outputs in enumerate(clusters)}


def test_formulas_keep_the_order_and_the_items_of_a_dict():
    rng = np.random.default_rng(0)
    plain = {int(slot): random_term(rng, range(5)) for slot in rng.permutation(30)[:20] + 5}
    formulas = Formulas.of(plain)
    before = formulas.copy()
    for slot in (7, 50, 21, 40):
        plain[slot] = formulas[slot] = random_term(rng, range(5))
    assert list(formulas.items()) == list(plain.items())
    assert list(zip(formulas.table.slots, formulas.table.terms, strict=True)) == list(plain.items())
    assert (len(before), 50 in before, -1 in formulas, formulas.get(99)) == (20, False, False, None)
    assert pickle.loads(pickle.dumps(formulas)) == plain


def test_a_chain_of_lazy_pieces_is_a_list():
    names = Chained([["a"], Mapped(str.upper, Picked("xyz", ints([2, 0])))])
    other = names.copy()
    names.append("b")
    names[1] = "changed"
    assert (names, names[-1], names[1:3]) == (["a", "changed", "X", "b"], "b", ["changed", "X"])
    assert repr(pickle.loads(pickle.dumps(other))) == "['a', 'Z', 'X']"
    with pytest.raises(IndexError):
        other[3]


@given(st.integers(1, 30).flatmap(lambda size: st.lists(st.tuples(*[st.integers(0, size - 1)] * 2), max_size=40)))
def test_components_agree_with_networkx(pairs):
    for size in (30, arrays._SMALL_GRAPH):
        graph = nx.DiGraph(pairs)
        graph.add_nodes_from(range(30))
        for strong, parts in ((False, nx.weakly_connected_components), (True, nx.strongly_connected_components)):
            labels = arrays.components(size, pairs, strong)
            found = {frozenset(np.flatnonzero(labels == label).tolist()) for label in labels[:30]}
            assert found == set(map(frozenset, parts(graph)))


@given(rows_of_numbers, st.integers(0, 3))
def test_the_rows_that_hold_a_number_are_found_among_few_or_many(rows, number):
    for padded in (rows, rows + [[]] * 500):
        lists = Lists.of(padded)
        holding = [row for row, entries in enumerate(padded) if number in entries]
        assert lists.rows_holding(lists.entries == number).tolist() == holding


@pytest.mark.parametrize("seed", range(40))
def test_a_solved_form_makes_its_equation_hold(seed):
    """The unknown may stand on the right side too."""
    rng, graph = np.random.default_rng(seed), Graph()
    form, args = graph.term(graph.raw(SUB, graph.leaf(0), graph.add(random_term(rng, 4))))
    values = rng.uniform(1, 2, len(args)).tolist()
    if (solution := solved(form, 0)) is not None:
        values[0] = solution.form.evaluate([values[hole] for hole in solution.args])
        assert 0 not in solution.args
        assert form.evaluate(values) == pytest.approx(0, abs=1e-9)
    else:
        assert sum(node[1:].count(0) for node in form.nodes if node[0] in (ADD, MUL, SUB)) > 1


@pytest.mark.parametrize("seed", range(60))
def test_a_small_system_is_matched_and_sorted_as_scipy_does_it(seed, monkeypatch):
    """A shuffled triangle. Two in three get further entries or lose some, which may make a loop or a singular part."""
    rng, size = np.random.default_rng(seed), seed % 20
    reads = np.tril(rng.random((size, size)) < 0.2) | np.eye(size, dtype=bool)
    reads ^= rng.random((size, size)) < 0.01 * (seed % 3)
    rows = [np.flatnonzero(row).tolist() for row in reads[rng.permutation(size)][:, rng.permutation(size)]]
    ours = matching.Matching(rows, arrays.numbering(range(size)), size)
    monkeypatch.setattr(matching, "_peeled", lambda _: None)
    theirs = matching.Matching(rows, arrays.numbering(range(size)), size)
    assert ours.column_of.tolist() == theirs.column_of.tolist()
    if size and theirs.perfect:
        assert list(ours.blocks) == list(theirs.blocks)
        assert ours._has_no_loop == (not theirs.loops())
