import numpy as np
import pytest

import regimap as rm
from regimap.pipelines.sizing import choose_chunking


def square(side, **settings):
    axis = np.linspace(1, 4, side)
    return rm.Sweep("rk_selection", {"R12": axis, "R22": axis}, **settings)


@pytest.mark.parametrize("workers", [2, 8])
def test_every_worker_has_several_chunks(workers):
    assert 3 * workers <= len(choose_chunking(square(1000), workers)) <= 12 * workers


def test_a_few_costly_cells_use_every_worker():
    assert len(choose_chunking(square(4, window=10**8), 16)) == 16


def test_files_stay_few_and_chunks_fit_in_memory():
    chunking = choose_chunking(square(100_000), 64)
    assert 2000 <= len(chunking) <= 6000
    assert chunking.sizes().max() <= 2**21
