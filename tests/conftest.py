"""Settings for the whole test run."""

import os
import shutil
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("regimap", derandomize=True, deadline=None, database=None)
settings.load_profile("regimap")
os.environ["MPLBACKEND"] = "agg"


def pytest_configure(config: pytest.Config) -> None:
    """Keep compiled kernels out of the user's cache, in one folder for the whole run.

    The xdist workers start later and inherit the variable, so each model compiles once.
    Set REGIMAP_CACHE yourself to keep the kernels from one run to the next.
    """
    if not os.environ.get("REGIMAP_CACHE"):
        folder = os.environ["REGIMAP_CACHE"] = tempfile.mkdtemp(prefix="regimap-kernels-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
