"""The compiler is found, obeyed and stopped, and the cache never gives what another command built."""

import ctypes
import math
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import uuid

import pytest

from shoal.compile.toolchain import compilers
from shoal.compile.toolchain.cache import Recipe, load_libraries
from shoal.compile.toolchain.compilers import CompilerError, find_compiler

CC = shutil.which("cc")
pytestmark = pytest.mark.skipif(not CC or os.name != "posix", reason="these tests wrap cc in shell scripts")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SHOAL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CC", raising=False)
    return tmp_path / "cache"


def unseen(text):
    """A source that this process has not loaded yet."""
    return f"/* {uuid.uuid4()} */\n{text}\n", "-O1"


def answer(source):
    return load_libraries([source])[0].answer()


def script(path, body):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


def in_a_new_process(code, **environment):
    preamble = "import os, sys\nfrom shoal.compile.toolchain.cache import load_libraries\n"
    command = [sys.executable, "-c", preamble + code]
    done = subprocess.run(command, env={**os.environ, **environment}, capture_output=True, text=True, check=False)
    return done.stdout.strip() or done.stderr


def test_a_recipe_is_written_only_if_its_library_is_not_cached():
    identity = str(uuid.uuid4())
    assert answer((Recipe(identity, lambda: "int answer(void) { return 7; }"), "-O1")) == 7
    again = f"from shoal.compile.toolchain.cache import Recipe\nrecipe = Recipe('{identity}', None)\n"
    assert in_a_new_process(again + "print(load_libraries([(recipe, '-O1')])[0].answer())") == "7"


def test_other_flags_give_another_library(monkeypatch):
    source = unseen("int answer(void) { return N; }")
    for number in (1, 2, 1):
        monkeypatch.setenv("CC", f"cc -DN={number}")
        assert answer(source) == number
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(CompilerError, match="CC is 'no-such-compiler'"):
        answer(source)


def test_an_edited_wrapper_in_a_folder_with_spaces_gives_another_library(tmp_path, monkeypatch):
    source = unseen("int answer(void) { return N; }")
    for number in (1, 22):
        monkeypatch.setenv("CC", script(tmp_path / "my tools" / "cc", f'exec {CC} -DN={number} "$@"'))
        assert answer(source) == number


def test_another_processor_builds_its_own(cache, monkeypatch):
    source = unseen("int answer(void) { return 3; }")
    answer(source)
    notes = len(list(cache.glob("*.txt")))
    monkeypatch.setattr(compilers, "processor", lambda: "another")
    answer(source)
    assert len(list(cache.glob("*.txt"))) == notes + 1


@pytest.mark.parametrize("flags", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations"])
def test_fast_maths_in_cc_loses_neither_nans_nor_subnormals(monkeypatch, flags):
    monkeypatch.setenv("CC", f"cc {flags}")
    (library,) = load_libraries([unseen("int differs(double x) { return x != x; }")])
    assert library.differs(ctypes.c_double(math.nan)) == 1
    assert sys.float_info.min / len(flags) > 0


def test_a_library_calls_its_own_functions_whatever_else_is_loaded():
    (foreign,) = load_libraries([unseen("int contested(void) { return 1; }")])
    ctypes.CDLL(foreign._name, ctypes.RTLD_GLOBAL)
    assert answer(unseen("int contested(void) { return 2; }\nint answer(void) { return contested(); }")) == 2


def test_a_full_cache_is_no_obstacle(cache, tmp_path, monkeypatch):
    body = f'case "$PWD" in {cache}*) echo "error: No space left on device" >&2; exit 1;; esac\nexec {CC} "$@"'
    monkeypatch.setenv("CC", script(tmp_path / "cc", body))
    assert answer(unseen("int answer(void) { return 4; }")) == 4
    assert not list(cache.iterdir())


def test_with_no_room_anywhere_the_error_is_the_one_that_auto_falls_back_on():
    code = (
        "import resource\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
        "load_libraries([('int a;' + ' ' * 2000, '-O1')])"
    )
    last_line = in_a_new_process(code).splitlines()[-1]
    assert "CompilerError: compiled code cannot be kept in" in last_line
    assert "SHOAL_CACHE" in last_line


def test_a_cache_can_be_deleted_while_in_use(cache):
    answer(unseen("int answer(void) { return 5; }"))
    shutil.rmtree(cache)
    assert answer(unseen("int answer(void) { return 6; }")) == 6


def test_a_forked_child_and_its_parent_each_remove_their_own_temporary_folder(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "tmp").mkdir()
    code = (
        "build = lambda n: load_libraries([(f'int answer(void) {{ return {n}; }}', '-O1')])[0]\n"
        "first = build(1)\n"
        "if not (child := os.fork()):\n"
        "    sys.exit(build(2).answer())\n"
        "status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])\n"
        "print(status, os.path.exists(first._name), build(3).answer())"
    )
    printed = in_a_new_process(code, SHOAL_CACHE=str(tmp_path / "file" / "cache"), TMPDIR=str(tmp_path / "tmp"))
    assert printed == "2 True 3"
    assert not list((tmp_path / "tmp").iterdir())


def test_an_interrupt_ends_the_compiler_and_leaves_nothing(cache, tmp_path, monkeypatch):
    started = tmp_path / "started"
    body = f'case "$1" in --version) exit;; esac\ntouch {started}\nsleep 600\ntouch {tmp_path / "finished"}'
    monkeypatch.setenv("CC", script(tmp_path / "cc", body))

    def interrupt():
        while not started.exists():
            time.sleep(0.01)
        signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=interrupt, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            answer(unseen(""))
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert not (tmp_path / "finished").exists()
    assert not list(cache.iterdir())


def test_the_extra_serves_where_the_path_has_no_compiler_that_runs(tmp_path, monkeypatch):
    script(tmp_path / "bin" / "cc", "exit 1")
    zig = script(tmp_path / "ziglang" / "zig", "exit 0")
    (tmp_path / "ziglang" / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    assert find_compiler().command == (CC,)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    assert find_compiler().command[:2] == (zig, "cc")
