"""`help()` is enough: every public name describes its arguments and result, and every example is true."""

import doctest
import importlib
import inspect
import re

import pytest
import surface
from support import ROOT

MODULES = re.findall(r"^\| `(shoal[\w.]*)` \|", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M)


def public_callables():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                found[value] = f"{module.__name__}.{name}"
    for kind in list(filter(inspect.isclass, found)):
        for name, parameters in surface.members_of(kind).items():
            if parameters is not None:
                found.setdefault(getattr(kind, name), f"{found[kind]}.{name}")
    return found


def text_of(value):
    """What `help()` shows: a class's arguments may be described with the class or with its `__init__`."""
    texts = [inspect.getdoc(value)]
    if inspect.isclass(value) and surface.is_ours(value.__init__):
        texts.append(value.__init__.__doc__)
    return "\n".join(filter(None, texts))


def omissions(value):
    text = text_of(value)
    if not text:
        return ["a docstring"]
    if inspect.isclass(value) and issubclass(value, BaseException):
        return []
    signature = inspect.signature(value)
    arguments = [name for name in signature.parameters if name != "self" and not name.startswith("_")]
    missing = [name for name in arguments if not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]
    has_result = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if has_result and arguments and not re.search(r"^(Returns|Yields):", text, re.M):
        missing.append("Returns:")
    return missing


def test_every_public_name_describes_its_arguments_and_result():
    lacking = {path: omissions(value) for value, path in public_callables().items()}
    assert len(lacking) > 200
    assert [f"{path} lacks {', '.join(missing)}" for path, missing in lacking.items() if missing] == []


def modules_with_examples():
    for folder in ("base", *surface.FOLDERS):
        for path in sorted((ROOT / folder).rglob("*.py")):
            if ">>> " in path.read_text("utf-8"):
                parts = path.relative_to(ROOT).with_suffix("").parts
                yield ".".join(["shoal", *parts]).removesuffix(".__init__")


@pytest.mark.parametrize("module", ["shoal", *modules_with_examples()])
def test_the_examples_in_docstrings_are_true(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(module), optionflags=doctest.ELLIPSIS)
    assert outcome.attempted > 0
    assert outcome.failed == 0
