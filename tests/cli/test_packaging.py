import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import ROOT

import shoal.systems

FOLDERS = ("base", "blocks", "graphs", "compile", "systems", "report", "cli")
BUILD_FILES = ("pyproject.toml", "setup.py", "README.md", "LICENSE")


@pytest.fixture
def source(tmp_path):
    """A copy of the checkout, as far as a build reads it."""
    pytest.importorskip("setuptools", minversion="77")
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("__init__.py", "_moved.py", "py.typed", *BUILD_FILES):
        shutil.copy(ROOT / name, source)
    return source


def built(source, hook):
    code = f"import sys; from setuptools import build_meta; build_meta.{hook}(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, str(source.parent)], cwd=source, check=True, capture_output=True)
    (path,) = source.parent.glob("*.whl")
    return zipfile.ZipFile(path)


def test_the_wheel_holds_every_source_file_under_one_name(source):
    files = (path for path in source.rglob("*") if path.is_file() and path.name not in BUILD_FILES)
    expected = {f"shoal/{path.relative_to(source).as_posix()}" for path in files}
    with built(source, "build_wheel") as wheel:
        metadata = {name for name in wheel.namelist() if ".dist-info/" in name}
        assert set(wheel.namelist()) - metadata == expected
        (scripts,) = (name for name in metadata if name.endswith("entry_points.txt"))
        assert "shoal = shoal.cli:main" in wheel.read(scripts).decode()
        assert f"shoal-{shoal.__version__}-py3-none-any" in wheel.filename
    assert "shoal/systems/scenarios/rov-secure.toml" in expected


@pytest.mark.skipif(sys.platform == "win32", reason="links need developer mode")
def test_an_editable_install_is_a_plain_path_that_editors_can_follow(source):
    with built(source, "build_editable") as wheel:
        (path_file,) = (name for name in wheel.namelist() if ".dist-info/" not in name)
        package = Path(wheel.read(path_file).decode().strip(), "shoal")
    (source / "blocks" / "later.py").touch()
    assert (package / "blocks" / "later.py").exists()
    assert (package / "py.typed").exists()


def test_importing_shoal_loads_nothing_heavy():
    code = "import sys, shoal; print(shoal.__version__, *sys.modules)"
    version, *loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert version == shoal.__version__
    assert not {"casadi", "numpy", "scipy", "networkx", "matplotlib"} & set(loaded)


def test_the_top_level_has_the_whole_language():
    for name in shoal.blocks.__all__:
        assert getattr(shoal, name) is getattr(shoal.blocks, name)
    assert shoal.Diagram is shoal.graphs.Diagram
    assert shoal.compile_diagram is shoal.compile.compile_diagram
    assert set(shoal.__all__) <= set(dir(shoal))


def test_every_public_name_of_systems_can_be_imported():
    for name in shoal.systems.__all__:
        value = getattr(shoal.systems, name)
        assert getattr(value, "__name__", name) == name
    assert shoal.systems.Table.kind == "table"
    with pytest.raises(AttributeError, match="Flete"):
        _ = shoal.systems.Flete
