import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

import shoal.systems

FOLDERS = ("base", "blocks", "graphs", "compile", "systems", "report", "cli")


def test_the_wheel_holds_every_source_file_under_one_name(tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("__init__.py", "_moved.py", "py.typed"):
        shutil.copy(ROOT / name, source)
    expected = {f"shoal/{path.relative_to(source).as_posix()}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "import sys; from setuptools import build_meta; build_meta.build_wheel(sys.argv[1])"
    subprocess.run([sys.executable, "-c", build, str(tmp_path)], cwd=source, check=True, capture_output=True)
    (path,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(path) as wheel:
        metadata = {name for name in wheel.namelist() if ".dist-info/" in name}
        assert set(wheel.namelist()) - metadata == expected
        (scripts,) = (name for name in metadata if name.endswith("entry_points.txt"))
        assert "shoal = shoal.cli:main" in wheel.read(scripts).decode()
    assert "shoal/systems/scenarios/rov-secure.toml" in expected


def test_every_public_name_of_systems_can_be_imported():
    for name in shoal.systems.__all__:
        value = getattr(shoal.systems, name)
        assert getattr(value, "__name__", name) == name
    assert shoal.systems.Table.kind == "table"
    with pytest.raises(AttributeError, match="Flete"):
        _ = shoal.systems.Flete
