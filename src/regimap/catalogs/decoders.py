"""The ways in which a store's chunks may be encoded. Its author picks them, and we run them."""

from collections.abc import Iterable, Mapping
from typing import Any

from regimap.errors import InputError

_PLAIN = {"bytes", "transpose", "blosc", "zstd", "gzip", "crc32c", "vlen-utf8", "sharding_indexed"}


def check_decoders(store: str, name: str, array: Mapping[str, Any]) -> None:
    """Refuse an array unless Zarr's own codecs decode it. Format 2 could even ask for pickle."""
    if array.get("zarr_format") != 3 or not _plain(array.get("codecs", ())):
        raise InputError(
            f'{store}: "{name}" is encoded in a way that could run code, so it is not read. '
            "Ask its author for a store as regimap writes it."
        )


def _plain(codecs: Iterable[Any]) -> bool:
    return all(
        isinstance(codec, Mapping)
        and codec.get("name") in _PLAIN
        and all(
            _plain(codec.get("configuration", {}).get(k, ())) for k in ("codecs", "index_codecs")
        )
        for codec in codecs
    )
