"""Restores into an empty database, whole or not at all: the blobs first, and then every row in one transaction."""

import asyncio
import itertools
import re
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import closing, suppress
from typing import IO, NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, select

from natterjack_contracts.errors import Failure
from natterjack_runtime.settings import Settings
from natterjack_store.backup import archive, rows
from natterjack_store.backup.archive import BackupError, Entry, Manifest, Summary, Versioned, damaged
from natterjack_store.blobs import Blobs, open_blobs
from natterjack_store.blobs.base import PIECE_BYTES
from natterjack_store.content.files import blob_key, blob_namespace, orphans_among
from natterjack_store.database import Database
from natterjack_store.identity.access import access_changed
from natterjack_store.migrate import open_database
from natterjack_store.sql import is_sqlite, table_of
from natterjack_store.tables import usage
from natterjack_store.tables.access import ADMIN_USER_ID, User
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.logs import UnauthenticatedCount

_BLOB_NAME = re.compile(rf"{archive.BLOBS}([0-9]{{1,19}}/[0-9a-f]{{32}})")
_ROWS_NAME = re.compile(rf"{archive.ROWS}(\w+)/[0-9]+\.jsonl")
# A gateway writes these though nobody uses it.
_COUNTS = (table_of(usage.Counter), table_of(UnauthenticatedCount))


class Restored(NamedTuple):
    summary: Summary
    has_same_key: bool


def restore_backup(settings: Settings, source: IO[bytes]) -> Restored:
    entries = archive.read_archive(source)
    manifest = _read_manifest(next(entries, None))
    with closing(open_database(settings)) as database, asyncio.Runner() as runner:
        database.write_now(_refuse_data)
        with closing(open_blobs(settings, database.write_now(blob_namespace))) as blobs:
            written: set[str] = set()

            def load(session: Session, rest: Iterable[Entry]) -> Summary:
                summary = _load_rows(session, rest)
                needed = {blob_key(*file) for file in session.exec(select(StoredFile.user_id, StoredFile.token))}
                if gone := needed - set(summary.missing_blobs) - runner.run(_keys_in(blobs)):
                    raise BackupError(
                        f"The blob {min(gone)} is not in the store. A running gateway sweeps blobs that have no row "
                        "yet: stop the services, and restore again."
                    )
                return summary

            try:
                summary = database.write_now(load, _write_blobs(entries, blobs, runner, written))
            finally:
                runner.run(_remove_orphans(database, blobs, written))
    return Restored(summary, manifest.key_fingerprint in (None, archive.key_fingerprint(settings)))


def _read_manifest(entry: Entry | None) -> Manifest:
    if entry is None or entry.name != archive.MANIFEST:
        raise damaged(f"it does not start with {archive.MANIFEST}")
    content = entry.whole()
    if (version := archive.decode(content, Versioned).format) != archive.FORMAT:
        raise BackupError(f"The backup has format {version}, and this release reads format {archive.FORMAT}.")
    manifest = archive.decode(content, Manifest)
    rows.refuse_newer(manifest.revision, "The backup")
    return manifest


def _refuse_data(session: Session) -> None:
    """A new database has the admin's row, and services that have merely started leave only counts that expire."""
    for table in rows.copied_tables():
        query = sa.select(sa.literal(1)).select_from(table).limit(1)
        if table is table_of(User):
            query = query.where(table.c.id != ADMIN_USER_ID)
        if table not in _COUNTS and session.scalar(query):
            raise BackupError(
                f"The database is not empty: it has rows in {table.name}. Restore into a new database or data folder."
            )


def _write_blobs(entries: Iterator[Entry], blobs: Blobs, runner: asyncio.Runner, written: set[str]) -> Iterable[Entry]:
    """Gives the entries that follow them."""

    async def pieces(entry: Entry) -> AsyncIterator[bytes]:
        while piece := entry.read(PIECE_BYTES):
            yield piece

    for entry in entries:
        if not (name := _BLOB_NAME.fullmatch(entry.name)):
            return itertools.chain([entry], entries)
        written.add(name[1])
        runner.run(blobs.write(name[1], pieces(entry)))
    return ()


def _load_rows(session: Session, entries: Iterable[Entry]) -> Summary:
    tables = {table.name: table for table in rows.copied_tables()}
    rows.allow_idling(session)
    if not is_sqlite(session):
        names = map(session.get_bind().dialect.identifier_preparer.format_table, tables.values())
        session.execute(sa.text(f"LOCK TABLE {', '.join(names)} IN EXCLUSIVE MODE"))
    _refuse_data(session)
    for table in (table_of(User), *_COUNTS):
        session.execute(sa.delete(table))
    loaded: Counter[str] = Counter()
    summary = None
    for entry in entries:
        if entry.name == archive.SUMMARY:
            summary = archive.decode(entry.whole(), Summary)
        elif (name := _ROWS_NAME.fullmatch(entry.name)) and name[1] in tables:
            loaded[name[1]] += rows.load_rows(session, tables[name[1]], entry.whole())
        else:
            raise damaged(f"{entry.name!r} is not expected there")
    if summary is None or summary.rows != loaded or not summary.last_ids.keys() <= tables.keys():
        raise damaged("it ends before its last row")
    for table_name, last_id in summary.last_ids.items():
        rows.set_last_id(session, tables[table_name], last_id)
    access_changed(session)
    return summary


async def _keys_in(blobs: Blobs) -> set[str]:
    return {blob.key async for page in blobs.pages() for blob in page}


async def _remove_orphans(database: Database, blobs: Blobs, written: set[str]) -> None:
    """After a failure that is all of them, with their drafts; else those that were deleted while the backup ran."""
    with suppress(Failure):  # the sweep takes what an outage leaves
        async for page in blobs.pages():
            ours = [blob.key for blob in page if blob.key.partition(".")[0] in written]
            for key in await database.read(orphans_among, ours):
                await blobs.remove(key)
