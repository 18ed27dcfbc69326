import asyncio
import io
import os
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, BinaryIO, cast
from urllib.parse import unquote, urlsplit

import certifi
import urllib3
from minio import Minio
from minio.credentials.credentials import Credentials
from minio.credentials.providers import Provider
from minio.error import MinioException, S3Error
from minio.helpers import MIN_PART_SIZE, check_bucket_name

from natterjack_contracts.errors import Code, Failure, not_found
from natterjack_runtime.clouds.aws import AwsChain
from natterjack_runtime.clouds.signer import require_extra
from natterjack_runtime.proxies import proxy_for
from natterjack_runtime.settings import Settings, StartError
from natterjack_store.blobs.base import THREADS, Blobs, Listed, Reader, T, unavailable

LARGE_UPLOADS = 32
STALLED_SECONDS = 60


class S3Blobs(Blobs):
    def __init__(self, settings: Settings, namespace: str) -> None:
        super().__init__()
        self._client = _client(settings)
        self._bucket = settings.s3_bucket
        self._prefix = f"{namespace}/"
        self._has_bucket = False
        # A large upload holds its thread at the client's pace, and must not starve the rest.
        self._large_uploads = ThreadPoolExecutor(LARGE_UPLOADS, "blobs-upload")

    async def write(self, key: str, pieces: AsyncIterator[bytes]) -> None:
        if not self._has_bucket:
            await self._in_thread(self._prepare)
        head = bytearray()
        async for piece in pieces:
            head += piece
            if len(head) > MIN_PART_SIZE:
                break
        else:
            await self._in_thread(self._put, key, io.BytesIO(head), len(head))
            return
        loop = asyncio.get_running_loop()
        source = _BlockingSource(head, pieces, loop)
        await loop.run_in_executor(self._large_uploads, self._guarded, self._put, key, source, -1)

    async def open(self, key: str, start: int, length: int) -> Reader:
        response = await self._in_thread(self._client.get_object, self._bucket, self._prefix + key, start, length)

        def close() -> None:
            response.close()
            response.release_conn()

        return Reader(partial(self._in_thread, response.read), close, length)

    def close(self) -> None:
        super().close()
        self._large_uploads.shutdown(wait=False, cancel_futures=True)

    def _put(self, key: str, source: object, length: int) -> None:
        name, data = self._prefix + key, cast(BinaryIO, source)
        self._client.put_object(self._bucket, name, data, length, part_size=MIN_PART_SIZE, num_parallel_uploads=1)

    def _prepare(self) -> None:
        if not self._client.bucket_exists(self._bucket):
            try:
                self._client.make_bucket(self._bucket)
            except S3Error:
                if not self._client.bucket_exists(self._bucket):  # else another gateway was quicker
                    raise
        self._has_bucket = True

    def _remove(self, key: str) -> None:
        self._client.remove_object(self._bucket, self._prefix + key)

    def _list(self, folder: str) -> Iterator[Listed]:
        self._prepare()
        for found in self._client.list_objects(self._bucket, self._prefix + (folder and f"{folder}/"), recursive=True):
            if found.object_name and found.last_modified:
                yield Listed(found.object_name.removeprefix(self._prefix), found.last_modified.timestamp())

    def _guarded(self, work: Callable[..., T], *args: Any) -> T:
        try:
            return work(*args)
        except S3Error as error:
            if error.code == "NoSuchBucket":
                self._has_bucket = False
            raise not_found("File") if error.code == "NoSuchKey" else unavailable(error.code or "S3Error") from None
        except (MinioException, urllib3.exceptions.HTTPError, OSError) as error:
            raise unavailable(type(error).__name__) from None


class _BlockingSource:
    """Lets minio's thread read what arrives on the event loop."""

    def __init__(self, head: bytearray, rest: AsyncIterator[bytes], loop: asyncio.AbstractEventLoop) -> None:
        self._buffer = head
        self._rest = rest
        self._loop = loop

    def read(self, size: int) -> bytes:
        if not self._buffer:
            arriving = asyncio.run_coroutine_threadsafe(self._next_piece(), self._loop)
            try:
                self._buffer += arriving.result(STALLED_SECONDS)
            except TimeoutError:
                arriving.cancel()
                raise Failure(Code.INVALID_REQUEST, f"The upload sent nothing for {STALLED_SECONDS} s.") from None
        piece = bytes(self._buffer[:size])
        del self._buffer[:size]
        return piece

    async def _next_piece(self) -> bytes:
        async for piece in self._rest:
            if piece:
                return piece
        return b""


class _FromAwsChain(Provider):
    def __init__(self, region: str | None) -> None:
        require_extra("aws", "s3_aws_credentials")
        self._chain = AwsChain(region)

    def retrieve(self) -> Credentials:
        try:
            found = self._chain.current()
        except Exception as error:  # botocore has many kinds, and their words may quote a secret
            raise MinioException(f"AWS's credential chain gave no credentials ({type(error).__name__})") from None
        return Credentials(found.access_key, found.secret_key, found.token)


def _client(settings: Settings) -> Minio:
    """No environment, home folder or metadata service is asked, unless the settings say so."""
    for name in ("s3_access_key", "s3_secret_key"):
        if not (getattr(settings, name) or settings.s3_aws_credentials):
            raise StartError(f"Wrong setting {name}: it is required with s3_url, unless s3_aws_credentials is true.")
    try:
        check_bucket_name(settings.s3_bucket, strict=True)
    except ValueError:
        raise StartError("Wrong setting s3_bucket: expected 3 to 63 lower-case letters, digits, dots or -.") from None
    try:
        url = urlsplit(settings.s3_url or "")
        if url.scheme not in ("http", "https") or not url.hostname or url.path.strip("/"):
            raise ValueError
        return Minio(
            url.netloc,
            access_key=None if settings.s3_aws_credentials else settings.s3_access_key,
            credentials=_FromAwsChain(settings.s3_region) if settings.s3_aws_credentials else None,
            secret_key=settings.s3_secret_key,
            secure=url.scheme == "https",
            region=settings.s3_region,
            http_client=_connections(url.geturl()),
        )
    except ValueError:
        raise StartError("Wrong setting s3_url: expected http://host:port or https://host, with no path.") from None


def _connections(url: str) -> urllib3.PoolManager:
    options: dict[str, Any] = {
        "maxsize": THREADS + LARGE_UPLOADS,
        "timeout": urllib3.Timeout(connect=3, read=20),
        "retries": urllib3.Retry(total=2, read=1, backoff_factor=0.2, status_forcelist=(500, 502, 503, 504)),
        "ca_certs": os.environ.get("SSL_CERT_FILE") or certifi.where(),
    }
    if (proxy := proxy_for(url)) is None:
        return urllib3.PoolManager(**options)
    login = urllib3.make_headers(proxy_basic_auth=unquote(urllib3.util.parse_url(proxy).auth or "") or None)
    return urllib3.ProxyManager(proxy, proxy_headers=login, **options)
