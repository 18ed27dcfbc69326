"""The format: a gzipped tar, written and read in one pass, so that it can go through a pipe.

manifest.json          versions, and a fingerprint of the secret key
blobs/USER/TOKEN       a stored file's bytes
rows/TABLE/N.jsonl     a JSON object for each row, parents' tables first
summary.json           counts, and the highest id that each table ever gave
"""

import gzip
import io
import tarfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple, TypeVar

import msgspec

from natterjack_runtime.secrets import derive_key
from natterjack_runtime.settings import Settings
from natterjack_store.blobs.base import PIECE_BYTES

T = TypeVar("T")

FORMAT = 1
MANIFEST = "manifest.json"
SUMMARY = "summary.json"
BLOBS = "blobs/"
ROWS = "rows/"
MAX_ENTRY_BYTES = 1 << 30  # of those that are read whole; blobs are streamed


class BackupError(Exception):
    """Its message is for the operator."""


class Versioned(msgspec.Struct):
    """All that every format's manifest has."""

    format: int


class Manifest(Versioned):
    natterjack: str
    revision: str
    key_fingerprint: str | None


class Summary(msgspec.Struct):
    rows: dict[str, int] = {}
    last_ids: dict[str, int] = {}
    missing_blobs: list[str] = []

    def __str__(self) -> str:
        missing = len(self.missing_blobs)
        counts = f"{sum(self.rows.values())} rows and {self.rows.get('files', 0) - missing} stored files"
        return f"{counts}; {missing} more had lost their bytes" if missing else counts


class Entry(NamedTuple):
    name: str
    size: int
    read: Callable[[int], bytes]

    def whole(self) -> bytes:
        if self.size > MAX_ENTRY_BYTES:
            raise damaged(f"{self.name!r} has more than {MAX_ENTRY_BYTES} bytes")
        return self.read(self.size)


def decode(content: bytes, record: type[T]) -> T:
    try:
        return msgspec.json.decode(content, type=record)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise damaged(error) from None


def damaged(reason: object) -> BackupError:
    return BackupError(f"This is not a whole Natterjack backup ({reason}).")


def key_fingerprint(settings: Settings) -> str | None:
    """None when there is no secret key yet. None is generated, so that the old one can still be put in place."""
    stored = settings.data_folder / "secret_key"
    secret = settings.secret_key or (stored.read_text().strip() if stored.exists() else None)
    return derive_key(secret, "backup fingerprint")[:8].hex() if secret else None


class ArchiveWriter:
    def __init__(self, tar: tarfile.TarFile) -> None:
        self._tar = tar

    def add(self, name: str, content: bytes) -> None:
        self.add_stream(name, len(content), io.BytesIO(content))

    def add_stream(self, name: str, size: int, source: Any) -> None:
        header = tarfile.TarInfo(name)
        header.size, header.mode, header.mtime = size, 0o600, int(time.time())
        self._tar.addfile(header, source)


@contextmanager
def write_archive(output: IO[bytes]) -> Iterator[ArchiveWriter]:
    # The quickest level: most stored files are compressed already.
    with (
        gzip.GzipFile("", "wb", compresslevel=1, fileobj=output) as packed,
        tarfile.TarFile(fileobj=packed, mode="w", copybufsize=PIECE_BYTES) as tar,
    ):
        yield ArchiveWriter(tar)


def read_archive(source: IO[bytes]) -> Iterator[Entry]:
    """Ends only once the checksum at the stream's end has matched."""
    with _noticing_damage(), gzip.GzipFile(fileobj=source, mode="rb") as packed:
        with tarfile.open(fileobj=packed, mode="r|") as tar:
            for header in tar:
                if not header.isfile() or (content := tar.extractfile(header)) is None:
                    raise damaged(f"{header.name!r} is not a file")
                yield Entry(header.name, header.size, _noticing_damage()(content.read))
        while packed.read(PIECE_BYTES):
            pass


@contextmanager
def _noticing_damage() -> Iterator[None]:
    try:
        yield
    except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise damaged(error) from None
