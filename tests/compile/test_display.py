import pytest
from support import block

from shoal.blocks import Eq, Set, Stop, Variable, When, der, time
from shoal.compile import SimulationError, compile_diagram
from shoal.graphs import Diagram


def shown(made, stop, name="part", **options):
    diagram = Diagram()
    diagram.add(name, made)
    return compile_diagram(diagram, backend="vm").simulate(stop, **options)._repr_html_()


def test_a_result_shows_its_status_events_and_states():
    def saw(b):
        return [Eq(der(b.x), 1), Eq(der(b.v), -b.v), When(b.x > 1, Set(b.x, 0), name="reset")]

    html = shown(block(saw, x=Variable(start=0), v=Variable(3, start=[1, 2, 3])), 10.5, name="<b>")
    assert "Simulation completed at t = 10.5 s" in html
    assert "10 events: &lt;b&gt;.reset at 1 s, &lt;b&gt;.reset at 2 s" in html and "and 2 more" in html
    assert html.count("<svg") == 2 and "&lt;b&gt;.v[2]" in html and "<b>" not in html


def test_only_the_first_of_many_states_are_drawn():
    states = [Variable(start=1) for _ in range(9)]
    html = shown(block(lambda b: [Eq(der(x), -x) for x in b.x], x=states), 1.0, times=[1.0])
    assert html.count("<svg") == 6 and "1 output time. The first 6 of 9 states" in html


def test_a_model_without_states_gives_its_reason_for_stopping():
    html = shown(block(lambda b: [Eq(b.y, 2 * time), When(time >= 0.5, Stop("enough"))], y=Variable()), 1.0)
    assert "Simulation stopped at t = 0.5 s" in html and "enough" in html


def test_a_failed_run_shows_what_there_is():
    with pytest.raises(SimulationError) as caught:
        shown(block(lambda b: [Eq(der(b.x), b.x**2)], x=Variable(start=1)), 2.0)
    html = caught.value.result._repr_html_()
    assert "Simulation failed" in html and html.count("<svg") == 1
