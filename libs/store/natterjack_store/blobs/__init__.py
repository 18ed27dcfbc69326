"""The bytes of stored files, in a folder or on S3."""

from natterjack_runtime.secrets import ensure_data_folder
from natterjack_runtime.settings import Settings
from natterjack_store.blobs.base import Blobs
from natterjack_store.blobs.folder import FolderBlobs

__all__ = ["Blobs", "open_blobs"]


def open_blobs(settings: Settings, namespace: str) -> Blobs:
    """Calls no server, so a gateway starts while S3 is down."""
    if settings.s3_url is None:
        return FolderBlobs(ensure_data_folder(settings) / "blobs" / namespace, settings.files.reserve_megabytes)
    from natterjack_store.blobs.s3 import S3Blobs  # minio is slow to load

    return S3Blobs(settings, namespace)
