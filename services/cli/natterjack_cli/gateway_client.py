"""The commands' own small client for a running gateway."""

import http.client
import json
import urllib.error
import urllib.request
from typing import Any

from natterjack_contracts.errors import Code, Failure

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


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
