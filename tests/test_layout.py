import ast
import importlib
import re

import networkx as nx
import pytest
from support import ROOT

FOLDERS = ["base", "blocks", "graphs", "compile", "systems", "report", "cli"]


def imported(path):
    """The modules that a source file imports, anywhere in it, by their full names."""
    package = ["shoal", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            for alias in node.names:
                yield ".".join([*base, *filter(None, [node.module]), alias.name]), node.level > 0


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_before_it_and_relatively(folder):
    allowed = FOLDERS[: FOLDERS.index(folder) + 1]
    ours = [
        (path, name, relative)
        for path in (ROOT / folder).rglob("*.py")
        for name, relative in imported(path)
        if name.startswith("shoal.") and name != "shoal.__version__"
    ]
    assert ours
    assert [
        (path.name, name) for path, name, relative in ours if name.split(".")[1] not in allowed or not relative
    ] == []


def test_the_compiler_knows_nothing_of_coordination():
    assert [
        name for path in (ROOT / "compile").rglob("*.py") for name, _ in imported(path) if "coordination" in name
    ] == []


@pytest.mark.parametrize("folder", FOLDERS[1:])
def test_each_folder_is_typed_and_names_its_public_surface(folder):
    module = importlib.import_module(f"shoal.{folder}")
    assert (ROOT / folder / "py.typed").exists()
    assert module.__all__
    assert [name for name in module.__all__ if not hasattr(module, name)] == []


def module_name(path):
    return ".".join(["shoal", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")


def test_no_imports_go_in_a_circle():
    """Imports within functions and those for the type checker count too: they hide a circle, and do not cure it."""
    paths = {module_name(path): path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
    graph = nx.DiGraph()
    for module, path in paths.items():
        for name, _ in imported(path):
            target = name if name in paths else name.rpartition(".")[0]
            if target in paths and target != module:
                graph.add_edge(module, target)
    assert graph.number_of_edges() > len(paths)
    assert [sorted(circle) for circle in nx.strongly_connected_components(graph) if len(circle) > 1] == []


def test_every_path_in_the_architecture_exists():
    paths = re.findall(
        rf"`((?:{'|'.join(FOLDERS)}|tests)/[\w/.]+)`", (ROOT / "docs" / "architecture.md").read_text("utf-8")
    )
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []
