"""Google's Application Default Credentials, or those in a provider's settings."""

import json
import time
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

from natterjack_runtime.clouds.signer import Token, TokenSigner

SCOPES = ["https://www.googleapis.com/auth/cloud-platform"]
WAIT_SECONDS = 20


class GoogleSigner(TokenSigner):
    extra = "google"
    source = "Google's credential library"

    project: str | None = None  # of the credentials, once there is a token
    _credentials: Any = None

    def fetch(self) -> Token:
        from google.auth.transport.requests import Request

        from natterjack_runtime.clouds.token_calls import TokenSession

        with TokenSession(self.settings.proxy) as session:
            request = partial(Request(session), timeout=WAIT_SECONDS)
            if self._credentials is None:
                self._credentials, project = self._find(request)
                self.project = project or self._credentials.quota_project_id
            self._credentials.refresh(request)
        headers: dict[str, str] = {}
        self._credentials.apply(headers)
        expiry = self._credentials.expiry
        return Token(headers, expiry.replace(tzinfo=UTC).timestamp() if expiry else time.time() + 3600)

    def _find(self, request: Any) -> Any:
        import google.auth

        library: Any = google.auth
        if not (given := self.settings.credentials):
            return library.default(SCOPES, request)
        text = given if given.lstrip().startswith("{") else Path(given).expanduser().read_text()
        return library.load_credentials_from_dict(json.loads(text), SCOPES, request=request)
