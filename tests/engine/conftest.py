import pytest

from shoal.compile.engine.lanes import machine
from shoal.compile.engine.lanes.library import wide_source


@pytest.fixture
def lanes(request, monkeypatch):
    """Stands for a processor with so many lanes, or for this one."""
    if request.param:
        monkeypatch.setattr(machine, "_X86", {})
        monkeypatch.setattr(machine, "_ANY", machine.VectorUnit(request.param, ""))
    cached = (machine.vector_unit, wide_source)
    for function in cached:
        function.cache_clear()
    yield
    for function in cached:
        function.cache_clear()
