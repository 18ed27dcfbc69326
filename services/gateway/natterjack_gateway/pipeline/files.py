"""A user's stored files. The blob is written before its row and removed after it, so no row is ever without one."""

import contextlib
import hmac
import mimetypes
import re
import secrets
import time
from collections.abc import AsyncIterator, Callable, Iterable
from datetime import timedelta
from pathlib import PurePosixPath

from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_contracts.messages import FilePart
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_gateway.pipeline.resources import Resources
from natterjack_runtime.logs import log
from natterjack_runtime.secrets import derive_key
from natterjack_store.content import files, unused_files
from natterjack_store.content.files import blob_key, public_id
from natterjack_store.content.quota import allow_excess
from natterjack_store.once import is_first
from natterjack_store.sql import now
from natterjack_store.tables.files import StoredFile

MAX_NAME_LENGTH = 1000
LARGEST_FILES_AT_ONCE = 2  # a request's files are held in memory together
SWEEPS_A_LISTING = 24
UNKNOWN_TYPE = "application/octet-stream"
_MEDIA_TYPE = re.compile(r"[\w.+-]{1,100}/[\w.+-]{1,100}", re.ASCII)
_TYPE_OF_SUFFIX = mimetypes.types_map | {".md": "text/markdown", ".webp": "image/webp"}


async def store_file(
    pipeline: Pipeline,
    name: str,
    media_type: str,
    content: bytes | AsyncIterator[bytes],
    *,
    project_id: int | None = None,
    keep_seconds: float | None = None,
    paid_for: bool = False,
    before_saving: Callable[[StoredFile], None] | None = None,
) -> StoredFile:
    """With `keep_seconds`, the file is deleted after that time, unless a message has it by then.

    One that is `paid_for` may pass the user's quota: see `quota.require_room_for_files`.
    `before_saving` is called once the content has arrived, and may change the row or refuse it.
    """
    if len(name) > MAX_NAME_LENGTH:
        raise invalid("file", f"its name is longer than {MAX_NAME_LENGTH} characters.")
    gateway = pipeline.gateway
    file = StoredFile(
        user_id=pipeline.principal.user_id,
        token=secrets.token_hex(16),
        name=name,
        media_type=_media_type(name, media_type),
        size=0,
        project_id=project_id,
        expires_at=None if keep_seconds is None else now() + timedelta(seconds=keep_seconds),
    )
    key = blob_key(file.user_id, file.token)
    await gateway.blobs.write(key, _measured(content, file, gateway.settings.files.max_megabytes))

    def add(session: Session) -> StoredFile:
        if paid_for:
            allow_excess(session)
        return files.add_file(session, file)

    try:
        if before_saving:
            before_saving(file)
        return await gateway.database.write(add)
    except Failure as failure:
        if failure.problem.status != 503:  # after a timeout the row may yet commit, so the sweep decides
            await remove_blobs(gateway, [key])
        raise


async def load_file(pipeline: Pipeline, reference: str | int) -> FilePart:
    """One of the caller's files, by its object name, its public id, or the number of its row."""
    gateway = pipeline.gateway
    file = await gateway.database.read(files.readable_file, pipeline.principal.user_id, reference)
    await note_use(gateway, file)
    with contextlib.closing(await gateway.blobs.open(blob_key(file.user_id, file.token), 0, file.size)) as reader:
        data = b"".join([piece async for piece in reader.pieces()])
    return FilePart(file.name, file.media_type, data, stored_id=file.id)


async def note_use(gateway: Resources, file: StoredFile) -> None:
    """A file that is read is not unused."""
    if gateway.settings.files.unused_days and await gateway.database.read(unused_files.is_marked, file.id):
        await gateway.database.write(unused_files.unmark, file.id)


def signed_url(gateway: Resources, origin: str, file: StoredFile, seconds: int | None = None) -> str:
    """Whoever has it may read the file, with no credentials, until it expires."""
    expires = int(time.time()) + 1 + (seconds or gateway.settings.files.link_seconds)
    signature = _signature(gateway, file.user_id, public_id(file), expires)
    return f"{origin}/uploads/signed/{public_id(file)}?owner={file.user_id}&expires={expires}&signature={signature}"


def check_signature(gateway: Resources, user_id: int, file_id: str, expires: int, signature: str) -> None:
    if not hmac.compare_digest(signature.encode(), _signature(gateway, user_id, file_id, expires).encode()):
        raise Failure(Code.FORBIDDEN, "The link's signature is missing or wrong.")
    if expires < time.time():
        raise Failure(Code.FORBIDDEN, "The link has expired.")


async def remove_blobs(gateway: Resources, keys: Iterable[str]) -> None:
    """Their rows are gone already, so the sweep takes what an outage leaves."""
    with contextlib.suppress(Failure):
        for key in keys:
            await gateway.blobs.remove(key)


async def purge_user_files(gateway: Resources, user_id: int) -> None:
    """Call it once the user's row is deleted."""
    with contextlib.suppress(Failure):
        await _remove_orphans(gateway, str(user_id), written_before=float("inf"))


async def sweep_files(gateway: Resources) -> None:
    """Every gateway calls it, and one of them does each part."""
    database, settings = gateway.database, gateway.settings.files
    if await is_first(database, "file sweep", settings.sweep_seconds * 0.9):
        await remove_blobs(gateway, await database.write(files.drop_expired))
        await _prune_unused(gateway)
    if await is_first(database, "blob listing", settings.sweep_seconds * SWEEPS_A_LISTING):
        await _remove_orphans(gateway, "", time.time() - settings.orphan_seconds)


async def _prune_unused(gateway: Resources) -> None:
    database, settings = gateway.database, gateway.settings.files
    if settings.unused_days is None:
        await database.write(unused_files.unmark)  # no use is noted meanwhile, so the marks would mislead later
        return
    await database.write(unused_files.mark_unused)
    before = now() - timedelta(days=settings.unused_days, seconds=settings.link_seconds)
    while (keys := await database.write(unused_files.drop_marked, before)) is not None:
        await remove_blobs(gateway, keys)
        log.info("files.pruned", files=len(keys))


async def _remove_orphans(gateway: Resources, folder: str, written_before: float) -> None:
    async for page in gateway.blobs.pages(folder):
        old = [blob.key for blob in page if blob.written_at < written_before]
        if orphans := await gateway.database.read(files.orphans_among, old):
            await remove_blobs(gateway, orphans)
            log.info("files.swept", blobs=len(orphans))


def _signature(gateway: Resources, user_id: int, file_id: str, expires: int) -> str:
    key = derive_key(gateway.secret_key, "file links")
    return hmac.digest(key, f"{user_id} {expires} {file_id}".encode(), "sha256").hex()


def _media_type(name: str, claimed: str) -> str:
    claimed = claimed.partition(";")[0].strip().lower()
    if claimed != UNKNOWN_TYPE and _MEDIA_TYPE.fullmatch(claimed):
        return claimed
    return _TYPE_OF_SUFFIX.get(PurePosixPath(name).suffix.lower(), UNKNOWN_TYPE)


async def _measured(content: bytes | AsyncIterator[bytes], file: StoredFile, megabytes: int) -> AsyncIterator[bytes]:
    def counted(piece: bytes) -> bytes:
        file.size += len(piece)
        if file.size > megabytes << 20:
            raise Failure(Code.TOO_LARGE, f"The file is larger than {megabytes} MB.", param="file")
        return piece

    if isinstance(content, bytes):
        yield counted(content)
    else:
        async for piece in content:
            yield counted(piece)
