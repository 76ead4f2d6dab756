"""The files of a store, in a folder, a zip file or behind a URL, and what their errors may say."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import AsyncIterator, Iterator
from functools import cached_property
from typing import Any

from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from regimap.catalogs.archive import Archive
from regimap.catalogs.locations import Location, login, scrubbed, shown
from regimap.errors import InputError

TEMPORARY = re.compile(r".*\.[0-9a-f]{32}\.partial")  # of Zarr's atomic writes

_BUCKETS = ("s3://", "s3a://", "gs://", "gcs://", "memory://")
_NO_CREDENTIALS = ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound")
_USUAL_PLACES = "For S3, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE."


@contextlib.contextmanager
def _plain_errors(url: str) -> Iterator[None]:
    """Turn whatever a remote file system raises into one line that holds no credential."""
    try:
        yield
    except Exception as error:
        name, kind = shown(url), type(error).__name__
        said = scrubbed(" ".join(str(error).split()), url).rstrip(".")
        if kind in _NO_CREDENTIALS:
            raise InputError(f"{name}: no credentials were found. {_USUAL_PLACES}") from None
        if isinstance(error, PermissionError):
            raise PermissionError(
                f"{name}: access was refused ({said}). Check your credentials and their rights."
            ) from None
        raise OSError(f"{name} cannot be reached ({kind}: {said}).") from None


class _Remote(FsspecStore):
    url: str

    async def get(self, *args: Any, **kwargs: Any) -> Buffer | None:
        with _plain_errors(self.url):
            return await super().get(*args, **kwargs)

    async def set(self, *args: Any, **kwargs: Any) -> None:
        with _plain_errors(self.url):
            await super().set(*args, **kwargs)

    async def delete(self, key: str) -> None:
        with _plain_errors(self.url):
            await super().delete(key)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        with _plain_errors(self.url):
            try:
                await self.fs._pipe_file(f"{self.path}/{key}", value.to_bytes(), mode="create")
            except OSError:
                # Servers have several ways to say that another writer came first.
                if await super().get(key, default_buffer_prototype()) is None:
                    raise


class _Folder(LocalStore):
    async def set(self, key: str, value: Buffer) -> None:
        try:
            await super().set(key, value)
        except FileNotFoundError:  # another run has finished, and swept up our temporary file
            await super().set(key, value)

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        try:
            await super().set_if_not_exists(key, value)
        except OSError as error:
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise
            if not await self.exists(key):  # this file system has no hard links
                await self.set(key, value)


class Files:
    """Whole files by their keys. `name` is for messages; `address` may hold a password."""

    def __init__(self, location: Location) -> None:
        text = os.fspath(location)
        if not text:
            raise InputError("The store's path is empty. Give one, such as catalogs/map.zarr.")
        self.name = shown(text)
        self.local = "://" not in text or text.startswith("file://")
        # Workers have working directories of their own.
        path = os.path.expanduser(text.removeprefix("file://"))
        self.address = os.path.abspath(path) if self.local else text.rstrip("/")
        self.zipped = self.address.lower().endswith(".zip") and not os.path.isdir(self.address)
        in_bucket = any(part.lower().startswith(_BUCKETS) for part in text.split("::"))
        if not self.local and ("?" in text or (in_bucket and login(text))):
            raise InputError(
                f"{self.name}: this URL cannot carry credentials or a query. Leave them out. "
                f"{_USUAL_PLACES}"
            )

    @cached_property
    def zarr(self) -> LocalStore | FsspecStore | Archive:
        """The files as Zarr takes them."""
        if self.zipped:
            if not self.local:
                raise InputError(f"{self.name}: a zipped store must be a local file. Download it.")
            return Archive(self.address, self.name)
        if self.local:
            return _Folder(self.address)
        try:
            # Other processes write here too, so a remembered listing would be wrong.
            remote: Any = _Remote.from_url(self.address, {"use_listings_cache": False})
        except Exception as error:
            said = scrubbed(str(error), self.address)
            if isinstance(error, ImportError) and self._on_s3:
                said = "S3 needs the package s3fs. Install it with `pip install s3fs`."
            kind = InputError if isinstance(error, ImportError | ValueError) else OSError
            raise kind(f"{self.name}: {said}") from None
        remote.url = self.address
        return remote

    @property
    def _on_s3(self) -> bool:
        return self.address.startswith(("s3://", "s3a://"))

    def _errors(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext() if self.local else _plain_errors(self.address)

    def check_bucket(self) -> None:
        """Refuse a bucket that does not exist, which otherwise looks like an empty one."""
        if self._on_s3 and isinstance(files := self.zarr, FsspecStore):
            bucket = files.path.partition("/")[0]
            with self._errors():
                try:
                    sync(files.fs._call_s3("head_bucket", Bucket=bucket))
                    return
                except PermissionError:  # rights may cover only a part of a bucket
                    return
                except FileNotFoundError:
                    pass
            raise InputError(
                f'{self.name}: there is no bucket "{bucket}". Create it, or check its name and '
                "AWS_ENDPOINT_URL."
            )

    def get(self, key: str) -> bytes | None:
        """Return a file's bytes, or None if it is not there."""
        data = sync(self.zarr.get(key, default_buffer_prototype()))
        return None if data is None else data.to_bytes()

    def put(self, key: str, data: bytes, replace: bool = True) -> None:
        """Write a file, whole or not at all. Without `replace`, the first writer wins."""
        write = self.zarr.set if replace else self.zarr.set_if_not_exists
        try:
            sync(write(key, default_buffer_prototype().buffer.from_bytes(data)))
        except OSError as error:
            if error.errno is not None and error.filename is None:  # as from a full disk
                error.filename = self.name
            raise

    def delete(self, key: str) -> None:
        """Remove a file, if it is there."""
        sync(self.zarr.delete(key))

    def delete_folder(self, key: str) -> None:
        """Remove a folder and all that it holds."""
        files = self.zarr
        with self._errors(), contextlib.suppress(FileNotFoundError):
            sync(files.delete_dir(key))

    def names(self, prefix: str | None = None) -> list[str]:
        """List the names at the top of the store, or else every file below `prefix`."""

        async def collect(keys: AsyncIterator[str]) -> list[str]:
            try:
                return [key async for key in keys if key]
            except FileNotFoundError:
                return []

        files = self.zarr
        with self._errors():
            return sync(
                collect(files.list_dir("") if prefix is None else files.list_prefix(prefix))
            )
