import os
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """The tests keep their compiled C out of the user's cache. Workers and subprocesses inherit the folder."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    if "SHOAL_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="shoal-tests-", ignore_cleanup_errors=True)
        os.environ["SHOAL_CACHE"] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.fixture(params=["vm", "c"])
def backend(request):
    return request.param
