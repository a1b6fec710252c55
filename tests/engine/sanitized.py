"""Run Python with all of Shoal's C built under the address and undefined-behaviour sanitizers.

`python tests/engine/sanitized.py FOLDER ARGUMENTS...` takes a folder to build in, and then Python's own arguments:

    python tests/engine/sanitized.py /tmp/sanitized -m pytest -p sanitized tests/compile/test_events.py
"""

import ctypes
import functools
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

FLAGS = "-fsanitize=address,undefined -fno-sanitize-recover=all -g1"

# The address sanitizer cannot follow a library that is loaded with RTLD_DEEPBIND, as CasADi's integrators are.
SHALLOW = """
#define _GNU_SOURCE
#include <dlfcn.h>
void *dlopen(const char *name, int flags) {
    void *(*next)(const char *, int) = (void *(*)(const char *, int))dlsym(RTLD_NEXT, "dlopen");
    return next(name, flags & ~RTLD_DEEPBIND);
}
"""


def environment(folder):
    """None where there is no gcc with its sanitizers."""
    if sys.platform != "linux" or not shutil.which("gcc"):
        return None
    asked = (["gcc", f"-print-file-name={name}"] for name in ("libasan.so", "libstdc++.so"))
    libraries = [subprocess.check_output(command, text=True).strip() for command in asked]
    if not all(map(os.path.isabs, libraries)):
        return None
    shallow = Path(folder, "shallow.so").absolute()
    subprocess.run(["gcc", "-shared", "-fPIC", "-xc", "-", "-o", shallow], input=SHALLOW, text=True, check=True)
    return {
        **os.environ,
        "CC": f"gcc {FLAGS}",
        "SHOAL_CACHE": str(Path(folder, "cache").absolute()),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parent.absolute()), os.getenv("PYTHONPATH")])),
        "LD_PRELOAD": " ".join([str(shallow), *libraries]),
        # Python frees little at its exit, and its own allocator hides the ends of small arrays.
        "ASAN_OPTIONS": "detect_leaks=0:verify_asan_link_order=0",
        "PYTHONMALLOC": "malloc",
    }


def guard_arrays():
    """The engine's arrays share one block, of which the sanitizer knows only the ends. This fences off each one."""
    from shoal.compile.engine import binding, layout

    poison = ctypes.CDLL(None)["__asan_poison_memory_region"]
    poison.argtypes = [ctypes.c_size_t, ctypes.c_size_t]
    start = binding.CRunner.__init__

    def guarded(self, job, compiled):
        def factor(text):
            fields = text.removeprefix("m->").split(".")
            return int(text) if text.isdigit() else functools.reduce(getattr, fields, compiled.model)

        start(self, job, compiled)
        place = self._storage.ctypes.data + 8 * (ctypes.sizeof(layout.ctype("Engine")) // 8 + 1)
        for kind, _, length in layout._arrays():
            count = sum(math.prod(map(factor, term.split(" * "))) for term in length.split(" + "))
            used = ctypes.sizeof(layout.ctype(kind)) * count
            # Each array is followed by up to one spare double.
            poison(place + used, 8 - used % 8)
            place += used + 8 - used % 8
        assert place == self._storage.ctypes.data + self._storage.nbytes

    binding.CRunner.__init__ = guarded


def pytest_configure():
    guard_arrays()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    found = environment(sys.argv[1])
    sys.exit(subprocess.call([sys.executable, *sys.argv[2:]], env=found) if found else "gcc's sanitizers are missing.")
