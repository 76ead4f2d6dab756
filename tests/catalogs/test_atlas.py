"""The small stores that come with a clone."""

import json
import re
from pathlib import Path

import pytest

import regimap as rm
from regimap.catalogs.store import Store
from regimap.catalogs.verification import faults
from regimap.cli import main

STORES = sorted((Path(__file__).parents[2] / "catalogs" / "atlas").glob("*.zarr.zip"))


def test_the_atlas_is_small():
    assert len(STORES) == 5
    assert sum(path.stat().st_size for path in STORES) < 3_000_000


@pytest.mark.parametrize("path", STORES, ids=lambda path: path.name)
def test_a_store_opens_verifies_and_plots(path, tmp_path):
    ds = rm.open(path)
    assert sum(ds.attrs["regime_counts"].values()) == ds.regime.size
    assert not re.search(r'["\s]/\w+/', json.dumps(ds.attrs))
    assert list(faults(Store(path))) == []
    assert main(["plot", str(path), "-o", str(tmp_path / "map.png"), "--dpi", "60"]) == 0
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
