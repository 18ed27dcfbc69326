"""The database and the blobs."""

import secrets
from collections.abc import AsyncIterator
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa
from sqlmodel import Session

from natterjack_cli.checkup.finding import Finding
from natterjack_contracts.errors import Failure
from natterjack_runtime.settings import Settings
from natterjack_store.alerting import alert_queue
from natterjack_store.blobs import open_blobs
from natterjack_store.database import Database
from natterjack_store.migrate import MIGRATIONS

_PROBE = b"natterjack doctor"


async def check_database(settings: Settings) -> AsyncIterator[Finding]:
    """It reads only, so it neither makes nor migrates a database."""
    with closing(Database(settings)) as database:
        url = database.engine.url
        host = url.host or ",".join(url.normalized_query.get("host", ()))
        place = f"SQLite at {url.database}" if database.is_sqlite else f"PostgreSQL at {host}/{url.database}"
        if database.is_sqlite and not Path(url.database or "").exists():
            yield Finding("database", "warn", f"There is no {place} yet.", "Run `natterjack up`, or check --data.")
            return
        try:
            revision = await database.read(_revision)
        except (Failure, sa.exc.DBAPIError):
            fix = "Check that it is up and readable, and the address, user and password in NATTERJACK_DATABASE_URL."
            yield Finding("database", "fail", f"{place} can't be read.", fix)
            return
        if revision < max(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py")):
            yield Finding("database", "warn", f"{place} lacks this release's schema.", "Run `natterjack migrate`.")
            return
        if await database.answers():
            yield Finding("database", "ok", f"{place}, schema {revision}.")
        else:
            fix = "Point NATTERJACK_DATABASE_URL at the primary, or lift default_transaction_read_only."
            yield Finding("database", "fail", f"{place} can be read, but takes no writes.", fix)
        for (destination, state), count in (await database.read(alert_queue.count_undelivered)).items():
            fix = f"GET /admin/alerts/notifications?state={state} has the cause; see docs/alerts.md."
            yield Finding("alerts", "warn", f"Notifications {state} for {destination}: {count}.", fix)


async def check_blobs(settings: Settings) -> AsyncIterator[Finding]:
    async def content() -> AsyncIterator[bytes]:
        yield _PROBE

    if settings.s3_url:
        place = f"The S3 bucket {settings.s3_bucket}"
        fix = "Check NATTERJACK_S3_URL and its two keys, and that they may write to the bucket."
    else:
        place = f"The folder {settings.data_folder / 'blobs'}"
        fix = "Free some disk space, and let this user write to that folder."
    key = secrets.token_hex(8)
    with closing(open_blobs(settings, "doctor")) as blobs:
        try:
            await blobs.write(key, content())
            with closing(await blobs.open(key, 0, len(_PROBE))) as reader:
                read = b"".join([piece async for piece in reader.pieces()])
            await blobs.remove(key)
        except Failure as failure:
            yield Finding("blobs", "fail", f"{place}: {failure}", fix)
            return
    if read == _PROBE:
        yield Finding("blobs", "ok", f"{place} stored a test file and gave it back.")
    else:
        yield Finding("blobs", "fail", f"{place} gave back other bytes than it was given.", fix)


def _revision(session: Session) -> str:
    if not sa.inspect(session.connection()).has_table("alembic_version"):
        return ""
    return str(session.scalar(sa.text("SELECT max(version_num) FROM alembic_version")) or "")
