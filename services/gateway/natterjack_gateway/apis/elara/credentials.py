"""An account's credential: as a client sends it, as a reply shows it, and as it goes upstream."""

import re
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import asdict

from natterjack_contracts.chat import Credential
from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_gateway.edge.decoding import parse_any_json
from natterjack_protocols.fields import convert
from natterjack_store.spending.accounts import unseal
from natterjack_store.tables.chats import ProviderAccount

Secret = Annotated[str, Meta(max_length=16_384)]
_COOKIE = re.compile(r"[\w.-]+=[^=]")


class GivenCredential(Struct):
    api_key: Secret | None = None
    jwt: Secret | None = None
    cookie: Secret | None = None


def read_credential(given: GivenCredential | str, at: str) -> dict[str, str]:
    """The Elara app sends one string: a key, a cookie, or the object as JSON."""
    if isinstance(given, str):
        text = given.strip()
        bare = {"cookie" if _COOKIE.match(text) else "api_key": text}
        given = convert(parse_any_json(text, f"'{at}'") if text.startswith("{") else bare, GivenCredential, at=at)
    secrets = {name: value.strip() for name, value in asdict(given).items() if value and value.strip()}
    if not secrets:
        raise invalid(at, "it needs an api_key, a jwt or a cookie.")
    if not all(secret.isascii() and secret.isprintable() for secret in secrets.values()):
        raise invalid(at, "it goes in an HTTP header, so it must be one line of ASCII.")
    return secrets


def masked(secret_key: str, account: ProviderAccount) -> dict[str, str]:
    secrets = unseal(secret_key, account.sealed_credential) or {}
    return {name: "****" + (secret[-4:] if len(secret) >= 20 else "") for name, secret in secrets.items()}


def upstream_credential(secret_key: str, account: ProviderAccount) -> Credential:
    if (secrets := unseal(secret_key, account.sealed_credential)) is None:
        message = "The server's secret key has changed, so this credential can't be read. Add the account anew."
        raise Failure(Code.CONFLICT, message)
    return Credential(account.provider, secrets.get("api_key") or secrets.get("jwt"), secrets.get("cookie"))
