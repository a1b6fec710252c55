"""Whatever a release offered is still there, under the same import paths, and takes the same calls."""

import builtins
import importlib
import inspect
import json

import pytest
import surface
from support import ROOT

RELEASES = sorted((ROOT / "tests" / "released").glob("*.json"))
OFFERED = [
    pytest.param(path, entry, id=f"{release.stem}-{path}")
    for release in RELEASES
    for path, entry in json.loads(release.read_text(encoding="utf-8")).items()
]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def find(path):
    module, name = path.split(":")
    return getattr(importlib.import_module(module), name)


def parsed(parameters):
    """Each parameter's kind and default by its name. The default of one that has none is ""."""
    found = {}
    for text in parameters:
        head, _, default = text.partition("=")
        kind, name = head.split()
        found[name] = (kind, default)
    return found


def breaks(released, current):
    """The ways in which a call that suited the released parameters could fail, or mean something else, today."""
    before, now = parsed(released), parsed(current)
    found = []
    for name, (kind, default) in before.items():
        if name not in now:
            found.append(f"{name} is gone")
        elif kind in BY_POSITION and list(before).index(name) != list(now).index(name):
            found.append(f"{name} has moved")
        elif now[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} is passed in another way")
        elif default and now[name][1] != default:
            found.append(f"{name} has another default")
    for name, (kind, default) in now.items():
        if name not in before and not default and not kind.startswith("VAR_"):
            found.append(f"{name} is new, and has no default")
    return found


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        (lambda a, b=1, c=2, *, d=3: None, []),
        (lambda a: None, ["b is gone"]),
        (lambda a, c=2, b=1: None, ["b has moved"]),
        (lambda a, *, b=1: None, ["b is passed in another way"]),
        (lambda a, b=2: None, ["b has another default"]),
        (lambda a, b=1, *, c: None, ["c is new, and has no default"]),
    ],
)
def test_the_comparison_sees_each_kind_of_break(current, expected):
    released = surface.parameters_of(lambda a, b=1: None)
    assert breaks(released, surface.parameters_of(current)) == expected


@pytest.mark.parametrize(("path", "entry"), OFFERED)
def test_a_released_name_takes_the_same_calls(path, entry):
    value = find(path)
    if not entry:
        assert value is not None
        return
    # Pickles, and programs that import from the defining module, use this path.
    assert find(entry["home"]) is value
    if entry["parameters"] is not None:
        assert breaks(entry["parameters"], surface.parameters_of(value)) == []
    members = surface.members_of(value) if inspect.isclass(value) else {}
    for name, parameters in entry.get("members", {}).items():
        assert name in members
        if parameters is not None:
            assert breaks(parameters, members[name]) == [], name
    for name in entry.get("caught_as", ()):
        assert name in [base.__name__ for base in value.__mro__]
        assert not hasattr(builtins, name) or issubclass(value, getattr(builtins, name))
