import os
import shutil
import signal
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def heed_signals():
    """A background job starts with Ctrl-C ignored, and one under nohup with SIGHUP. Some tests wait for them."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.SIG_DFL)


def pytest_configure(config):
    """The tests keep their compiled C out of the user's cache. Workers and subprocesses inherit the folder."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    # The tests run side by side, and idle threads of the linear algebra would spin on the same cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    heed_signals()
    if "SHOAL_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="shoal-tests-", ignore_cleanup_errors=True)
        os.environ["SHOAL_CACHE"] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.fixture
def exported_backend(monkeypatch):
    """Lets `compile_diagram` take the back end "exported"."""
    if not shutil.which("cc"):
        pytest.skip("needs cc")
    import backends

    backends.install(monkeypatch)


@pytest.fixture(params=["vm", "c", "exported"])
def backend(request):
    if request.param == "exported":
        request.getfixturevalue("exported_backend")
    return request.param


@pytest.fixture(params=["vm", "c"])
def own_backend(request):
    """For what an exported program does not have: signals, threads, pickles, and a choice of method."""
    return request.param
