"""A store cannot choose a decoder that runs code."""

import json

import pytest

import regimap as rm

FORMAT_2 = {"zarr_format": 2, "node_type": "array", "shape": [2], "chunks": [2], "dtype": "<f8"}
FORMAT_2 |= {"fill_value": 0, "order": "C", "filters": None, "compressor": {"id": "pickle"}}


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
@pytest.mark.parametrize("old", [True, False])
def test_a_foreign_codec_is_refused(tmp_path, old):
    store = tmp_path / "a.zarr"
    rm.run(rm.Sweep("logistic", {"r": [2.0, 3.2]}), store)
    (store / "regime" / "regimap.json").unlink()
    root = json.loads((store / "zarr.json").read_text())
    arrays = root["consolidated_metadata"]["metadata"]
    if old:
        arrays["r"] = FORMAT_2
    else:
        arrays["r"]["codecs"].append({"name": "numcodecs.zlib", "configuration": {"level": 1}})
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(rm.InputError, match="could run code"):
        rm.open(store)
    assert "could run code" in rm.Catalog(tmp_path).list().problem[0]
