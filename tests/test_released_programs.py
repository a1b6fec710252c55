"""Every program in the README, the manual and the examples of a release runs unchanged."""

import io
import subprocess
import tarfile

import pytest
from pages import python_blocks
from support import ROOT

RELEASES = sorted(path.stem for path in (ROOT / "tests" / "released").glob("*.json"))


def programs_of(release):
    """From the repository's history. A copy without that history has none."""
    command = ["git", "archive", release, "README.md", "docs", "examples"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in files:
            if member.name.endswith((".py", ".md")):
                text = files.extractfile(member).read().decode()
                blocks = [text] if member.name.endswith(".py") else python_blocks(text)
                if blocks:
                    yield pytest.param(member.name, blocks, id=f"{release}-{member.name}")


@pytest.mark.parametrize(("name", "blocks"), [program for release in RELEASES for program in programs_of(release)])
def test_a_released_program_runs_and_its_own_assertions_hold(name, blocks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code in blocks:
        exec(compile(code, name, "exec"), names)
    assert any(getattr(value, "__module__", "").startswith("shoal") for value in names.values())
