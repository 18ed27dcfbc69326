"""The commands' own small client for a running gateway."""

import http.client
import json
import urllib.error
import urllib.request
from typing import Any

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.secrets import admin_key
from natterjack_runtime.settings import Settings, StartError

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def local_admin_key(settings: Settings) -> str:
    """Never a newly generated one, which no gateway would know."""
    if not settings.admin_key and not (settings.data_folder / "admin_key").exists():
        advice = "Check --data, give a --key, or run `natterjack up` first."
        raise StartError(f"There is no admin key in {settings.data_folder}. {advice}")
    return admin_key(settings)


def open_url(url: str, key: str = "", body: object = None, seconds: float = 600) -> http.client.HTTPResponse:
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    try:
        request = urllib.request.Request(url, None if body is None else json.dumps(body).encode(), headers)
        response: http.client.HTTPResponse = _direct.open(request, timeout=seconds)
    except urllib.error.HTTPError as refusal:
        try:
            message = json.load(refusal)["error"]["message"]
        except (ValueError, KeyError, TypeError):
            message = f"{url} answered {refusal.code}."
        raise Failure(Code.UNAVAILABLE, message) from None
    except (OSError, ValueError, http.client.HTTPException):
        raise Failure(Code.UNAVAILABLE, f"Nothing answers at {url}. Is `natterjack up` running?") from None
    return response


def fetch_json(url: str, key: str = "", body: object = None, seconds: float = 10) -> Any:
    with open_url(url, key, body, seconds) as response:
        return json.load(response)
