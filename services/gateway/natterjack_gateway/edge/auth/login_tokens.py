"""Our own JWTs. Each kind is signed with its own key, so neither can pass for the other."""

import time
from typing import Any, Literal

import jwt

from natterjack_runtime.secrets import derive_key
from natterjack_runtime.settings.auth import AuthSettings
from natterjack_store.identity.logins import SignedIn

Kind = Literal["access", "refresh"]


class LoginTokens:
    def __init__(self, secret_key: str, settings: AuthSettings) -> None:
        self._keys = {kind: derive_key(secret_key, f"{kind} token") for kind in ("access", "refresh")}
        self._seconds = {"access": settings.token_seconds, "refresh": settings.refresh_seconds}
        self.login_seconds = max(self._seconds.values())

    def write(self, kind: Kind, signed_in: SignedIn) -> str:
        user, login = signed_in
        now = int(time.time())
        claims = {"sub": str(user.id), "sid": login.id, "gen": login.generation}
        if kind == "access":
            claims |= {"userId": user.id, "email": user.email}  # the names that QuantaGem reads
        return jwt.encode(claims | {"iat": now, "exp": now + self._seconds[kind]}, self._keys[kind], "HS256")

    def read(self, kind: Kind, token: str, *, even_expired: bool = False) -> dict[str, Any] | None:
        try:
            # Another replica's clock may be ahead of ours.
            return jwt.decode(token, self._keys[kind], ["HS256"], {"verify_exp": not even_expired, "verify_iat": False})
        except (jwt.PyJWTError, RecursionError):
            return None
