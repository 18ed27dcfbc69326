"""Secrets that are generated once into the data folder when the settings name none."""

import hashlib
import hmac
import os
import secrets
import tempfile
from pathlib import Path

from natterjack_runtime.settings import Settings, StartError


def ensure_data_folder(settings: Settings) -> Path:
    folder = settings.data_folder
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise StartError(f"Can't make the data folder {folder}: {error.strerror}.") from None
    return folder


def stored_secret(settings: Settings, name: str, prefix: str = "") -> str:
    path = ensure_data_folder(settings) / name
    try:
        if not path.exists():
            # Linking a finished file lets two processes race and agree.
            with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
                draft.write(f"{prefix}{secrets.token_hex(24)}\n")
                draft.flush()
                os.fsync(draft.fileno())
                os.link(draft.name, path)
    except FileExistsError:
        pass
    except OSError as error:
        raise StartError(f"Can't write {path}: {error.strerror}.") from None
    secret = path.read_text().strip()
    if not secret:
        raise StartError(f"{path} is empty. Delete it to have a new secret generated.")
    return secret


def admin_key(settings: Settings) -> str:
    return settings.admin_key or stored_secret(settings, "admin_key", "nj-admin-")


def secret_key(settings: Settings) -> str:
    return settings.secret_key or stored_secret(settings, "secret_key")


def derive_key(secret: str, purpose: str) -> bytes:
    """32 bytes for one purpose, so that no two uses share a key."""
    return hmac.digest(secret.encode(), purpose.encode(), hashlib.sha256)
