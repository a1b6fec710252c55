"""One policy for the folders of runs, sweeps and exports."""

import errno
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import filelock
import pytest
from made_runs import made_run
from sweeping import growth

from shoal.base.folders import LOCK, FolderError, FolderKind, claim, claim_new, current_file
from shoal.base.writing import PARTIAL
from shoal.compile.export import ExportError
from shoal.compile.export.folders import write_folder
from shoal.systems import SweepError, run_sweep

NOTES = FolderKind("note", ("a", "b", "old/c", "new/d"))
OLD = {"a": "old", "b": "old", "old/c": "old"}
NEW = {"a": "new", "b": "new", "new/d": "new"}


@pytest.fixture(scope="module")
def model():
    return growth("vm")


@pytest.fixture(params=["run", "sweep", "export"])
def writer(request, model):
    """A function that writes one kind of result into a folder, and the error by which it refuses."""
    return {
        "run": (made_run(size=2, samples=3).save, FolderError),
        "sweep": (lambda out: run_sweep(model, {"g.k": [0.1]}, stop=0.1, workers=0, out=out), SweepError),
        "export": (lambda out: write_folder(out, {"model.c": "int x;"}), ExportError),
    }[request.param]


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_in_use_is_refused(writer, tmp_path):
    write, error = writer
    with claim(tmp_path, NOTES), pytest.raises(error, match="is running in"):
        write(tmp_path)
    assert os.listdir(tmp_path) == []


def test_a_folder_that_cannot_be_written_is_refused(writer, tmp_path, monkeypatch):
    def refuse(**_):
        raise PermissionError(errno.EACCES, "Permission denied")

    write, error = writer
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    with pytest.raises(error, match=r"Cannot write into .*Permission denied"):
        write(tmp_path)


@pytest.mark.parametrize("place", ["", 3, "notes/below", "notes", "."])
def test_what_is_no_place_for_results_is_refused(writer, tmp_path, monkeypatch, place):
    write, error = writer
    monkeypatch.chdir(tmp_path)
    Path("notes").write_text("mine")
    with pytest.raises(error):
        write(place)
    assert contents(tmp_path) == {"notes": "mine"}


def test_what_a_killed_writer_left_is_cleared_and_litter_stays(writer, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "out" / f"{PARTIAL}stage").mkdir(parents=True)
    for name in (f"{PARTIAL}file", f"{PARTIAL}stage/half", LOCK, ".DS_Store"):
        (tmp_path / "out" / name).touch()
    writer[0]("~/out")
    assert {name for name in os.listdir(tmp_path / "out") if name.startswith(".")} - {".shoal-export"} == {".DS_Store"}


def test_folders_that_stay_empty_are_removed(tmp_path):
    with claim(tmp_path / "a" / "b", NOTES), claim_new(tmp_path / "c", "d", NOTES):
        with claim_new(tmp_path / "c", "d", NOTES) as second:
            assert second.path == tmp_path / "c" / "d-2"
        assert sorted(os.listdir(tmp_path)) == ["a", "c"]
    assert os.listdir(tmp_path) == []


@pytest.mark.skipif(os.name != "posix", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_step_leaves_the_earlier_results_or_the_later_ones(tmp_path):
    def write_and_die(folder, step):
        calls = itertools.count()
        for name in ("replace", "rename", "unlink", "rmdir", "fsync"):
            real = getattr(os, name)
            setattr(os, name, lambda *a, real=real, **k: os._exit(9) if next(calls) == step else real(*a, **k))
        with claim(folder, NOTES) as claimed:
            claimed.write(NEW)

    seen = set()
    for step in itertools.count():
        folder = tmp_path / str(step)
        with claim(folder, NOTES) as claimed:
            claimed.write(OLD)
        if (child := os.fork()) == 0:
            try:
                write_and_die(folder, step)
            finally:
                os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        (age,) = {current_file(folder, name).read_text() for name in "ab"}
        seen.add(age)
        with claim(folder, NOTES):
            pass
        assert contents(folder) == (NEW if age == "new" else OLD), step
        if status == 0:
            break
    assert seen == {"old", "new"} and age == "new"


def test_processes_that_race_for_a_folder_hold_it_one_at_a_time(tmp_path):
    code = """if True:
        import sys
        from shoal.base.folders import FolderError, FolderKind, claim
        won = 0
        while won < 40:
            try:
                with claim(sys.argv[1], FolderKind("count", ("count",))) as folder:
                    folder.write({"count": str(int((folder.path / "count").read_text()) + 1)})
                won += 1
            except FolderError as error:
                assert "is running" in str(error), error
    """
    (tmp_path / "count").write_text("0")
    racers = [subprocess.Popen([sys.executable, "-c", code, tmp_path]) for _ in range(3)]
    assert [racer.wait(timeout=200) for racer in racers] == [0, 0, 0]
    assert contents(tmp_path) == {"count": "120"}


def test_where_an_open_file_cannot_be_removed_as_on_windows(tmp_path, monkeypatch):
    def unlink(path, missing_ok=False):
        if path.name == LOCK:
            raise PermissionError(errno.EACCES, "The file is in use")
        os.unlink(path)

    monkeypatch.setattr(Path, "unlink", unlink)
    for files in (OLD, NEW):
        with claim(tmp_path, NOTES) as folder:
            folder.write(files)
    assert {name: text for name, text in contents(tmp_path).items() if name != LOCK} == NEW


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def acquire(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    with pytest.warns(UserWarning, match="cannot be locked"), claim(tmp_path, NOTES) as folder:
        folder.write(NEW)
    assert contents(tmp_path) == NEW
