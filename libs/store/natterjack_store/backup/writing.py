"""A backup of one moment, taken while the system runs.

The rows come from one snapshot, but a blob can be deleted under it. So blobs go first, and a snapshot is given up for a
newer one until the archive has every blob that it names. Each round copies only what was stored since the last.
"""

import asyncio
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO

import msgspec
import sqlalchemy as sa
from sqlmodel import Session, select

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime import VERSION
from natterjack_runtime.settings import Settings
from natterjack_store.backup import archive, rows
from natterjack_store.backup.archive import ArchiveWriter, BackupError, Manifest, Summary
from natterjack_store.blobs import Blobs, open_blobs
from natterjack_store.blobs.base import Reader
from natterjack_store.content.files import blob_key, blob_namespace
from natterjack_store.database import Database
from natterjack_store.tables.files import StoredFile

MAX_ROUNDS = 100


def write_backup(settings: Settings, output: IO[bytes], *, skip_missing: bool = False) -> Summary:
    """It does not migrate, so a new release can back up the database before it upgrades it."""
    with closing(Database(settings)) as database:
        revision, namespace = _identify(database)
        manifest = Manifest(archive.FORMAT, VERSION, revision, archive.key_fingerprint(settings))
        with (
            closing(open_blobs(settings, namespace)) as blobs,
            asyncio.Runner() as runner,
            archive.write_archive(output) as writer,
        ):
            writer.add(archive.MANIFEST, msgspec.json.encode(manifest))
            copier = _BlobCopier(blobs, runner, writer)
            for _ in range(MAX_ROUNDS):
                missed_before = set(copier.missed)
                with _snapshot(database) as session:
                    missing = copier.catch_up(session)
                    if not missing <= missed_before:
                        continue
                    # A row that outlasts its blob was not being deleted.
                    if missing and not skip_missing:
                        raise BackupError(
                            f"The blob store lacks {len(missing)} of the stored files, such as {min(missing)}. "
                            "Check s3_url, s3_bucket and --data, or back up the rest with --skip-missing."
                        )
                    return _write_rows(session, writer, sorted(missing))
    raise BackupError(f"Files were deleted during each of {MAX_ROUNDS} tries. Try again at a quieter time.")


def _identify(database: Database) -> tuple[str, str]:
    url = database.engine.url.set(query={})
    nothing = BackupError(f"There is no Natterjack database at {url.render_as_string()}. Check --data or database_url.")
    if database.is_sqlite and not Path(url.database or "").is_file():
        raise nothing
    with _snapshot(database) as session:
        if (revision := rows.schema_revision(session)) is None:
            raise nothing
        rows.refuse_newer(revision, "The database")
        return revision, blob_namespace(session)


@contextmanager
def _snapshot(database: Database) -> Iterator[Session]:
    """Any SQLite transaction reads one moment; PostgreSQL has to be asked."""
    engine = database.engine
    if not database.is_sqlite:
        engine = engine.execution_options(isolation_level="REPEATABLE READ")
    try:
        with Session(engine) as session:
            rows.allow_idling(session)
            yield session
    except sa.exc.DBAPIError as error:
        reason = str(error.orig).partition("\n")[0]
        raise BackupError(f"Can't read the database: {reason}.") from None


def _write_rows(session: Session, writer: ArchiveWriter, missing_blobs: list[str]) -> Summary:
    summary = Summary(missing_blobs=missing_blobs)
    present = sa.inspect(session.connection()).get_table_names()
    for table in rows.copied_tables():
        if table.name in present:
            for number, lines in enumerate(rows.dump_rows(session, table)):
                writer.add(f"{archive.ROWS}{table.name}/{number}.jsonl", b"".join(lines))
                summary.rows[table.name] = summary.rows.get(table.name, 0) + len(lines)
            if last_id := rows.last_id(session, table):
                summary.last_ids[table.name] = last_id
    writer.add(archive.SUMMARY, msgspec.json.encode(summary))
    return summary


class _BlobCopier:
    def __init__(self, blobs: Blobs, runner: asyncio.Runner, writer: ArchiveWriter) -> None:
        self._blobs = blobs
        self._runner = runner
        self._writer = writer
        self._copied: set[str] = set()
        self.missed: set[str] = set()

    def catch_up(self, session: Session) -> set[str]:
        """Gives the keys that this snapshot names and the store lacks."""
        files = session.exec(select(StoredFile.user_id, StoredFile.token, StoredFile.size))
        sizes = {key: size for user_id, token, size in files if (key := blob_key(user_id, token)) not in self._copied}
        for key in sorted(sizes.keys() - self.missed):
            try:
                reader = self._runner.run(self._blobs.open(key, 0, sizes[key]))
            except Failure as failure:
                if failure.problem.code != Code.NOT_FOUND:
                    raise
                self.missed.add(key)
                continue
            with closing(reader):
                self._writer.add_stream(archive.BLOBS + key, sizes[key], _BlockingReader(key, reader, self._runner))
            self._copied.add(key)
        return sizes.keys() - self._copied


class _BlockingReader:
    """A blob as the file that tarfile reads."""

    def __init__(self, key: str, reader: Reader, runner: asyncio.Runner) -> None:
        self._key = key
        self._reader = reader
        self._runner = runner

    def read(self, size: int) -> bytearray:
        content = bytearray()

        async def fill() -> None:
            while len(content) < size:
                if not (piece := await self._reader.read(size - len(content))):
                    raise BackupError(f"The blob {self._key} is shorter than its row says.")
                content.extend(piece)

        self._runner.run(fill())
        return content
