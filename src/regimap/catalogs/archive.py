"""A store in one zip file. It is read where it lies, and never unpacked or changed."""

from __future__ import annotations

import builtins
import zipfile
import zlib
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from regimap.errors import InputError


class Archive(Store):
    """The files of a zip, or of its one folder, as a file manager's "Compress" leaves them."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, path: str, name: str) -> None:
        super().__init__(read_only=True)
        self.path, self.name = path, name
        try:
            self._zip = zipfile.ZipFile(path)
        except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError):
            raise InputError(f"{name} is no zip file, or is cut short. Copy it again.") from None
        entries = [
            entry
            for entry in self._zip.infolist()
            if not entry.is_dir() and not entry.filename.startswith("__MACOSX/")
        ]
        tops = {"".join(entry.filename.partition("/")[:2]) for entry in entries}
        folder = top if len(tops) == 1 and (top := tops.pop()).endswith("/") else ""
        self._entries = {entry.filename.removeprefix(folder): entry for entry in entries}

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self.path, self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Archive) and other.path == self.path

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise InputError(f"{self.name} is cut into shards, which regimap never writes.")
        if key not in self._entries:
            return None
        try:
            data = self._zip.read(self._entries[key])
        except (zipfile.BadZipFile, zlib.error, EOFError):
            data = b"\0"  # Its reader then finds the file damaged, as it would in a folder.
        except RuntimeError:
            raise InputError(
                f"{self.name} is encrypted, or packed in an unknown way. Unzip it first."
            ) from None
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self._entries

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self._entries:
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        prefix = f"{prefix.rstrip('/')}/".lstrip("/")
        below = (key.removeprefix(prefix) for key in self._entries if key.startswith(prefix))
        for name in dict.fromkeys(key.partition("/")[0] for key in below):
            yield name
