"""Results whose every value the test has chosen."""

import numpy as np
import pytest
from matplotlib import pyplot

import regimap.accessor  # noqa: F401
from regimap import Sweep
from regimap.catalogs import schema
from regimap.catalogs.reading import in_memory


@pytest.fixture(scope="session")
def result():
    """Make a sweep's Dataset without running it. Period 0 is chaos, and -1 is pending."""

    def make(grid, period=2, model="henon", values=None, **options):
        sweep = Sweep(model, grid, **options)
        arrays = {name: v.blank(sweep.shape) for name, v in schema.variables(sweep).items()}
        period = np.broadcast_to(period, sweep.shape)
        regime = np.select([period < 0, period == 0, period == 1], [0, 4, 1], 2)
        lyapunov = np.select([period < 0, period == 0], [np.nan, 0.5], -1)
        given = {"regime": regime, "period": period, "lyapunov": lyapunov} | (values or {})
        for name in given.keys() & arrays.keys():
            arrays[name][...] = given[name]
        return in_memory(sweep, arrays, schema.attributes(sweep))

    return make


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")
