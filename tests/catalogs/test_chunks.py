import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from regimap.catalogs.chunks import Chunking, shape_of


@given(st.lists(st.integers(1, 9), max_size=4).map(tuple), st.integers(1, 2000))
def test_boxes_cover_each_cell_once_within_the_limit(shape, cells):
    chunking = Chunking.of(shape, cells)
    covered = np.zeros(shape, int)
    for region in chunking:
        covered[region] += 1
    assert (covered == 1).all()
    assert chunking.sizes().tolist() == [math.prod(shape_of(region)) for region in chunking]
    assert chunking.sizes().max() <= cells
    if cells >= math.prod(shape):
        assert len(chunking) == 1


def test_a_short_axis_leaves_its_share_to_the_long_ones():
    assert Chunking.of((1000, 2, 1000), 20_000).chunk == (100, 2, 100)
