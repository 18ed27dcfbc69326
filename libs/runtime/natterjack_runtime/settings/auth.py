import ipaddress
import re
from decimal import Decimal
from typing import Annotated

from msgspec import field

from natterjack_runtime.addresses import is_loopback
from natterjack_runtime.settings.section import Section, check_amounts, doc

TEN_YEARS = 10 * 365 * 86_400
MIN_SECRET_BYTES = 32


class IssuerSettings(Section):
    issuer: Annotated[str, doc("The `iss` of its tokens.", min_length=1)]
    audience: Annotated[str, doc("The `aud` that its tokens must name.", min_length=1)] = "authenticated"
    secret: Annotated[str, doc("Its HS256 secret, of 32 bytes or more.")] | None = None
    jwks_url: Annotated[str, doc("Where it publishes its public keys.", pattern=r"^https?://[^/\s]+\S*$")] | None = None
    claims: Annotated[dict[str, str | bool | int], doc("More claims that a token must have, with their values.")] = (
        field(default_factory=dict)
    )

    def __post_init__(self) -> None:
        if self.secret is None and self.jwks_url is None:
            raise ValueError("it needs `secret` or `jwks_url`")
        if self.secret is not None and len(self.secret.encode()) < MIN_SECRET_BYTES:
            raise ValueError(f"`secret`: it must have at least {MIN_SECRET_BYTES} bytes")


class OidcSettings(Section):
    issuer: Annotated[str, doc("The provider's issuer URL.", pattern=r"^https?://[^/\s?#]+[^\s?#]*$")]
    client_id: Annotated[str, doc("The client that is registered there for Natterjack.", min_length=1)]
    client_secret: (
        Annotated[str, doc("That client's secret. Leave it out for a public client.", min_length=1)] | None
    ) = None
    name: Annotated[str, doc("What the sign-in page calls it.", min_length=1, max_length=60)] = "single sign-on"
    scopes: Annotated[
        list[str], doc("Scopes to request in addition to `openid`. Some providers need `groups` here.")
    ] = field(default_factory=lambda: ["email", "profile"])
    groups_claim: Annotated[str, doc("The claim that lists a person's groups. Use dots for a nested claim.")] = "groups"
    allowed_groups: Annotated[
        list[str], doc("Only these groups, and `admin_groups`, may sign in. Default: anyone.")
    ] = field(default_factory=list)
    admin_groups: Annotated[
        list[str], doc("Only members of these groups are admins. Default: roles are set by hand.")
    ] = field(default_factory=list)
    link_by_email: Annotated[
        bool,
        doc(
            "A sign-in with a verified email takes over the password account with that email, and disables its "
            "password."
        ),
    ] = False


class AuthSettings(Section):
    signup: Annotated[bool, doc("Anyone may sign up. Default: only while bound to loopback.")] | None = None
    signup_credits_eur: Annotated[Decimal, doc("A new account's budget. Default: no cap.")] | None = None
    token_seconds: Annotated[int, doc("How long a login token lasts.", ge=1, le=TEN_YEARS)] = 86_400
    refresh_seconds: Annotated[int, doc("How long a refresh token lasts.", ge=1, le=TEN_YEARS)] = 30 * 86_400
    login_failures: Annotated[
        int, doc("Failed logins for one account from one address before 429. 0 is no limit.", ge=0)
    ] = 5
    login_window_seconds: Annotated[int, doc("How long failed logins count.", ge=1, le=TEN_YEARS)] = 1200
    erni_anonymous_rpm: Annotated[
        int, doc("Requests a minute to ERNI-KI's routes from an address with no credentials. 0 is no limit.", ge=0)
    ] = 10
    erni_user_rpm: Annotated[int, doc("Requests a minute to ERNI-KI's routes by a user. 0 is no limit.", ge=0)] = 100
    cors_origins: Annotated[
        list[str], doc("Origins whose pages may call the API. `*` allows any, but without the session cookie.")
    ] = field(default_factory=list)
    forwarding_proxies: Annotated[
        list[str], doc("Addresses or networks whose `X-Forwarded-For` and `X-Forwarded-Proto` are trusted.")
    ] = field(default_factory=list)
    trusted_proxies: Annotated[
        list[str],
        doc(
            "Like `forwarding_proxies`, but their `x-user-id` header also signs a user in. They must remove any "
            "`x-user-id` that a client sends."
        ),
    ] = field(default_factory=list)
    issuers: Annotated[list[IssuerSettings], doc("Outside issuers whose JWTs sign users in.")] = field(
        default_factory=list
    )
    live_provider: (
        Annotated[str, doc("A `gemini` provider whose ephemeral tokens `/api/live/token` hands out. Not metered.")]
        | None
    ) = None
    signups_per_hour: Annotated[
        int, doc("Sign-ups allowed from one address, if they give credit or come over a network. 0 is no limit.", ge=0)
    ] = 10
    oidc: OidcSettings | None = None
    password_sign_in: Annotated[bool, doc("`false` refuses passwords and sign-ups. The admin key still works.")] = True

    def __post_init__(self) -> None:
        check_amounts(self, "signup_credits_eur")
        for name in ("forwarding_proxies", "trusted_proxies"):
            for network in getattr(self, name):
                try:
                    ipaddress.ip_network(network)
                except ValueError:
                    raise ValueError(f"`{name}`: '{network}' is not an address or a network like 10.0.0.0/8") from None
        self.cors_origins = [origin.lower().removesuffix("/") for origin in self.cors_origins]
        for origin in self.cors_origins:
            if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[a-z0-9._:\[\]-]+", origin):
                raise ValueError(f"`cors_origins`: '{origin}' is not `*` or an origin like https://app.example.com")
        if len({entry.issuer for entry in self.issuers}) < len(self.issuers):
            raise ValueError("`issuers`: two entries have the same `issuer`")

    def signup_is_open(self, host: str) -> bool:
        return is_loopback(host) if self.signup is None else self.signup
